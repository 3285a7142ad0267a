"""Own treatment and the number of treated peers, with weights on the cluster's whole vector.

A unit with n treatable peers has 2(n + 1) exposures, numbered `own * (n + 1) + treated_peers`.
The other varieties that count peers build on this one.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.special import bdtr, bdtrc

from spillover.base import limits, thresholds
from spillover.base.arrays import Floats, Ints
from spillover.base.errors import InputError, listing
from spillover.data.neighbours.peers import peer_sum
from spillover.data.sample.units import Sample
from spillover.distributions.interface import AssignmentDistribution, Counts
from spillover.distributions.random_intercept_logit import RandomInterceptLogit
from spillover.exposures.interface import Exposures
from spillover.study.settings import Exposure


class TreatmentVector(Exposures):
    weights = "vector"

    @classmethod
    def suits(cls, sample: Sample, settings: Exposure) -> bool:
        return True

    def peer_sum(self, values: Floats) -> Floats:
        """(units,) The sum over the peers that matter to each unit."""
        return peer_sum(self.sample, values)

    def peers_by(self, codes: Ints) -> tuple[Ints, Ints, Ints]:
        """Each unit's peers by their `codes` (units,), of which -1 is left out.

        The unit, the code and the number of peers, for every pair that has any.
        """
        coded = np.flatnonzero(codes >= 0)
        own = csr_array((np.ones(len(coded)), (coded, codes[coded])), (len(codes), codes.max() + 1))
        found = coo_array(self._over_peers(own))
        some = found.data > 0
        return found.row[some], found.col[some], found.data[some].astype(np.int64)

    def _over_peers(self, columns: csr_array) -> csr_array:
        sample = self.sample
        member = csr_array((np.ones(len(sample)), (np.arange(len(sample)), sample.cluster)))
        return member @ (member.T @ columns) - columns

    @cached_property
    def treated_peers(self) -> Ints:
        return self.peer_sum(self.sample.treatment).astype(np.int64)

    @cached_property
    def counts(self) -> Ints:
        return 2 * (self.peers + 1)

    @cached_property
    def observed(self) -> Ints:
        return self.sample.treatment * (self.peers + 1) + self.treated_peers

    @property
    def cell_keys(self) -> list[Ints]:
        return [self.sample.treatable]

    @cached_property
    def layout(self) -> Ints:
        return 2 * self.peers + self.sample.eligible

    def decode(self, units: Ints, exposures: Ints) -> tuple[Ints, Ints]:
        """Own treatment and the number of treated peers."""
        return np.divmod(exposures, self.peers[units] + 1)

    def _counted(self, units: Ints, exposures: Ints) -> dict[str, Floats]:
        own, treated_peers = self.decode(units, exposures)
        return {
            "treatment": own.astype(float),
            "treated_peers": treated_peers.astype(float),
            "share_treated": treated_peers / np.maximum(self.peers[units], 1),
        }

    def features(self, units: Ints, exposures: Ints) -> dict[str, Floats]:
        counted = self._counted(units, exposures)
        share = counted["share_treated"]
        if self.settings.kind == "bins":
            return {
                "treatment": counted["treatment"],
                "up_to_half_treated": ((share > 0) & (share <= 0.5)).astype(float),
                "over_half_treated": ((share > 0.5) & (share < 1)).astype(float),
                "all_treated": (share == 1).astype(float),
            }
        seen = "treated_peers" if self.settings.kind == "count" else "share_treated"
        return {name: counted[name] for name in ("treatment", seen)}

    def factors(self, units: Ints, exposures: Ints) -> dict[str, Floats]:
        return self._counted(units, exposures) | self.features(units, exposures)

    def by_count(self, unit: int, table: Floats) -> Floats:
        """(rows, exposures) -> (rows, 2(n + 1)), for units laid out as `unit` is.

        Each result is the mean over the exposures with that own treatment and count.
        """
        return table

    def peer_table(self, units: Ints) -> Ints:
        """(units, n) The treatable peers of units that are laid out alike."""
        sample, place = self.sample, np.arange(self.peers[units[0]])
        skipped = sample.eligible[units, None] & (place >= sample.rank[units, None])
        firsts = (np.cumsum(sample.treatable) - sample.treatable)[sample.cluster[units]]
        return np.flatnonzero(sample.eligible)[firsts[:, None] + place + skipped]

    def groups(self, units: Ints) -> tuple[Ints, Ints, Ints]:
        """For units that are laid out alike: the groups whose treatments make their exposures.

        Returns the groups' members (groups, n), each unit's group, and its place there if eligible.
        """
        sample = self.sample
        clusters, group = np.unique(sample.cluster[units], return_inverse=True)
        firsts = (np.cumsum(sample.treatable) - sample.treatable)[clusters]
        places = firsts[:, None] + np.arange(sample.treatable[clusters[0]])
        return np.flatnonzero(sample.eligible)[places], group, sample.rank[units]

    def _own_groups(self, units: Ints) -> tuple[Ints, Ints, Ints]:
        """`groups`, where each unit has one of its own, in which it comes first."""
        own = units[:, None][:, : int(self.sample.eligible[units[0]])]
        return np.hstack([own, self.peer_table(units)]), np.arange(len(units)), 0 * units

    def alike(self, units: Ints, most: int = 100_000) -> Iterator[Ints]:
        """`units` in pieces that are laid out alike, of whole clusters and of about `most`."""
        order = units[np.argsort(self.layout[units], kind="stable")]
        for part in np.split(order, np.flatnonzero(np.diff(self.layout[order])) + 1):
            cluster = self.sample.cluster[part]
            piece = np.searchsorted(cluster, cluster) // most
            yield from np.split(part, np.flatnonzero(np.diff(piece)) + 1)

    def count_propensities(self, tables: Callable[[Ints, int], Counts], units: Ints) -> Floats:
        """(units, own treatments, peers + 1) From a distribution's `tables`, for units laid out
        alike."""
        members, group, place = self.groups(units)
        if self.sample.eligible[units[0]]:
            return tables(members, place.max() + 1).joint[group, place]
        total = tables(members, 0).total[group] if members.size else np.ones((len(units), 1))
        return np.stack([total, 0 * total], axis=1)

    def log_count_propensity(self, distribution: AssignmentDistribution, units: Ints) -> Floats:
        """The log chance of the own treatment and the count that each of `units` had."""
        found = np.zeros(len(units))
        for part in self.alike(units):
            members, group, place = self.groups(part)
            if members.size:
                total, joint = distribution.observed(members, self.sample.treatment[members])
                eligible = self.sample.eligible[part[0]]
                found[np.searchsorted(units, part)] = (
                    joint[group, place] if eligible else total[group]
                )
        return found

    def log_vector_propensity(self, distribution: RandomInterceptLogit, units: Ints) -> Floats:
        """The same for the whole vector of each unit's group."""
        found = np.zeros(len(units))
        for part in self.alike(units):
            members, group, _ = self.groups(part)
            if members.size:
                vector, _ = distribution.log_vectors(members, self.sample.treatment[members])
                found[np.searchsorted(units, part)] = vector[group]
        return found

    @property
    def can_table(self) -> bool:
        """Whether every unit's chance of every count can be held at once."""
        fits = 2 * (self.peers + 1).sum() <= limits.TABLED_CHANCES
        return bool(fits and self.peers.max() <= limits.TABLED_CLUSTER_SIZE)

    def at_own(self, own: int, flat: Floats, units: Ints) -> Floats:
        """A flat table's values with that own treatment, and the peers that `units` had."""
        return flat[self.starts[units] + own * (self.peers[units] + 1) + self.treated_peers[units]]

    def independent(self, units: Ints, probability: Floats) -> Floats:
        """(units, exposures) The chance of the peers' part of each, if each peer has its own."""
        table = np.ones((len(units), 1))
        for peer in probability[self.peer_table(units)].T[..., None]:
            grown = np.pad(table * (1 - peer), [(0, 0), (0, 1)])
            grown[:, 1:] += table * peer
            table = grown
        return np.tile(table, 2)

    def log_independent(self, probability: Floats, units: Ints) -> Floats:
        """The log chance of what the peers of `units`, which are whole clusters, really had."""
        own = np.where(
            self.sample.treatment[units] == 1, probability[units], 1 - probability[units]
        )
        never, cluster = own == 0, np.unique(self.sample.cluster[units], return_inverse=True)[1]
        logs = np.log(np.where(never, 1.0, own))
        found = np.bincount(cluster, logs)[cluster] - logs
        return np.where(np.bincount(cluster, never)[cluster] > never, -np.inf, found)

    def never_seen(self) -> Floats | None:
        """Numbers treated beyond a cap or a floor, or between none and all, that nobody had.

        They count only where independent draws at the same rate would have given many.
        """
        sample, many = self.sample, thresholds.CLUSTERS_EXPECTED
        limits_of = np.tile([0, np.inf, 0], (sample.clusters, 1))
        for size in np.flatnonzero(np.bincount(sample.treatable) >= many):
            alike = sample.treatable == size
            treated = sample.treated[alike]
            rate, fewest, most = treated.mean() / max(size, 1), treated.min(), treated.max()
            if fewest and len(treated) * bdtr(fewest - 1, size, rate) >= many:
                limits_of[alike, 0] = fewest
            if most < size and len(treated) * bdtrc(most, size, rate) >= many:
                limits_of[alike, 1] = most
            mixed = 1 - rate**size - (1 - rate) ** size
            limits_of[alike, 2] = len(treated) * mixed >= many and not (treated % size).any()
        if (limits_of == [0, np.inf, 0]).all():
            return None
        pieces = []
        for units, exposures in self.chunks(np.arange(len(sample))):
            treated, clusters = sum(self.decode(units, exposures)), sample.cluster[units]
            fewest, most, whole = limits_of[clusters].T
            partly = (whole > 0) & (treated > 0) & (treated < sample.treatable[clusters])
            pieces.append((treated < fewest) | (treated > most) | partly)
        return np.concatenate(pieces).astype(float)

    def check_size(self, modelled: bool) -> None:
        large = self.sample.treatable > limits.CLUSTER_SIZE
        if self.weights == "vector" and large.any():
            raise InputError(
                f"data.cluster: cluster {listing(self.sample.cluster_ids(large))} has up to "
                f"{self.sample.treatable.max():,} units, past the limit of {limits.CLUSTER_SIZE:,} "
                "for weights on its whole treatment vector. Check that column; if clusters were "
                "randomised to arms, use the arms design, and otherwise exposure.weights: count."
            )
        super().check_size(modelled)
