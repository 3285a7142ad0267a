"""The weights Q that policies give to exposures, within one cell.

A policy has four means: that of the untreated and of the treated, and two parts that add up to the
mean of everyone. Each is a linear combination (`loadings`) of a few fixed weight functions, the
columns, so a whole grid of policies costs little more than one.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from spillover.base.arrays import Floats, Ints
from spillover.base.errors import InputError, listing
from spillover.distributions.interface import AssignmentDistribution
from spillover.exposures.cells import Cell, UnitGroup

_LARGEST_LOG_WEIGHT = 300.0


class Entries(NamedTuple):
    """Q at the observed exposures, as a sparse table: a place in the cell, a column, and log Q."""

    places: Ints
    columns: Ints
    log_weights: Floats


class Weights(ABC):
    """`loadings` is (4 means, 1 + policies, columns), with the reference first."""

    # Whether Q rests on the design's distribution, and so needs `given`.
    follows_design = False

    def __init__(self, cell: Cell, entries: Entries, loadings: Floats) -> None:
        self.cell, self.entries, self.loadings = cell, entries, loadings
        self.width = loadings.shape[2]
        self.units = cell.units[entries.places]
        self._slots = self.width * cell.rows[entries.places] + entries.columns

    def given(self, distribution: AssignmentDistribution | None) -> "Weights":
        """These weights under one estimate of the design."""
        return self

    def chances(self, group: UnitGroup, policy: int) -> Floats:
        """(3 means, units or 1, 2(peers + 1)) Q for each own treatment and count of peers."""
        raise NotImplementedError

    def is_even(self, policy: int) -> bool:
        """Whether Q is the same for all the vectors with one own treatment and count."""
        return False

    def ratios(self, log_propensity: Floats) -> Floats:
        """W = Q / P at each entry, from the design's `log_propensity` (units,). Never clipped."""
        log_ratio = self.entries.log_weights - log_propensity[self.units]
        if (extreme := log_ratio > _LARGEST_LOG_WEIGHT).any():
            sample = self.cell.exposures.sample
            names = listing(sample.cluster_ids(np.unique(sample.cluster[self.units[extreme]])))
            raise InputError(
                f"design: the treatments observed in cluster {names} are all but impossible under "
                "this design, so their weights overflow (positivity). Check the design against the "
                "data."
            )
        return np.exp(log_ratio)

    def total(self, values: Floats) -> Floats:
        """(entries,) -> (clusters, columns)"""
        sums = np.bincount(self._slots, values, len(self.cell.clusters) * self.width)
        return sums.reshape(-1, self.width).astype(float, copy=False)

    def predicted(self, flat: Floats) -> Floats:
        """(entries,) g at the exposure that each entry's unit had."""
        return self.cell.exposures.as_observed(flat, self.cell.units)[self.entries.places]

    @abstractmethod
    def modelled(self, flat: Floats | None, unit_weights: Floats) -> Floats:
        """(clusters, columns) Σ_j u_j Σ_e Q_j(e) g_j(e), with g = 1 if `flat` is None."""


def one_policy_each(count: int) -> Floats:
    """The loadings of weights that have a column for each mean of each of `count` policies."""
    return np.eye(4 * count).reshape(count, 4, -1).swapaxes(0, 1)


class Joined(Weights):
    """Several sets of policies, one after another."""

    def __init__(self, parts: Sequence[Weights]) -> None:
        self._parts = parts
        firsts = np.cumsum([0, *(part.width for part in parts)])
        moved = [
            part.entries._replace(columns=part.entries.columns + first)
            for part, first in zip(parts, firsts, strict=False)
        ]
        entries = Entries(*map(np.concatenate, zip(*moved, strict=True)))
        means = zip(*(part.loadings for part in parts), strict=True)
        super().__init__(parts[0].cell, entries, np.stack([block_diag(*mean) for mean in means]))

    def modelled(self, flat: Floats | None, unit_weights: Floats) -> Floats:
        return np.hstack([part.modelled(flat, unit_weights) for part in self._parts])

    def _part(self, policy: int) -> tuple[Weights, int]:
        firsts = np.cumsum([0, *(part.loadings.shape[1] for part in self._parts)])
        place = int(np.searchsorted(firsts, policy, side="right")) - 1
        return self._parts[place], policy - firsts[place]

    def chances(self, group: UnitGroup, policy: int) -> Floats:
        part, own = self._part(policy)
        return part.chances(group, own)

    def is_even(self, policy: int) -> bool:
        part, own = self._part(policy)
        return part.is_even(own)


def by_mean(peers: Floats, own_propensity: Floats | float, eligible: bool) -> Floats:
    """Q for the three means, from the distribution (units, peers + 1) of the count and an own
    chance."""
    untreated, treated = np.hstack([peers, 0 * peers]), np.hstack([0 * peers, peers]) * eligible
    return np.stack(
        [untreated, treated, untreated + own_propensity * eligible * (treated - untreated)]
    )
