"""Warnings that an interval rests on too little: few events, few clusters, or one odd cluster."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from spillover.base import thresholds
from spillover.base.arrays import Bools
from spillover.base.errors import Notice, counted, listing
from spillover.diagnostics.headline import Focus
from spillover.effects.contrasts import EFFECTS
from spillover.effects.estimation import Estimation
from spillover.effects.overlap import Weighting
from spillover.effects.question import Population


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
            f"The outcome is yes or no, and {counted(sum(found.values()), 'effect')} (in "
            f"{listing(labels)}) rest on a mean with fewer than {thresholds.EVENTS} effective "
            "events, or non-events. Their intervals are too narrow, and they are marked as poorly "
            "supported. A commoner outcome, or a larger population, would help.",
        )


def carried_by_few(estimation: Estimation, population: Population) -> Bools:
    """(EFFECTS, policies) An odds or floor policy may move only a few clusters' weights."""
    result, (least, share) = estimation.results[population], thresholds.CARRIERS
    if not estimation.question.weights[0].follows_design:
        return np.zeros(result.estimate.shape, dtype=bool)
    allowed = np.minimum(least, share * np.minimum(result.freedom, result.means.clusters))
    return (result.means.carriers()[:, result.of_policy] < allowed) & (result.std_error > 0)


def carrier_notices(estimation: Estimation, weighting: Weighting) -> Iterator[Notice]:
    question = estimation.question
    marks = [carried_by_few(estimation, each) & weighting.supported[each] for each in question.main]
    if (marked := np.any(marks, axis=0)).any():
        words = question.family.words
        policies = words.names(question.labels)[marked.any(axis=0)]
        yield Notice(
            "few_carriers",
            f"At {words.heading.lower()} {listing(policies)}, fewer than "
            f"{thresholds.CARRIERS[0]} clusters make up the variance of some effects "
            f"({listing(np.array(EFFECTS)[marked.any(axis=1)], 8)}). Such intervals can be too "
            "narrow: in simulations, 95% intervals covered as little as 90%."
            + " inference.small_sample: true widens some of them."
            * (not question.small_sample),
        )


def small_sample_notices(estimation: Estimation, focus: Focus) -> Iterator[Notice]:
    freedom = [_freedom(estimation, focus, effect) for effect in focus.effects]
    if (least := np.nanmin([np.inf, *freedom])) < thresholds.FREEDOM:
        yield Notice(
            "few_clusters",
            f"A main effect has only {least:.1f} degrees of freedom, so its interval holds only if "
            "the clusters' means are close to normal and equally variable.",
        )


def _freedom(estimation: Estimation, focus: Focus, effect: str) -> float:
    return estimation.results[focus.effects[effect]].freedom[EFFECTS.index(effect), focus.policy]


def influence_notices(
    influence: pd.DataFrame, estimation: Estimation, focus: Focus
) -> Iterator[Notice]:
    heavy = []
    for row in influence.itertuples():
        if row.rank > 1:
            continue
        limit, freedom = (
            thresholds.ONE_CLUSTERS_VARIANCE_SHARE[0],
            _freedom(estimation, focus, row.effect),
        )
        if np.isfinite(freedom):
            # Among a few clusters, one is bound to stand out: this is Cochran's bound.
            chance = thresholds.OUTLYING_CLUSTER / (freedom + 1)
            limit = max(limit, betaincinv(0.5, freedom / 2, 1 - chance))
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
