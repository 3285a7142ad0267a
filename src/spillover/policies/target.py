"""A targeted policy: each unit is treated independently, with a chance of its own."""

from functools import cached_property

import numpy as np

from spillover.base.arrays import Floats
from spillover.distributions.random_intercept_logit import RandomInterceptLogit
from spillover.exposures.cells import Cell, UnitGroup
from spillover.exposures.treatment_vector import TreatmentVector
from spillover.policies.weights import Entries, Weights, by_mean, one_policy_each


class TargetWeights(Weights):
    """`probability` (units,) is 0 for the ineligible."""

    def __init__(self, cell: Cell, exposures: TreatmentVector, probability: Floats) -> None:
        self._exposures, self._chance = exposures, probability
        own, places = exposures.sample.treatment[cell.units], np.arange(len(cell.units))
        log_peers = exposures.log_independent(probability, cell.units)
        with np.errstate(divide="ignore"):
            log_own = np.log(
                np.where(own == 1, probability[cell.units], 1 - probability[cell.units])
            )
        entries = Entries(
            np.tile(places, 2), np.r_[own, 2 + own], np.r_[log_peers, log_peers + log_own]
        )
        super().__init__(cell, entries, one_policy_each(1))

    @cached_property
    def _peer_chances(self) -> list[Floats]:
        return [self._exposures.independent(b.units, self._chance) for b in self.cell.unit_groups]

    def modelled(self, flat: Floats | None, unit_weights: Floats) -> Floats:
        sums = np.zeros((len(self.cell.clusters), 4))
        for group, chances in zip(self.cell.unit_groups, self._peer_chances, strict=True):
            own = self._exposures.decode(group.units[:1], np.arange(chances.shape[1]))[0]
            means = (group.table(flat) * chances) @ np.eye(2)[own]
            probability = self._chance[group.units]
            parts = means * np.column_stack([1 - probability, probability])
            sums += group.total(np.hstack([means, parts]), unit_weights)
        return sums

    def chances(self, group: UnitGroup, policy: int) -> Floats:
        distribution = RandomInterceptLogit.independent(self._chance)
        peers = self._exposures.count_propensities(distribution.tables, group.units).sum(axis=1)
        return by_mean(peers, self._chance[group.units, None], group.eligible)
