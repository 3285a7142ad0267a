"""A fixed number win in each stratum, so a group's count is a sum of hypergeometric ones."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from spillover.base.arrays import Floats, Ints, log_choose
from spillover.distributions.interface import AssignmentDistribution, Counts


def hypergeometric(entrants: int, winners: int, drawn: int) -> Floats:
    won = np.arange(max(0, drawn - entrants + winners), min(drawn, winners) + 1)
    # Ratios of neighbouring terms keep the digits that factorials of a large pool would lose.
    ratios = np.log(winners - won[:-1]) - np.log(entrants - winners - drawn + won[1:])
    logs = np.r_[0.0, np.cumsum(ratios)] + log_choose(drawn, won)
    table = np.zeros(drawn + 1)
    table[won] = np.exp(logs - logs.max())
    return table / table.sum()


@dataclass(frozen=True, eq=False)
class Lottery(AssignmentDistribution):
    """Each unit's `stratum`, with that stratum's numbers of `entrants` and `winners`."""

    stratum: Ints
    entrants: Ints
    winners: Ints

    def _of_group(self, units: Ints) -> tuple[Floats, Floats]:
        """P(T), and (strata, 2, n) the joint table of a member of each of the group's strata."""
        _, firsts, drawn = np.unique(self.stratum[units], return_index=True, return_counts=True)
        pools = zip(self.entrants[units[firsts]], self.winners[units[firsts]], drawn, strict=True)
        parts = [hypergeometric(*pool) for pool in pools]
        before = list(accumulate(parts, np.convolve, initial=np.ones(1)))
        after = list(accumulate(parts[::-1], np.convolve, initial=np.ones(1)))[-2::-1]
        joint = []
        for part, first, last in zip(parts, before, after, strict=False):
            rest, share = np.convolve(first, last), np.linspace(0, 1, len(part))
            own = (part * (1 - share))[:-1], (part * share)[1:]
            joint.append([np.convolve(rest, each) for each in own])
        return before[-1], np.array(joint)

    def _distinct(self, members: Ints) -> tuple[Floats, Floats, Ints, Ints]:
        """Tables for each mix of strata, with each group's row of one and member's of the other."""
        strata = self.stratum[members]
        _, firsts, mix = np.unique(np.sort(strata, axis=1), True, True, axis=0)
        totals, joints = zip(*map(self._of_group, members[firsts]), strict=True)
        keys = mix.reshape(-1, 1) * (self.stratum.max() + 1) + strata
        place = np.unique(keys, return_inverse=True)[1].reshape(members.shape)
        return np.array(totals), np.concatenate(joints), mix.ravel(), place

    def tables(self, members: Ints, first: int) -> Counts:
        totals, joints, mix, place = self._distinct(members)
        return Counts(totals[mix], joints[place[:, :first]])

    def observed(self, members: Ints, treated: Ints) -> Counts:
        totals, joints, mix, place = self._distinct(members)
        count = treated.sum(axis=1)
        with np.errstate(divide="ignore"):
            own = np.log(joints[place, treated, count[:, None] - treated])
            return Counts(np.log(totals[mix, count]), own)

    def own_given_peers(self, members: Ints, treated: Ints) -> Floats:
        keys = np.arange(len(members))[:, None] * (self.stratum.max() + 1) + self.stratum[members]
        part = np.unique(keys, return_inverse=True)[1].reshape(members.shape)
        won, drawn = np.bincount(part.ravel(), treated.ravel()), np.bincount(part.ravel())
        left = self.entrants[members] - drawn[part] + 1
        return (self.winners[members] - won[part] + treated) / left

    def propensity(self, units: Ints) -> Floats:
        return self.winners[units] / np.maximum(self.entrants[units], 1)
