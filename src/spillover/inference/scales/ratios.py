"""Relative scales. Errors and intervals are those of a logarithm."""

import numpy as np

from spillover.base.arrays import Floats
from spillover.inference.estimates import Scale

# A mean of zeros may come out of a regression as a rounding error.
_ZERO = 1e-10


class Ratio(Scale):
    name, relative = "ratio", True
    needs = "both means to be positive"

    def compare(self, first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
        positive = np.minimum(first, second) > _ZERO * np.abs(first + second)
        first, second = (np.where(positive, each, np.nan) for each in (first, second))
        return np.log(first / second), 1 / first, -1 / second

    def shown(self, value: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(value)


class OddsRatio(Ratio):
    name, of_proportions = "odds_ratio", True
    needs = "an outcome that is a proportion, and both means between 0 and 1"

    def compare(self, first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
        events, others = super().compare(first, second), super().compare(1 - first, 1 - second)
        return events[0] - others[0], events[1] + others[1], events[2] + others[2]


class Effectiveness(Ratio):
    name = "effectiveness"

    def shown(self, value: Floats) -> Floats:
        return 1 - super().shown(value)
