"""Each peer's own treatment. Bit k of an exposure is that of the cluster's k-th treatable unit."""

from functools import cached_property

import numpy as np

from spillover.base import limits
from spillover.base.arrays import Floats, Ints
from spillover.base.errors import InputError, listing
from spillover.data.sample.units import Sample
from spillover.exposures.treatment_vector import TreatmentVector
from spillover.study.settings import Exposure


class WhichPeer(TreatmentVector):
    @classmethod
    def suits(cls, sample: Sample, settings: Exposure) -> bool:
        return settings.kind == "which_peer"

    @cached_property
    def _bit(self) -> Ints:
        """(units,) An ineligible unit's is past the last, and so is never set."""
        return np.where(self.sample.eligible, self.sample.rank, limits.ENUMERATED_CLUSTER_SIZE)

    @cached_property
    def counts(self) -> Ints:
        return 2 ** self.sample.treatable[self.sample.cluster]

    @cached_property
    def observed(self) -> Ints:
        sample = self.sample
        return np.add.reduceat(sample.treatment << self._bit, sample.starts)[sample.cluster]

    @cached_property
    def layout(self) -> Ints:
        return (limits.ENUMERATED_CLUSTER_SIZE + 1) * self.peers + self._bit

    def decode(self, units: Ints, exposures: Ints) -> tuple[Ints, Ints]:
        own = (exposures >> self._bit[units]) & 1
        return own, np.bitwise_count(exposures).astype(np.int64) - own

    def features(self, units: Ints, exposures: Ints) -> dict[str, Floats]:
        bit, most = self._bit[units], self.sample.treatable.max()
        columns = {"treatment": self.decode(units, exposures)[0]}
        for peer in range(most):
            columns[f"peer_{peer + 1}_treated"] = ((exposures >> peer) & 1) * (bit != peer)
        for place in range(1, most):
            columns[f"is_unit_{place + 1}"] = (bit == place).astype(np.int64)
        return {name: values.astype(float) for name, values in columns.items()}

    def by_count(self, unit: int, table: Floats) -> Floats:
        own, treated_peers = self.decode(np.array([unit]), np.arange(table.shape[1]))
        steps = self.peers[unit] + 1
        hits = (own * steps + treated_peers)[:, None] == np.arange(2 * steps)
        return table @ (hits / np.maximum(hits.sum(axis=0), 1))

    def independent(self, units: Ints, probability: Floats) -> Floats:
        factors = [(1 - peer, peer) for peer in probability[self.peer_table(units)].T[..., None]]
        if self.sample.eligible[units[0]]:
            factors.insert(self._bit[units[0]], (1.0, 1.0))
        table = np.ones((len(units), 1))
        for untreated, treated in factors:
            table = np.hstack([table * untreated, table * treated])
        return table

    def check_size(self, modelled: bool) -> None:
        sizes = self.sample.treatable
        if (large := sizes > limits.ENUMERATED_CLUSTER_SIZE).any():
            raise InputError(
                f"exposure: which_peer enumerates every treatment vector, up to a limit of "
                f"{limits.ENUMERATED_CLUSTER_SIZE} units in a cluster, but cluster "
                f"{listing(self.sample.cluster_ids(large))} has up to {sizes.max()}. Use "
                "'exposure: share', or restrict types.sizes."
            )
        super().check_size(modelled)
