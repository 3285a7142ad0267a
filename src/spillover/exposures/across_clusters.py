"""Own treatment and the number of treated peers, who may be in any cluster.

Where a trial treats whole clusters, a unit's peers are the clusters within its reach.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from spillover.base import limits
from spillover.base.arrays import Ints
from spillover.base.errors import InputError
from spillover.data.sample.units import Sample
from spillover.exposures.linked import Linked
from spillover.study.settings import Exposure

# With more clusters than this, a column for every number of peers in each would fill the memory.
_MANY_CLUSTERS = 2000


class AcrossClusters(Linked):
    @classmethod
    def suits(cls, sample: Sample, settings: Exposure) -> bool:
        return sample.crosses

    @cached_property
    def _treatable(self) -> csr_array:
        """With whole clusters, each one's first eligible unit stands for it."""
        sample, links = self.sample, super()._treatable
        if not sample.treats_whole_clusters:
            return links
        unit, peer = links.nonzero()
        outside = sample.cluster[unit] != sample.cluster[peer]
        # The ineligible have no treatment of their own to tell their cluster's.
        others = np.flatnonzero(~sample.eligible & (sample.treatable > 0)[sample.cluster])
        unit, cluster = np.r_[unit[outside], others], sample.cluster[np.r_[peer[outside], others]]
        firsts = np.flatnonzero(sample.eligible)[
            (np.cumsum(sample.treatable) - sample.treatable)[cluster]
        ]
        return 1.0 * (csr_array((np.ones(len(unit)), (unit, firsts)), links.shape) > 0)

    @cached_property
    def treated_peers(self) -> Ints:
        return (self._treatable @ self.sample.treatment).astype(np.int64)

    @property
    def cell_keys(self) -> list[Ints]:
        if self.sample.clusters <= _MANY_CLUSTERS:
            return []
        return [end.reduceat(self.peers, self.sample.starts) for end in (np.minimum, np.maximum)]

    def check_size(self, modelled: bool) -> None:
        if self.peers.max() > limits.PEERS:
            raise InputError(
                f"exposure: some unit has {self.peers.max():,} peers, past the limit of "
                f"{limits.PEERS:,}. Use a smaller radius, or fewer links."
            )
