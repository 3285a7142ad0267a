"""The outcome itself: how many have it, and how alike it is within clusters."""

import numpy as np
import pandas as pd

from spillover.base.arrays import Floats
from spillover.data.sample.units import Sample
from spillover.estimators.estimand import Estimand


def icc_table(sample: Sample, outcome: Floats) -> pd.DataFrame:
    """By the analysis of variance within arms, unweighted. The correlation may be negative.

    The design effect takes it as at least zero, and allows for uneven sizes.
    """
    assert sample.assigned_arms is not None
    known = ~np.isnan(outcome)
    sizes, sums = sample.total(known), sample.total(np.nan_to_num(outcome))
    seen = sizes > 0
    arm = np.unique(sample.assigned_arms.of_cluster[seen], return_inverse=True)[1]
    means, sizes, sums = sums / np.maximum(sizes, 1), sizes[seen], sums[seen]
    in_arm, units, df = np.bincount(arm, sizes), sizes.sum(), len(sizes) - arm.max() - 1
    between = sizes @ (means[seen] - (np.bincount(arm, sums) / in_arm)[arm]) ** 2
    within, icc = np.sum((outcome - means[sample.cluster])[known] ** 2), np.nan
    if units > len(sizes) and df > 0 and between + within > 0:
        typical = (units - (np.bincount(arm, sizes**2) / in_arm).sum()) / df
        of_clusters, of_units = between / df, within / (units - len(sizes))
        icc = (of_clusters - of_units) / (of_clusters + (typical - 1) * of_units)
    found = {
        "icc": icc,
        "design_effect": 1 + (sizes @ sizes / units - 1) * max(np.nan_to_num(icc), 0),
    }
    found |= {
        "size": sizes.mean(),
        "sd": np.sqrt((between + within) / max(units - arm.max() - 1, 1)),
    }
    return pd.DataFrame([found | {"clusters": len(sizes), "units": int(units)}])


def counts_table(estimand: Estimand, outcome: Floats) -> pd.DataFrame:
    """Those with an outcome, in each population and any arm. Only a yes/no outcome has `events`."""
    sample, known, rows = estimand.sample, ~np.isnan(outcome), []
    labels, arm = (
        (sample.arms.labels, sample.arms.of_cluster) if sample.arms else ([""], 0 * sample.sizes)
    )
    yes_or_no = np.isin(outcome[known], (0, 1)).all()
    for population in estimand.populations:
        inside = estimand.members(population) & known
        sizes, events = sample.total(inside), sample.total(inside & (outcome == 1))
        totals = (
            np.bincount(arm, each, len(labels)).astype(np.int64)
            for each in (sizes, sizes > 0, events)
        )
        for label, units, clusters, happened in zip(labels, *totals, strict=True):
            rows.append(
                (population.label, label, units, clusters, happened if yes_or_no else np.nan)
            )
    return pd.DataFrame(rows, columns=["population", "arm", "units", "clusters", "events"])
