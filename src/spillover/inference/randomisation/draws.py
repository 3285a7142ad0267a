"""The assignments that a design could have made: all of them, or some at random."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, combinations
from math import comb

import numpy as np
from scipy.special import softmax, xlog1py, xlogy

from spillover.base.arrays import Bools, Floats, Ints

_VALUES_AT_ONCE = 250_000
# The statistic's distribution is kept in bins of this width, the last of which hold its tails.
_EDGES = np.arange(-40, 41) / 5


@dataclass(frozen=True, eq=False)
class Tested:
    """`shares` has the distribution of the statistic, between `edges`."""

    statistic: float
    draws: int
    exact: bool
    p_value: float
    shares: Floats
    edges = _EDGES


class Draws(ABC):
    """`observed` (entrants,) is the assignment that was made, in the form of the others."""

    observed: np.ndarray

    @abstractmethod
    def count(self, most: int) -> int:
        """How many assignments there are; or anything over `most`."""

    @abstractmethod
    def listed(self, numbers: Ints) -> tuple[np.ndarray, Floats]:
        """(numbers, entrants) Those assignments, and their relative chances."""

    @abstractmethod
    def drawn(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """(count, entrants)"""

    def _batches(
        self, total: int, exact: bool, generator: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, Floats]]:
        step = max(1, _VALUES_AT_ONCE // len(self.observed))
        for start in range(0, total, step):
            numbers = np.arange(start, min(start + step, total))
            yield (
                self.listed(numbers)
                if exact
                else (self.drawn(len(numbers), generator), np.ones(len(numbers)))
            )

    def test(
        self, statistic: Callable[[np.ndarray], Floats], draws: int, generator: np.random.Generator
    ) -> Tested | None:
        """Two-sided. A draw that has no statistic counts as extreme; None if the real one has
        none."""
        observed, count = float(statistic(self.observed[None])[0]), self.count(draws)
        if np.isnan(observed) or count < 2:
            return None
        exact, extreme, total, shares = count <= draws, 0.0, 0.0, np.zeros(len(_EDGES) - 1)
        for assignments, chances in self._batches(min(count, draws), exact, generator):
            values = statistic(assignments)
            extreme += chances[~(np.abs(values) < abs(observed) * (1 - 1e-9))].sum()
            total += chances.sum()
            known = ~np.isnan(values)
            shares += np.histogram(
                values[known].clip(_EDGES[0], _EDGES[-1]), _EDGES, weights=chances[known]
            )[0]
        p_value = extreme / total if exact else (1 + extreme) / (1 + total)
        return Tested(observed, min(count, draws), exact, p_value, shares / total)


def _partitions(sizes: Ints) -> Ints:
    """(ways, places) Every way to deal the places into groups of these sizes, group by group."""
    ways = np.arange(sizes.sum(), dtype=np.int16 if sizes.sum() < 2**15 else np.int32)[None]
    for done, size in zip(np.cumsum(sizes) - sizes, sizes[:-1], strict=False):
        left = ways.shape[1] - done
        chosen = np.fromiter(
            chain.from_iterable(combinations(range(left), size)), ways.dtype
        ).reshape(-1, size)
        free = np.ones((len(chosen), left), dtype=bool)
        np.put_along_axis(free, chosen, False, axis=1)
        rest = np.broadcast_to(np.arange(left, dtype=ways.dtype), free.shape)[free].reshape(
            len(free), -1
        )
        kept = np.broadcast_to(np.arange(done, dtype=ways.dtype), (len(free), done))
        ways = ways[:, np.hstack([kept, done + chosen, done + rest])].reshape(-1, ways.shape[1])
    return ways


class Permutations(Draws):
    """Entrants trade places within strata. They must be sorted by stratum, and then by `label`.

    An assignment gives the entrant in each place, and each place keeps its label.
    """

    def __init__(self, stratum: Ints, label: Ints) -> None:
        self.observed, self._stratum = np.arange(len(stratum)), stratum
        self.cells = np.flatnonzero(
            (np.diff(stratum, prepend=-1) != 0) | (np.diff(label, prepend=-1) != 0)
        )
        self.sizes = np.diff(self.cells, append=len(stratum))
        self.strata = np.flatnonzero(np.diff(stratum[self.cells], prepend=-1))
        self._ways: list[Ints] = []

    def count(self, most: int) -> int:
        found = 1
        for sizes in np.split(self.sizes, self.strata[1:]):
            for left, size in zip(np.cumsum(sizes).tolist(), sizes.tolist(), strict=True):
                if (
                    min(size, left - size) > most.bit_length()
                    or (found := found * comb(left, size)) > most
                ):
                    return most + 1
        return found

    def listed(self, numbers: Ints) -> tuple[Ints, Floats]:
        self._ways = self._ways or [
            _partitions(each) for each in np.split(self.sizes, self.strata[1:])
        ]
        parts, chances = [], np.ones(len(numbers))
        for first, ways in zip(self.cells[self.strata], self._ways, strict=True):
            numbers, own = np.divmod(numbers, len(ways))
            parts.append(first + ways[own].astype(np.int64))
        return np.hstack(parts), chances

    def drawn(self, count: int, generator: np.random.Generator) -> Ints:
        return np.argsort(self._stratum + generator.random((count, len(self._stratum))), axis=1)


class Lottery(Draws):
    """A fixed number win in each `pool`. Those that are `fixed` keep their result.

    An assignment gives each entrant's treatment.
    """

    def __init__(self, pool: Ints, treated: Ints, fixed: Bools) -> None:
        self.observed, free = treated, np.flatnonzero(~fixed)
        self._order = free[np.lexsort((treated[free], pool[free]))]
        self._places = Permutations(pool[self._order], treated[self._order])
        sizes, winners = (np.bincount(pool, each) for each in (~fixed, ~fixed * treated))
        self.chances: Floats = np.where(fixed, treated, (winners / np.maximum(sizes, 1))[pool])

    def _treated(self, places: Ints) -> Ints:
        found = np.tile(self.observed, (len(places), 1))
        np.put_along_axis(found, self._order[places], self.observed[self._order], axis=1)
        return found

    def count(self, most: int) -> int:
        return self._places.count(most)

    def listed(self, numbers: Ints) -> tuple[Ints, Floats]:
        places, chances = self._places.listed(numbers)
        return self._treated(places), chances

    def drawn(self, count: int, generator: np.random.Generator) -> Ints:
        return self._treated(self._places.drawn(count, generator))


class Coins(Draws):
    """Each `cluster` draws a column of `rates` (entrants, saturations) by its `shares`, and its
    entrants are then drawn independently. Those that are `fixed` keep their result."""

    def __init__(
        self, cluster: Ints, rates: Floats, shares: Floats, treated: Ints, fixed: Bools
    ) -> None:
        self.observed, self._cluster, self._free = treated, cluster, np.flatnonzero(~fixed)
        known = np.zeros((cluster.max() + 1, len(shares)))
        np.add.at(known, cluster[fixed], self._log_chances(treated[fixed], rates[fixed]))
        self._shares = softmax(known + np.log(shares), axis=1)
        self._rates = np.where(fixed[:, None], treated[:, None], rates)
        self.chances: Floats = (self._rates * self._shares[cluster]).sum(axis=1)

    @staticmethod
    def _log_chances(treated: Ints, rates: Floats) -> Floats:
        return xlogy(treated[..., None], rates) + xlog1py(1 - treated[..., None], -rates)

    def count(self, most: int) -> int:
        return 2 ** min(len(self._free), most.bit_length())

    def listed(self, numbers: Ints) -> tuple[Ints, Floats]:
        found, free = np.tile(self.observed, (len(numbers), 1)), self._free
        found[:, free] = numbers[:, None] >> np.arange(len(free)) & 1
        logs = self._log_chances(found[:, free], self._rates[free])
        chances = np.ones(len(numbers))
        for each in np.unique(self._cluster[free]):
            chances *= np.exp(logs[:, self._cluster[free] == each].sum(axis=1)) @ self._shares[each]
        return found, chances

    def drawn(self, count: int, generator: np.random.Generator) -> Ints:
        rates = self._rates[:, 0]
        if self._shares.shape[1] > 1:
            bounds = np.cumsum(self._shares, axis=1)[:, :-1]
            drawn = (generator.random((count, len(bounds), 1)) >= bounds).sum(axis=2)
            rates = self._rates[np.arange(len(self._cluster)), drawn[:, self._cluster]]
        return 1 * (generator.random((count, len(self._cluster))) < rates)
