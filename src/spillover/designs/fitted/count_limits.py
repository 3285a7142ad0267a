"""Rules that might have limited the number treated: a cap, or places that are always filled."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from spillover.base.arrays import Floats, Ints


class Limit(NamedTuple):
    """`counts` (clusters,) is each one's limit, by a rule with that many fitted `parameters`."""

    counts: Ints
    parameters: int


def upper_limits(sizes: Ints, treated: Ints, groups: Ints) -> Iterator[Limit]:
    """The tightest cap of each form that the data obey. All three arrays are (clusters,).

    The forms are a number, a share of the size, a straight line in it (a share that is rounded
    up, for example), and a number for each of `groups`.
    """
    most = np.zeros(groups.max() + 1, dtype=np.int64)
    np.maximum.at(most, groups, treated)
    rules = [
        (np.full(len(sizes), treated.max()), 1),
        (sizes * (treated / sizes).max(), 1),
        (_line_above(sizes, treated), 2),
        (most[groups], len(np.unique(groups[most[groups] < sizes]))),
    ]
    seen = [sizes]
    for values, parameters in sorted(rules, key=lambda rule: rule[1]):
        counts = np.clip(np.floor(values + 1e-6).astype(np.int64), treated, sizes)
        if not any(np.array_equal(counts, other) for other in seen):
            seen.append(counts)
            yield Limit(counts, parameters)


def lower_limits(sizes: Ints, treated: Ints, groups: Ints) -> Iterator[Limit]:
    """A least number treated is a cap on the untreated."""
    for untreated, parameters in upper_limits(sizes, sizes - treated, groups):
        yield Limit(sizes - untreated, parameters)


def _line_above(sizes: Ints, counts: Ints) -> Floats:
    """(clusters,) The line in size, lowest on average, that no count but zero lies above."""
    if not (some := counts > 0).any():
        return np.zeros(len(sizes))
    points = np.unique(np.column_stack([np.ones_like(sizes), sizes, counts])[some], axis=0)
    cost, bounds = [1, sizes[some].mean()], [(None, None), (0, 1)]
    intercept, slope = linprog(cost, -points[:, :2], -points[:, 2], bounds=bounds).x
    return intercept + slope * sizes
