"""Contrasts: weights on some estimates, weights on what they are compared with, and a scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from spillover.base.arrays import Floats, Ints
from spillover.inference.estimates import Estimates, Rows, Scale
from spillover.inference.scales.catalogue import DIFFERENCE
from spillover.inference.variance.interface import Gradient, Variance


class Side(NamedTuple):
    """(contrasts, terms) The rows that one side adds up. An unused term has weight 0, and repeats
    a row that the contrast does use."""

    rows: Ints
    weights: Floats

    @classmethod
    def of(cls, rows: Ints, weights: Floats | float = 1.0) -> "Side":
        """One term each."""
        return cls(rows[:, None], np.broadcast_to(weights, len(rows))[:, None] * 1.0)

    def total(self, values: Floats) -> Floats:
        """(rows, ...) -> (contrasts, ...)"""
        return np.einsum("ct,ct...->c...", self.weights, values[self.rows])


@dataclass(frozen=True, eq=False)
class Contrast:
    """Plain data. Its `second` side may refer to other estimates than its `first`."""

    labels: Mapping[str, np.ndarray]
    first: Side
    second: Side
    scale: Scale = DIFFERENCE

    def rows(self, first: Rows, second: Rows | None = None) -> Rows:
        """A contrast is withheld, or unsupported, if any part of it is."""
        sides = (first, self.first), (first if second is None else second, self.second)

        def worst(name: str, of_two: np.ufunc, count: int) -> np.ndarray:
            terms = (getattr(rows, name)[at] for rows, side in sides[:count] for at in side.rows.T)
            return reduce(of_two, terms)

        judged = 1 if self.scale.keeps_sides else 2
        return Rows(
            dict(self.labels),
            worst("withheld", np.maximum, 2),
            worst("supported", np.minimum, judged),
            worst("effective_clusters", np.minimum, judged),
        )

    def of(self, first: Estimates, second: Estimates | None = None) -> Estimates:
        sides = (first, self.first), (first if second is None else second, self.second)
        value, *slopes = self.scale.compare(*(side.total(each.value) for each, side in sides))
        gradients: dict[Variance, Gradient] = {}
        for (estimates, side), slope in zip(sides, slopes, strict=True):
            weights = (
                side.weights
                * (slope if np.isfinite(slope).all() else np.nan_to_num(slope))[:, None]
            )
            for variance, own in estimates.gradients.items():
                part = own.combined(side.rows, weights)
                gradients[variance] = part.plus(gradients.get(variance))
        kept = tuple(each.take(side.rows[:, 0]) for each, side in sides if self.scale.keeps_sides)
        rows = vars(self.rows(first, second))
        return Estimates(**rows, value=value, gradients=gradients, scale=self.scale, sides=kept)
