"""Policies: values that yield the estimand's weights w(a, x) over treatment vectors.

A policy gives four means: that of the untreated and of the treated, and each of these times the
chance of being so, which add up to the overall mean. Its weights are a linear combination
(`loadings`) of a few fixed ones, so a whole grid of policies costs little more than one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag
from scipy.special import gammaln, xlog1py, xlogy

from spillover.base.arrays import Floats
from spillover.base.errors import InputError, listing
from spillover.effects.cells import Cell

_LARGEST_LOG_WEIGHT = 300.0


class Weights(Protocol):
    """A set of `width` weight functions, within one cell."""

    def weighted(self, values: Floats, log_chance: Floats) -> Floats:
        """Σ_j w_j(A) values_j / e: (clusters, size) twice -> (clusters, width)"""

    def modelled(self, table: Floats) -> Floats:
        """Σ_j Σ_a w_j(a) table_j(a): (clusters, size, patterns) -> (clusters, width)"""


class Policies(Protocol):
    def weights(self, cell: Cell) -> Weights: ...

    def loadings(self, cell: Cell) -> Floats:
        """(4 means, policies, width)"""


def ratio(cell: Cell, log_ratio: Floats) -> Floats:
    """exp of (clusters, size) log weights, which are never clipped."""
    if (extreme := (log_ratio > _LARGEST_LOG_WEIGHT).any(axis=1)).any():
        names = listing(cell.patterns.sample.cluster_ids(cell.clusters[extreme]))
        raise InputError(
            f"design: the treatments observed in cluster {names} are all but impossible under this "
            "design, so their weights overflow (positivity). Check the design against the data."
        )
    return np.exp(log_ratio)


def _log_choose(peers: int) -> Floats:
    treated = np.arange(peers + 1)
    return gammaln(peers + 1) - gammaln(treated + 1) - gammaln(peers - treated + 1)


class _CountWeights:
    """One weight for each own treatment and number of treated peers, even over who they are."""

    def __init__(self, cell: Cell) -> None:
        self._cell, self._width = cell, 2 * (cell.peers + 1)
        own, treated_peers = cell.observed
        self._log_ways = _log_choose(cell.peers)[treated_peers]
        firsts = self._width * np.arange(len(own))[:, None]
        self._slots = (firsts + own * (cell.peers + 1) + treated_peers).ravel()

    def weighted(self, values: Floats, log_chance: Floats) -> Floats:
        terms = values * ratio(self._cell, -self._log_ways - log_chance)
        sums = np.bincount(self._slots, terms.ravel(), len(values) * self._width)
        return sums.reshape(-1, self._width)

    @cached_property
    def _averaging(self) -> Floats:
        own, treated_peers = self._cell.possible
        slot = own * (self._cell.peers + 1) + treated_peers
        hits = slot[..., None] == np.arange(self._width)
        return hits / hits.sum(axis=1, keepdims=True)

    def modelled(self, table: Floats) -> Floats:
        if self._cell.patterns.kind == "which_peer":
            return np.tensordot(table, self._averaging, axes=2)
        return np.einsum("cuk->ck", table)


@dataclass(frozen=True, eq=False)
class Coverage:
    """Each unit is treated independently with its group's chance: `alphas` (policies, groups)."""

    alphas: Floats

    def weights(self, cell: Cell) -> Weights:
        return _CountWeights(cell)

    def loadings(self, cell: Cell) -> Floats:
        alpha, treated = self.alphas[:, cell.group, None], np.arange(cell.peers + 1)
        binomial = np.exp(
            _log_choose(cell.peers) + xlogy(treated, alpha) + xlog1py(cell.peers - treated, -alpha)
        )
        untreated, treated_mean = (
            np.hstack([binomial, 0 * binomial]),
            np.hstack([0 * binomial, binomial]),
        )
        return np.stack([untreated, treated_mean, (1 - alpha) * untreated, alpha * treated_mean])


class _TargetWeights:
    """The four means' own weights, when each unit has its own chance (clusters, size)."""

    def __init__(self, cell: Cell, chance: Floats) -> None:
        self._cell, self._chance = cell, chance

    def _means(self, untreated: Floats, treated: Floats) -> Floats:
        parts = [untreated, treated, (1 - self._chance) * untreated, self._chance * treated]
        return np.stack(parts, axis=-1).sum(axis=1)

    def weighted(self, values: Floats, log_chance: Floats) -> Floats:
        own = self._cell.observed[0]
        log_peers = np.zeros_like(values)
        if self._cell.peers:
            chance = np.where(own == 1, self._chance, 1 - self._chance)
            never = chance == 0
            logs = np.log(np.where(never, 1.0, chance))
            log_peers = logs.sum(axis=1, keepdims=True) - logs
            log_peers[never.sum(axis=1, keepdims=True) > never] = -np.inf
        terms = values * ratio(self._cell, log_peers - log_chance)
        return self._means(terms * (own == 0), terms * (own == 1))

    @cached_property
    def _peer_chances(self) -> Floats:
        """(clusters, size, patterns) The chance of the peers' part of each pattern."""
        cell = self._cell
        enumerated = cell.patterns.kind == "which_peer"
        table = np.ones((*self._chance.shape, 1))
        for peer in range(cell.size if cell.patterns.interference else 0):
            is_peer = (np.arange(cell.size) != peer)[:, None]
            chance = self._chance[:, peer, None, None] * is_peer
            if enumerated:
                treated = np.where(is_peer, chance, 1.0)
                table = np.concatenate([table * (1 - chance), table * treated], axis=2)
            else:
                grown = np.pad(table * (1 - chance), [(0, 0), (0, 0), (0, 1)])
                grown[..., 1:] += table * chance
                table = grown
        return table if enumerated else np.tile(table[..., : cell.peers + 1], 2)

    def modelled(self, table: Floats) -> Floats:
        own, terms = self._cell.possible[0], table * self._peer_chances
        return self._means((terms * (own == 0)).sum(axis=2), (terms * (own == 1)).sum(axis=2))


@dataclass(frozen=True, eq=False)
class Target:
    """Each unit is treated independently with its own `chance` (units,)."""

    chance: Floats

    def weights(self, cell: Cell) -> Weights:
        return _TargetWeights(cell, self.chance[cell.members])

    def loadings(self, cell: Cell) -> Floats:
        return np.eye(4)[:, None, :]


@dataclass(frozen=True)
class _JoinedWeights:
    parts: list[Weights]

    def weighted(self, values: Floats, log_chance: Floats) -> Floats:
        return np.hstack([part.weighted(values, log_chance) for part in self.parts])

    def modelled(self, table: Floats) -> Floats:
        return np.hstack([part.modelled(table) for part in self.parts])


@dataclass(frozen=True)
class Joined:
    """Several sets of policies, one after another."""

    parts: list[Policies]

    def weights(self, cell: Cell) -> Weights:
        return _JoinedWeights([part.weights(cell) for part in self.parts])

    def loadings(self, cell: Cell) -> Floats:
        blocks = [part.loadings(cell) for part in self.parts]
        return np.stack([block_diag(*mean) for mean in zip(*blocks, strict=True)])
