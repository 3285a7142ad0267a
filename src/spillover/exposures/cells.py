"""Cells: clusters that are alike enough for their arithmetic to be a few array operations."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import csr_array

from spillover.base.arrays import Floats, Ints
from spillover.exposures.interface import Exposures


@dataclass(frozen=True, eq=False)
class UnitGroup:
    """A cell's units that share one layout. `places` is where they stand among the cell's units."""

    cell: "Cell"
    places: Ints

    @cached_property
    def units(self) -> Ints:
        return self.cell.units[self.places]

    @property
    def eligible(self) -> bool:
        return bool(self.cell.exposures.sample.eligible[self.units[0]])

    @property
    def peers(self) -> int:
        return int(self.cell.exposures.peers[self.units[0]])

    def table(self, flat: Floats | None) -> Floats:
        """(units, exposures) The block's part of a flat table, or of a table of ones."""
        exposures = self.cell.exposures
        count = exposures.counts[self.units[0]]
        if flat is None:
            return np.ones((len(self.units), count))
        return sliding_window_view(flat, count)[exposures.starts[self.units]]

    @cached_property
    def _adder(self) -> csr_array:
        bounds = np.searchsorted(
            self.cell.rows[self.places], np.arange(len(self.cell.clusters) + 1)
        )
        return csr_array((np.ones(len(self.units)), np.arange(len(self.units)), bounds))

    def total(self, values: Floats | None, unit_weights: Floats) -> Floats:
        """(units, columns) -> (clusters, columns) Weighted sums; of one column of ones, if None."""
        adder = copy(self._adder)
        adder.data = unit_weights[self.units].astype(float)
        return adder @ (np.ones((len(self.units), 1)) if values is None else values)


@dataclass(frozen=True, eq=False)
class Cell:
    exposures: Exposures
    clusters: Ints
    type: int
    group: int

    @cached_property
    def rows(self) -> Ints:
        """For each of the cell's units, its cluster's place in `clusters`."""
        sizes = self.exposures.sample.sizes[self.clusters]
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def units(self) -> Ints:
        sample = self.exposures.sample
        sizes = sample.sizes[self.clusters]
        shifts = sample.starts[self.clusters] - (np.cumsum(sizes) - sizes)
        return np.arange(len(self.rows)) + shifts[self.rows]

    @cached_property
    def unit_groups(self) -> list[UnitGroup]:
        return [
            UnitGroup(self, places) for places in _runs(self.exposures.layout[self.units][None])
        ]


def _runs(keys: Ints) -> list[Ints]:
    """The places of each distinct column of `keys`, ordered by the last row first."""
    order = np.lexsort(keys)
    return np.split(order, np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1)


def make_cells(exposures: Exposures, group: Ints) -> list[Cell]:
    """`group` (clusters,) numbers each cluster's policy group."""
    types = exposures.sample.cluster_type
    return [
        Cell(exposures, clusters, int(types[clusters[0]]), int(group[clusters[0]]))
        for clusters in _runs(np.stack([*exposures.cell_keys, group, types]))
    ]
