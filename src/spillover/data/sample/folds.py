"""Folds of whole clusters, or of whole matched sets."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools, Ints
from spillover.base.errors import InputError
from spillover.base.streams import stream
from spillover.data.sample.units import Sample


@dataclass(frozen=True, eq=False)
class Split:
    """One fold of one repeat. `held_out` (clusters,) marks the clusters to predict."""

    held_out: Bools
    repeat: int
    fold: int
    seed: int


def deal(strata: Ints, folds: int, generator: np.random.Generator) -> Ints:
    """Shuffle within strata and deal round-robin, so fold sizes differ by at most one."""
    order = np.lexsort((generator.random(len(strata)), strata))
    fold = np.empty(len(strata), dtype=np.int64)
    fold[order] = np.arange(len(strata)) % folds
    return fold


def fold_strata(sample: Sample) -> Ints:
    """(clusters,) Folds are balanced within type and, before that, within a trial's arms."""
    if sample.arms is None:
        return sample.cluster_type
    alone = np.bincount(sample.independent_sets)[sample.independent_sets] == 1
    arm, stratum = (
        np.where(alone, key, -1) for key in (sample.arms.of_cluster, sample.arms.stratum)
    )
    keys = np.column_stack([arm, stratum, sample.cluster_type])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def assign_folds(sample: Sample, folds: int, seed: int, repeat: int) -> Ints:
    """(clusters,) Each cluster's fold in one repeat."""
    firsts = np.unique(sample.independent_sets, return_index=True)[1]
    if folds > len(firsts):
        noun = "matched sets" if sample.is_matched else "clusters"
        raise InputError(
            f"crossfit.folds is {folds}, but there are only {len(firsts)} {noun}. Use fewer folds."
        )
    return deal(fold_strata(sample)[firsts], folds, stream(seed, "folds", repeat))[
        sample.independent_sets
    ]


def fold_table(sample: Sample, folds: Mapping[int, Ints]) -> pd.DataFrame:
    """One row for each repeat and cluster, from each repeat's folds."""
    clusters = sample.units["cluster_id"].iloc[sample.starts].array
    tables = [{"repeat": r, "cluster": clusters, "fold": own} for r, own in folds.items()]
    return pd.concat(map(pd.DataFrame, tables), ignore_index=True)
