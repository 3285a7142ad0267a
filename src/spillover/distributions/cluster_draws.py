"""Clusters draw an arm, and their units are then drawn; for groups that span several clusters."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import xlog1py, xlogy

from spillover.base.arrays import Floats, Ints, log_choose
from spillover.distributions.interface import AssignmentDistribution, Counts
from spillover.distributions.lottery import hypergeometric


@dataclass(frozen=True, eq=False)
class ClusterDraws(AssignmentDistribution):
    """Each unit's `cluster` has `size` eligible units, and would treat `rates` (units, arms) of
    them.

    `places` (units, arms) counts its `stratum`'s clusters in each arm, which are dealt without
    replacement; or, if not `fixed_arms`, it holds their chances. With `fixed_counts`, a rate is met
    by a lottery, and a fraction of a unit by rounding at random. Joint chances are for a group's
    first member only.
    """

    cluster: Ints
    stratum: Ints
    size: Ints
    places: Floats
    rates: Floats
    fixed_arms: bool
    fixed_counts: bool

    def _given_arm(self, unit: int, drawn: int) -> Floats:
        """(arms, drawn + 1) The number treated among `drawn` of a cluster's units."""
        count, rates, size = np.arange(drawn + 1), self.rates[unit][:, None], int(self.size[unit])
        if not self.fixed_counts:
            return np.exp(
                log_choose(drawn, count) + xlogy(count, rates) + xlog1py(drawn - count, -rates)
            )
        found = []
        for winners in np.round(rates[:, 0] * size, 9):
            whole, part = int(winners), winners % 1
            more = hypergeometric(size, whole + 1, drawn) if part else 0.0
            found.append((1 - part) * hypergeometric(size, whole, drawn) + part * more)
        return np.array(found)

    def _of_stratum(self, places: Floats, tables: list[Floats]) -> Floats:
        """Sums over the arms of several clusters, keeping apart only how many each arm has left."""
        states = {tuple(places): np.ones(1)}
        for table in tables:
            later: dict[tuple[float, ...], Floats] = defaultdict(lambda: np.zeros(1))
            for left, so_far in states.items():
                for arm in np.flatnonzero(left):
                    after = tuple(n - (k == arm and self.fixed_arms) for k, n in enumerate(left))
                    later[after] = later[after] + left[arm] / sum(left) * np.convolve(
                        so_far, table[arm]
                    )
            states = later
        return np.sum(list(states.values()), axis=0)

    def _of_group(self, units: Ints, tables: dict[tuple[int, int], Floats]) -> Floats:
        """(own treatments, n) The first member's treatment, with the others' count."""
        _, firsts, drawn = np.unique(self.cluster[units], return_index=True, return_counts=True)
        strata, rest = defaultdict(list), np.ones(1)
        for first, count in sorted(zip(firsts, drawn, strict=True)):
            if (key := (self.cluster[units[first]], count)) not in tables:
                tables[key] = self._given_arm(units[first], count)
            strata[self.stratum[units[first]]].append((units[first], tables[key]))
        (own, table), *beside = strata.pop(self.stratum[units[0]])
        for others in strata.values():
            found = self._of_stratum(self.places[others[0][0]], [each for _, each in others])
            rest = np.convolve(rest, found)
        share = np.linspace(0, 1, table.shape[1])
        sides = (table * (1 - share))[:, :-1], (table * share)[:, 1:]
        near = (
            self._of_stratum(self.places[own], [side, *(t for _, t in beside)]) for side in sides
        )
        return np.array([np.convolve(each, rest) for each in near])

    @cached_property
    def _tabled(self) -> dict[tuple[int, bytes], Counts]:
        return {}

    def tables(self, members: Ints, first: int) -> Counts:
        if (key := (len(members), members.tobytes())) not in self._tabled:
            self._tabled[key] = self._tables(members)
        return self._tabled[key]

    def own_chances(self, units: Ints) -> Floats:
        return self.propensity(units)

    def _tables(self, members: Ints) -> Counts:
        keys = np.column_stack(
            [self.cluster[members[:, 0]], np.sort(self.cluster[members], axis=1)]
        )
        _, firsts, mix = np.unique(keys, True, True, axis=0)
        known: dict[tuple[int, int], Floats] = {}
        joint = np.array([self._of_group(units, known) for units in members[firsts]])[mix.ravel()]
        total = np.pad(joint[:, 0], [(0, 0), (0, 1)]) + np.pad(joint[:, 1], [(0, 0), (1, 0)])
        return Counts(total, joint[:, None])

    def observed(self, members: Ints, treated: Ints) -> Counts:
        (total, joint), count = self.tables(members, 1), treated.sum(axis=1)
        groups, own = np.arange(len(members)), treated[:, 0]
        with np.errstate(divide="ignore"):
            return Counts(np.log(total[groups, count]), np.log(joint[groups, :, own, count - own]))

    def own_given_peers(self, members: Ints, treated: Ints) -> Floats:
        raise NotImplementedError("which peers were treated is checked only within clusters")

    def propensity(self, units: Ints) -> Floats:
        places = self.places[units]
        return (places * self.rates[units]).sum(axis=1) / places.sum(axis=1)
