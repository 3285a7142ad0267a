"""Signs that a study declared as something else is a trial with arms."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import bdtr, rel_entr

from spillover.base import limits, thresholds
from spillover.base.arrays import Bools, Floats
from spillover.base.errors import Notice
from spillover.data.sample.units import Sample

_ANY_COLUMN = "<the column that holds each cluster's arm>"
ARMS_ADVICE = "If clusters were randomised to arms, these estimates may be far off."


def _notice(sign: str, column: str | None = None) -> Notice:
    return Notice(
        "looks_like_arms",
        f"{sign} {ARMS_ADVICE} Use 'design: "
        f"{{kind: arms, column: {column or _ANY_COLUMN}}}', without policy.alpha and "
        "policy.reference.",
    )


def fixed_counts(
    sample: Sample, rates: Floats, shares: Floats, column: str | None = None
) -> Iterator[Notice]:
    """`rates` (clusters, k) are those that a cluster may draw, with chances `shares` (k,)."""
    sizes, treated = sample.treatable[:, None], sample.treated[:, None]
    low, high = np.floor(sizes * rates + 1e-9), np.ceil(sizes * rates - 1e-9)
    rounded = np.sort(np.hstack([low, high]).astype(np.int64), axis=1)
    distinct = np.diff(rounded, prepend=-1) > 0
    probability = 0.0
    for rate, share in zip(rates.T[..., None], shares, strict=True):
        below = np.where(rounded > 0, bdtr(np.maximum(rounded - 1, 0), sizes, rate), 0.0)
        probability += share * ((bdtr(rounded, sizes, rate) - below) * distinct).sum(axis=1).mean()
    seen, probability = (rounded == treated).any(axis=1).mean(), min(probability, 1.0)
    if _too_many(seen, probability, sample.clusters):
        yield _notice(
            f"The numbers treated look fixed: {seen:.0%} of clusters have just the number that "
            f"their rate implies, where independent draws would give {probability:.0%}.",
            column,
        )


def _too_many(seen: float, probability: float, clusters: int) -> bool:
    """By Chernoff's bound on the chance of such a share, which holds for unequal clusters too."""
    surprise = clusters * (rel_entr(seen, probability) + rel_entr(1 - seen, 1 - probability))
    return bool(seen > probability + 0.02 and surprise > -np.log(thresholds.FALSE_ALARMS))


def wholly_treated(pure: Bools, probability: Floats, where: str, column: str) -> Iterator[Notice]:
    """`pure` marks the sets of units that were all treated or all not, each with that
    `probability`.

    Unlike the test of correlation between peers, this has power with a handful of clusters.
    """
    open_ = probability < 1 - 1e-9
    if not open_.any() or (seen := pure[open_].mean()) < 0.9:
        return
    if _too_many(seen, expected := probability[open_].mean(), int(open_.sum())):
        yield Notice(
            "implausible_design",
            f"Everyone or nobody is treated in {seen:.0%} of clusters{where}, and this design "
            f"gives that to {expected:.0%}. If whole clusters were randomised, these estimates "
            f"and their errors may be far off. Use 'design: {{kind: arms, column: {column}}}', "
            "without 'policy' and 'exposure'.",
        )


def saturation_column(sample: Sample, rates: Floats, column: str) -> Iterator[Notice]:
    """Clusters at one of a few `rates` (clusters,) may say nothing of what another would do."""
    low, high = rates.min(), rates.max()
    # The log of the weights' second moment, in a typical cluster, for moving between the two.
    cost = np.median(sample.treatable) * np.log(high**2 / low + (1 - high) ** 2 / (1 - low))
    if len(np.unique(rates)) <= limits.ARMS and cost > np.log(thresholds.DISJOINT_RATES):
        yield _notice(
            f"'{column}' is the same within each cluster, like a saturation, and clusters at one "
            "of its values can hardly stand for another.",
            column,
        )


def dependence(checks: pd.DataFrame, randomised: bool) -> Iterator[Notice]:
    """Where people choose for themselves, peers are often more alike than a model allows."""
    for row in checks.itertuples():
        if "peers" in row.check and row.p_value * len(checks) < thresholds.FALSE_ALARMS:
            if row.z < 0:
                yield _notice("The numbers treated look fixed: they are too even for this design.")
            elif randomised:
                yield _notice("Clusters' shares treated differ far more than this design allows.")
