"""Cells: clusters alike in type, policy group and size, whose arithmetic is one array operation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spillover.base.arrays import Floats, Ints
from spillover.data.patterns import Patterns


@dataclass(frozen=True, eq=False)
class Cell:
    patterns: Patterns
    clusters: Ints
    type: int
    group: int

    @cached_property
    def members(self) -> Ints:
        """(clusters, size)"""
        return self.patterns.sample.members(self.clusters)

    @property
    def size(self) -> int:
        return self.members.shape[1]

    @property
    def peers(self) -> int:
        """How many others' treatment a unit's outcome may depend on."""
        return self.size - 1 if self.patterns.interference else 0

    @cached_property
    def observed(self) -> tuple[Ints, Ints]:
        """(clusters, size) Each unit's own treatment and number of treated peers."""
        return self.patterns.decode(self.members, self.patterns.observed[self.members])

    @cached_property
    def _observed_places(self) -> Ints:
        return self.patterns.starts[self.members] + self.patterns.observed[self.members]

    def as_observed(self, flat: Floats) -> Floats:
        """(clusters, size) The entries of a flat table at the patterns that the units had."""
        return flat[self._observed_places]

    def table(self, flat: Floats) -> Floats:
        """(clusters, size, patterns) All of the cell's entries of a flat table."""
        # A cluster's entries lie together, so whole runs can be copied at once.
        count = self.size * self.possible[0].shape[1]
        runs = sliding_window_view(flat, count)[self.patterns.starts[self.members[:, 0]]]
        return runs.reshape(*self.members.shape, -1)

    @cached_property
    def possible(self) -> tuple[Ints, Ints]:
        """(size, patterns) The same, for each position under each pattern."""
        units, patterns = np.broadcast_arrays(
            self.members[0][:, None], np.arange(self.patterns.counts[self.members[0, 0]])
        )
        return self.patterns.decode(units, patterns)


def make_cells(patterns: Patterns, group: Ints) -> list[Cell]:
    """`group` (clusters,) numbers each cluster's policy group."""
    sample = patterns.sample
    keys = np.stack([sample.sizes, group, sample.cluster_type])
    order = np.lexsort(keys)
    breaks = np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1
    return [
        Cell(patterns, clusters, int(sample.cluster_type[clusters[0]]), int(group[clusters[0]]))
        for clusters in np.split(order, breaks)
    ]
