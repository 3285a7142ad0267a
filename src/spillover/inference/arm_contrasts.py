"""Contrasts of a trial's arms: those that a study names, and a factorial's own."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from spillover.base.arrays import Floats, Ints
from spillover.base.errors import InputError
from spillover.data.sample.arms import Arms, find_arm
from spillover.inference.contrasts import Contrast, Side
from spillover.inference.effects import MEANS
from spillover.inference.estimates import Estimates, Scale


class Pair(NamedTuple):
    """Two averages of arms, as (arms,) weights that add up to 1, and their comparison's factor."""

    factor: float
    first: Floats
    second: Floats


class Named(NamedTuple):
    """A sum of comparisons. On a relative scale, an interaction is so a ratio of ratios."""

    name: str
    pairs: list[Pair]

    @property
    def has_ratio(self) -> bool:
        return all(abs(abs(pair.factor) - 1) < 1e-3 for pair in self.pairs)


def listed_contrasts(arms: Arms, listed: Mapping[str, Mapping[str, float]]) -> Iterator[Named]:
    for name, given in listed.items():
        key, weights = f"policy.contrasts.{name}", np.zeros(len(arms.labels))
        places = [find_arm(arms, arm, key) for arm in given]
        if len(set(places)) < len(places):
            raise InputError(f"{key}: one arm is named twice.")
        weights[places] = list(given.values())
        first, second = np.maximum(weights, 0), np.maximum(-weights, 0)
        size = (first.sum() + second.sum()) / 2
        yield Named(name, [Pair(size, first / first.sum(), second / second.sum())])


def factorial_contrasts(arms: Arms, factors: Sequence[str], reference: int) -> Iterator[Named]:
    """Each level against the reference arm's, averaged equally over the other factors."""
    pattern = ", ".join(f"{re.escape(name)}=(.*)" for name in factors)
    levels = np.array([re.findall(f"^{pattern}$", label, re.DOTALL)[0] for label in arms.labels])
    base = levels[reference]
    others = [sorted(set(column) - {own}) for column, own in zip(levels.T, base, strict=True)]
    sizes = [1 + len(each) for each in others]
    for name in (name for name, size in zip(factors, sizes, strict=True) if size == 1):
        raise InputError(f"design.column: '{name}' never varies, so it is no factor. Remove it.")
    if len(levels) < np.prod(sizes):
        raise InputError(
            f"design.column: only {len(levels)} of the {np.prod(sizes)} combinations are among the "
            "analysed clusters, so the main effects are not defined. Name one column of arms, such "
            f"as one from 'sample.derive: {{arm: \"{', '.join(factors)}\"}}', and write the "
            "comparisons in policy.contrasts."
        )

    def average(chosen: tuple[int, ...], values: Sequence[str]) -> Floats:
        inside = (levels[:, chosen] == values).all(axis=1)
        return inside / inside.sum()

    for order in range(1, len(factors) + 1):
        for chosen in combinations(range(len(factors)), order):
            for values in product(*(others[at] for at in chosen)):
                own = list(zip(chosen, values, strict=True))
                pairs = []
                for rest in product(*((value, base[at]) for at, value in own[1:])):
                    sign = (-1) ** sum(a != b for a, b in zip(rest, values[1:], strict=True))
                    ends = (average(chosen, [end, *rest]) for end in (values[0], base[chosen[0]]))
                    pairs.append(Pair(sign, *ends))
                names = (factors[at] + f"={value}" * (sizes[at] > 2) for at, value in own)
                yield Named(" × ".join(names), pairs)


def _side(weights: Floats, starts: Ints) -> Side:
    """From (rows, arms) weights on the means that begin at `starts` (rows,)."""
    order = np.argsort(weights == 0, axis=1, kind="stable")[:, : (weights != 0).sum(axis=1).max()]
    own = np.take_along_axis(weights, order, axis=1)
    return Side(starts[:, None] + np.where(own == 0, order[:, :1], order), own)


def of_means(named: Sequence[Named], means: Estimates, scale: Scale) -> Estimates:
    """A row for each contrast of each of the three means."""
    width = len(means) // 3
    rows = list(product(named, MEANS))
    owned = [(at, pair) for at, (each, _) in enumerate(rows) for pair in each.pairs]
    starts = np.array([MEANS[rows[at][1]] * width + 1 for at, _ in owned])
    first = _side(np.array([pair.first for _, pair in owned]), starts)
    second = _side(np.array([pair.second for _, pair in owned]), starts)
    factors = np.zeros((len(rows), len(owned)))
    factors[[at for at, _ in owned], range(len(owned))] = [pair.factor for _, pair in owned]
    labels = {
        "contrast": np.array([each.name for each, _ in rows]),
        "effect": np.array([effect for _, effect in rows]),
        "policy": np.zeros(len(rows), dtype=np.int64),
    }
    sums = _side(factors, labels["policy"])
    pairs = Contrast({}, first, second, scale).of(means)
    found = Contrast(labels, sums, Side.of(sums.rows[:, 0], 0)).of(pairs)
    gradients = {variance: own.merged() for variance, own in found.gradients.items()}
    return replace(found, gradients=gradients, scale=scale)
