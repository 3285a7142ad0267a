"""Own treatment and the number of treated peers, less what the design leads one to expect.

Central units have more treated peers by construction. Only the rest of their count is random, and
so only that can show an effect (Borusyak and Hull, 2023).
"""

from functools import cached_property

import numpy as np

from spillover.base.arrays import Bools, Floats, Ints
from spillover.data.sample.units import Sample
from spillover.distributions.cluster_draws import ClusterDraws
from spillover.distributions.interface import AssignmentDistribution
from spillover.distributions.lottery import Lottery


class Recentred:
    """Where whole clusters are treated, `own` is the cluster's treatment, and its members are no
    peers. In a two-stage trial, the unit's own cluster keeps its arm and its number treated."""

    def __init__(self, sample: Sample, distribution: AssignmentDistribution) -> None:
        self._sample, self._distribution = sample, distribution
        self._two_stage = isinstance(distribution, ClusterDraws)
        self.whole_clusters = sample.treats_whole_clusters or (
            isinstance(distribution, ClusterDraws)
            and bool(np.isin(distribution.rates, (0, 1)).all())
        )
        self._two_stage &= not self.whole_clusters
        self._chances = np.zeros(len(sample))
        self._chances[sample.eligible] = distribution.own_chances(np.flatnonzero(sample.eligible))

    @property
    def treatable(self) -> Bools:
        """(units,) Those whose `own` treatment would change if everyone were treated."""
        sample = self._sample
        return (sample.treatable > 0)[sample.cluster] if self.whole_clusters else sample.eligible

    @cached_property
    def own(self) -> Floats:
        sample = self._sample
        surprise, sizes = sample.treatment - self._chances, np.maximum(sample.treatable, 1)
        if self.whole_clusters:
            return (sample.total(surprise) / sizes)[sample.cluster]
        if self._two_stage:
            return sample.treatment - (sample.treated / sizes)[sample.cluster] * sample.eligible
        return surprise

    @property
    def strata(self) -> Ints:
        """(units,)"""
        sample, distribution = self._sample, self._distribution
        if (arms := sample.assigned_arms) is not None:
            return arms.stratum[sample.cluster]
        return 1 + distribution.stratum if isinstance(distribution, Lottery) else 0 * sample.cluster

    @cached_property
    def _links(self) -> tuple[Ints, Floats, Floats]:
        """(links,) The unit, its peer's treatment less the expected one, and the peer's
        distance."""
        sample, draws, arms = self._sample, self._distribution, self._sample.assigned_arms
        assert sample.links is not None and sample.distances is not None
        unit = np.repeat(np.arange(len(sample), dtype=np.int32), np.diff(sample.links.indptr))
        peer = sample.links.indices
        surprise, inside = (
            (sample.treatment - self._chances)[peer],
            sample.cluster[unit] == sample.cluster[peer],
        )
        if self._two_stage and isinstance(draws, ClusterDraws):
            if arms is not None:
                # One of the stratum's places is known to be taken.
                rivals = (draws.places.sum(axis=1) - 1)[peer]
                taken = draws.rates[peer, arms.of_cluster[sample.cluster[unit]]]
                shift = (self._chances[peer] - taken) / np.maximum(rivals, 1)
                surprise -= shift * (draws.stratum[unit] == draws.stratum[peer])
            surprise[inside] = self.own[peer[inside]]
        kept = sample.eligible[peer] & ~(inside & self.whole_clusters)
        return unit[kept], surprise[kept], sample.distances[kept]

    def rings(self, radii: Floats) -> tuple[Floats, Floats]:
        """(rings, units) The recentred number treated in each, and the number who could be."""
        (unit, surprise, distances), count = self._links, len(self._sample)
        places = np.searchsorted(radii, distances) * count + unit
        treated, peers = (
            np.bincount(places, each, (len(radii) + 1) * count).reshape(-1, count)[:-1]
            for each in (surprise, None)
        )
        return treated, peers
