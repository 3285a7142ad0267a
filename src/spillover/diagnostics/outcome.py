"""The outcome itself: how many have it, and how alike it is within clusters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spillover.base.arrays import Floats, Ints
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


def counts_table(estimand: Estimand, outcome: Floats, time: Floats | None = None) -> pd.DataFrame:
    """Those with an outcome, in each population and any arm.

    Only a yes/no outcome has `events`, and a rate, which also has its `person_time`.
    """
    sample, known, rows = estimand.sample, ~np.isnan(outcome), []
    labels, arm = _arms(sample)
    has_events = time is not None or ((outcome == 0) | (outcome == 1))[known].all()
    summed = {"events": outcome if has_events else None} | (
        {} if time is None else {"person_time": time}
    )
    for population in estimand.populations:
        inside = estimand.members(population) & known
        sizes, of_units = sample.total(inside), arm[sample.cluster[inside]]
        totals = [
            np.bincount(arm, each, len(labels)).astype(np.int64) for each in (sizes, sizes > 0)
        ]
        totals += [
            np.full(len(labels), np.nan)
            if each is None
            else np.bincount(of_units, each[inside], len(labels))
            for each in summed.values()
        ]
        rows += [(population.label, *each) for each in zip(labels, *totals, strict=True)]
    table = pd.DataFrame(rows, columns=["population", "arm", "units", "clusters", *summed])
    return table.astype({"events": np.int64}) if has_events and time is None else table


def _arms(sample: Sample) -> tuple[Sequence[str], Ints]:
    return (sample.arms.labels, sample.arms.of_cluster) if sample.arms else ([""], 0 * sample.sizes)


def counts_over_rounds(
    tables: Sequence[pd.DataFrame], rounds: Sequence[tuple[Estimand, Floats]]
) -> pd.DataFrame:
    """The sums of the rounds' `tables`, but with each cluster counted once.

    A cluster may change arms, so a trial has a row for all its arms too, in which `arm` is empty.
    """
    seen: dict[tuple[str, str], set[str]] = {}
    for estimand, outcome in rounds:
        sample, (labels, arm) = estimand.sample, _arms(estimand.sample)
        for population in estimand.populations:
            present = sample.total(estimand.members(population) & ~np.isnan(outcome)) > 0
            for name, code in zip(sample.cluster_ids(present), arm[present], strict=True):
                for label in (labels[code], ""):
                    seen.setdefault((population.label, label), set()).add(name)
    every = pd.concat(tables)
    every = pd.concat([every, every[every["arm"] != ""].assign(arm="")])
    sums = every.groupby(["population", "arm"], sort=False).agg(lambda each: each.sum(skipna=False))
    return sums.assign(clusters=[len(seen.get(key, ())) for key in sums.index]).reset_index()
