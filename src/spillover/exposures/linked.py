"""Own treatment and the number treated among the peers that a unit names."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from spillover.base.arrays import Ints
from spillover.data.sample.units import Sample
from spillover.exposures.treated_peer_count import TreatedPeerCount
from spillover.study.settings import Exposure


class Linked(TreatedPeerCount):
    @classmethod
    def suits(cls, sample: Sample, settings: Exposure) -> bool:
        return sample.links is not None

    @cached_property
    def _treatable(self) -> csr_array:
        """(units, units) The links to eligible units."""
        assert self.sample.links is not None
        links = self.sample.links.copy()
        links.data *= self.sample.eligible[links.indices]
        links.eliminate_zeros()
        return links

    @cached_property
    def peers(self) -> Ints:
        return np.diff(self._treatable.indptr).astype(np.int64)

    @property
    def cell_keys(self) -> list[Ints]:
        return []

    def _over_peers(self, columns: csr_array) -> csr_array:
        return self._treatable @ columns

    def peer_table(self, units: Ints) -> Ints:
        links = self._treatable
        return links.indices[links.indptr[units, None] + np.arange(self.peers[units[0]])]

    def groups(self, units: Ints) -> tuple[Ints, Ints, Ints]:
        return self._own_groups(units)

    def never_seen(self) -> None:
        return None
