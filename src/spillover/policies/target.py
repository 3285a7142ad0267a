"""A targeted policy: each unit is treated independently, with a chance of its own."""

from functools import cached_property

import numpy as np

from spillover.base.arrays import Floats
from spillover.exposures.cells import Block, Cell
from spillover.exposures.count import Count
from spillover.laws.mixture import Mixture
from spillover.policies.weights import Entries, Weights, by_mean, one_policy_each


class TargetWeights(Weights):
    """`chance` (units,) is 0 for the ineligible."""

    def __init__(self, cell: Cell, exposures: Count, chance: Floats) -> None:
        self._exposures, self._chance = exposures, chance
        own, places = exposures.sample.treatment[cell.units], np.arange(len(cell.units))
        log_peers = exposures.log_independent(chance, cell.units)
        with np.errstate(divide="ignore"):
            log_own = np.log(np.where(own == 1, chance[cell.units], 1 - chance[cell.units]))
        entries = Entries(
            np.tile(places, 2), np.r_[own, 2 + own], np.r_[log_peers, log_peers + log_own]
        )
        super().__init__(cell, entries, one_policy_each(1))

    @cached_property
    def _peer_chances(self) -> list[Floats]:
        return [self._exposures.independent(b.units, self._chance) for b in self.cell.blocks]

    def modelled(self, flat: Floats | None, unit_weights: Floats) -> Floats:
        sums = np.zeros((len(self.cell.clusters), 4))
        for block, chances in zip(self.cell.blocks, self._peer_chances, strict=True):
            own = self._exposures.decode(block.units[:1], np.arange(chances.shape[1]))[0]
            means = (block.table(flat) * chances) @ np.eye(2)[own]
            chance = self._chance[block.units]
            parts = means * np.column_stack([1 - chance, chance])
            sums += block.total(np.hstack([means, parts]), unit_weights)
        return sums

    def chances(self, block: Block, policy: int) -> Floats:
        law = Mixture.independent(self._chance)
        peers = self._exposures.count_chances(law.tables, block.units).sum(axis=1)
        return by_mean(peers, self._chance[block.units, None], block.eligible)
