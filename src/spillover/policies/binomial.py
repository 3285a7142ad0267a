"""The weights of coverage policies, under which a unit's treated peers are binomial."""

import numpy as np
from scipy.special import xlog1py, xlogy

from spillover.base.arrays import Floats, log_choose
from spillover.exposures.cells import Cell, UnitGroup
from spillover.exposures.treated_peer_count import interpolation
from spillover.exposures.treatment_vector import TreatmentVector
from spillover.policies.weights import Entries, Weights, by_mean


def _binomial(alpha: Floats, peers: int) -> Floats:
    """(policies, 1) -> (policies, peers + 1)"""
    count = np.arange(peers + 1)
    return np.exp(log_choose(peers, count) + xlogy(count, alpha) + xlog1py(peers - count, -alpha))


def _loadings(alpha: Floats, eligible: bool, chances: Floats) -> Floats:
    untreated = np.hstack([chances, 0 * chances])
    treated, own = np.hstack([0 * chances, chances]) * eligible, alpha * eligible
    return np.stack([untreated, treated, (1 - own) * untreated, own * treated])


class _Binomial(Weights):
    _alphas: Floats

    def chances(self, group: UnitGroup, policy: int) -> Floats:
        alpha = self._alphas[policy]
        return by_mean(_binomial(alpha[None, None], group.peers), alpha, group.eligible)

    def is_even(self, policy: int) -> bool:
        return True


class VectorWeights(_Binomial):
    """A column for each kind of unit, own treatment and number of treated peers."""

    def __init__(self, cell: Cell, exposures: TreatmentVector, alphas: Floats) -> None:
        self._exposures, self._alphas = exposures, alphas
        self._firsts: dict[tuple[bool, int], int] = {}
        columns = np.empty(len(cell.units), dtype=np.int64)
        loadings: list[Floats] = []
        for group in cell.unit_groups:
            if (kind := (group.eligible, group.peers)) not in self._firsts:
                self._firsts[kind] = sum(each.shape[2] for each in loadings)
                chances = _binomial(alphas[:, None], group.peers)
                loadings.append(_loadings(alphas[:, None], group.eligible, chances))
            own = exposures.sample.treatment[group.units]
            columns[group.places] = self._firsts[kind] + own * (group.peers + 1)
        treated_peers = exposures.treated_peers[cell.units]
        # A vector has an even share of its count's chance.
        ways = log_choose(exposures.peers[cell.units], treated_peers)
        entries = Entries(
            np.arange(len(columns)),
            columns + treated_peers,
            -ways * (exposures.weights == "vector"),
        )
        super().__init__(cell, entries, np.concatenate(loadings, axis=2))

    def modelled(self, flat: Floats | None, unit_weights: Floats) -> Floats:
        sums = np.zeros((len(self.cell.clusters), self.width))
        for group in self.cell.unit_groups:
            found = group.total(None if flat is None else group.table(flat), unit_weights)
            if flat is not None:
                found = self._exposures.by_count(group.units[0], found)
            first = self._firsts[group.eligible, group.peers]
            sums[:, first : first + 2 * (group.peers + 1)] += found
        return sums


class KnotWeights(_Binomial):
    """For weights on the count. Each kind of unit has a column for each own treatment and knot,
    and one for each own treatment and count that was seen; so their number is bounded.
    """

    def __init__(self, cell: Cell, exposures: TreatmentVector, alphas: Floats) -> None:
        self._alphas, self._firsts = alphas, []
        columns, width, loadings = np.empty(len(cell.units), dtype=np.int64), 0, []
        for group in cell.unit_groups:
            chances, between = _binomial(alphas[:, None], group.peers), interpolation(group.peers)
            loadings.append(_loadings(alphas[:, None], group.eligible, chances @ between))
            own = exposures.sample.treatment[group.units]
            counts = exposures.treated_peers[group.units]
            self._firsts.append(width)
            if between.shape[1] <= group.peers:
                width += loadings[-1].shape[2]
                seen, counts = np.unique(counts, return_inverse=True)
                loadings.append(_loadings(alphas[:, None], group.eligible, chances[:, seen]))
            columns[group.places] = width + own * loadings[-1].shape[2] // 2 + counts
            width += loadings[-1].shape[2]
        entries = Entries(np.arange(len(columns)), columns, np.zeros(len(columns)))
        super().__init__(cell, entries, np.concatenate(loadings, axis=2))

    def modelled(self, flat: Floats | None, unit_weights: Floats) -> Floats:
        sums = np.zeros((len(self.cell.clusters), self.width))
        for group, first in zip(self.cell.unit_groups, self._firsts, strict=True):
            last = first + self.cell.exposures.counts[group.units[0]]
            sums[:, first:last] = group.total(
                None if flat is None else group.table(flat), unit_weights
            )
        return sums
