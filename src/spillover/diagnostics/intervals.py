"""Warnings that an interval rests on too little: few events, few clusters, or one odd cluster."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from spillover.base import thresholds
from spillover.base.arrays import Bools
from spillover.base.errors import Notice, listing, plural
from spillover.diagnostics.focus import Focus
from spillover.estimators.estimand import Population
from spillover.estimators.overlap import Weighting
from spillover.estimators.skewness import skewness
from spillover.inference.contrasts import EFFECTS
from spillover.inference.estimation import Estimation


def event_notices(weighting: Weighting, scarce: dict[Population, Bools]) -> Iterator[Notice]:
    """As with overlap, a type's weak rows are only marked."""
    found = {
        population.label: int((marks & weighting.supported[population]).sum())
        for population, marks in scarce.items()
        if population.type is None
    }
    if labels := [repr(label) for label, count in found.items() if count]:
        yield Notice(
            "few_events",
            f"The outcome is yes or no, and {plural(sum(found.values()), 'effect')} (in "
            f"{listing(labels)}) rest on a mean with fewer than {thresholds.EVENTS} effective "
            "events, or non-events. Their intervals are too narrow, and they are marked as poorly "
            "supported. A commoner outcome, or a larger population, would help.",
        )


def carried_by_few(estimation: Estimation, weighting: Weighting, population: Population) -> Bools:
    """(EFFECTS, policies) An odds or floor policy's effect may come from a few unusual clusters.

    Effects that are not supported have a warning already.
    """
    estimand, result = estimation.estimand, estimation.results[population]
    if not estimand.weights[0].follows_design:
        return np.zeros(result.estimate.shape, dtype=bool)
    skewed = np.abs(skewness(result.means, weighting.weights)[:, result.of_policy])
    design = weighting.propensity
    learned = (
        design.distribution is not None and design.distribution.estimated and design.scores is None
    )
    limit = np.full(
        (len(EFFECTS), 1), thresholds.SKEWNESS_IF_LEARNED if learned else thresholds.SKEWNESS
    )
    if estimand.small_sample and estimand.policy.family == "odds":
        # The weights for own treatment are more uneven still, and widen the other effects enough.
        limit[:], limit[EFFECTS.index("overall")] = np.inf, thresholds.SKEWNESS_IF_WIDENED
    return (skewed > limit) & (result.std_error > 0) & weighting.supported[population]


def carrier_notices(estimation: Estimation, weighting: Weighting) -> Iterator[Notice]:
    estimand = estimation.estimand
    marks = [carried_by_few(estimation, weighting, each) for each in estimand.main]
    if (marked := np.any(marks, axis=0)).any():
        words = estimand.family.words
        policies = words.names(estimand.labels)[marked.any(axis=0)]
        if estimand.policy.family != "odds":
            advice = "Ask about a floor that many clusters meet now, and many do not."
        elif estimand.small_sample:
            advice = "Ask about odds nearer to 1."
        else:
            advice = "Set inference.small_sample: true, and keep the odds near 1."
        yield Notice(
            "few_carriers",
            f"At {words.heading.lower()} {listing(policies)}, a few clusters with unusual numbers "
            "treated make up the variance of some effects "
            f"({listing(np.array(EFFECTS)[marked.any(axis=1)], 8)}). A sample with too few of them "
            "understates both the effect and its error, so these intervals are too narrow. "
            f"{advice}",
        )


def small_sample_notices(estimation: Estimation, focus: Focus) -> Iterator[Notice]:
    df = [_df(estimation, focus, effect) for effect in focus.effects]
    if (least := np.nanmin([np.inf, *df])) < thresholds.LEAST_DF:
        yield Notice(
            "few_clusters",
            f"A main effect has only {least:.1f} degrees of freedom, so its interval holds only if "
            "the clusters' means are close to normal and equally variable.",
        )


def _df(estimation: Estimation, focus: Focus, effect: str) -> float:
    return estimation.results[focus.effects[effect]].df[EFFECTS.index(effect), focus.policy]


def influence_notices(
    influence: pd.DataFrame, estimation: Estimation, focus: Focus
) -> Iterator[Notice]:
    heavy = []
    for row in influence.itertuples():
        if row.rank > 1:
            continue
        limit, df = (
            thresholds.ONE_CLUSTERS_VARIANCE_SHARE[0],
            _df(estimation, focus, row.effect),
        )
        if np.isfinite(df):
            # Among a few clusters, one is bound to stand out: this is Cochran's bound.
            probability = thresholds.OUTLYING_CLUSTER / (df + 1)
            limit = max(limit, betaincinv(0.5, df / 2, 1 - probability))
        if row.variance_share > limit:
            heavy.append((row.variance_share, row.effect))
    if heavy:
        share, effect = max(heavy)
        yield Notice(
            "influential_cluster",
            f"One cluster accounts for {share:.0%} of the variance of the {effect} effect. Check "
            "its data: diagnostics/influence.csv, or table('influence'), names it.",
            is_note=share <= thresholds.ONE_CLUSTERS_VARIANCE_SHARE[1],
        )
