"""Folds of whole clusters, balanced within type."""

import numpy as np

from spillover.base.arrays import Ints
from spillover.base.errors import InputError
from spillover.base.streams import stream
from spillover.data.sample import Sample


def deal(strata: Ints, folds: int, generator: np.random.Generator) -> Ints:
    """Shuffle within strata and deal round-robin, so fold sizes differ by at most one."""
    order = np.lexsort((generator.random(len(strata)), strata))
    fold = np.empty(len(strata), dtype=np.int64)
    fold[order] = np.arange(len(strata)) % folds
    return fold


def assign_folds(sample: Sample, folds: int, seed: int, repeat: int) -> Ints:
    """(clusters,) Each cluster's fold in one repeat."""
    if folds > sample.clusters:
        raise InputError(
            f"crossfit.folds is {folds}, but there are only {sample.clusters} clusters. Use fewer "
            "folds."
        )
    return deal(sample.cluster_type, folds, stream(seed, "folds", repeat))
