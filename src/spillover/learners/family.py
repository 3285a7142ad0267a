"""A family: one method at several settings, which share the work of fitting."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spillover.base.arrays import Bools, Floats, Ints
from spillover.learners.matrix import varies

Predictor = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Task:
    """Features (rows, columns) with no gaps, and a target (rows,).

    With `has_treatment`, the first column is the unit's own treatment.
    """

    features: Floats
    target: Floats
    has_treatment: bool

    @cached_property
    def binary(self) -> bool:
        return bool(np.isin(self.target, (0, 1)).all())

    @cached_property
    def _feature_scale(self) -> tuple[Floats, Floats]:
        spread = np.where(varies(self.features), self.features.std(axis=0), np.inf)
        return self.features.mean(axis=0), spread

    def standardise(self, features: Floats) -> Floats:
        centre, spread = self._feature_scale
        return (features - centre) / spread

    @cached_property
    def standard_features(self) -> Floats:
        return self.standardise(self.features)

    @cached_property
    def target_scale(self) -> tuple[float, float]:
        if self.binary:
            return 0.0, 1.0
        return float(self.target.mean()), float(self.target.std()) or 1.0


class Learner(ABC):
    """Works on standardised features and target, so that settings suit data in any units.

    Whatever depends on the features alone (a spline basis, histogram bins) is made once, and serves
    every inner fold and the final fit.
    """

    candidates: Sequence[str] = ("",)

    def __init__(self, task: Task, seed: int) -> None:
        self.task, self.seed = task, seed
        self.centre, self.spread = task.target_scale

    @cached_property
    def target(self) -> Floats:
        return (self.task.target - self.centre) / self.spread

    @cached_property
    def inputs(self) -> Floats:
        return self.expand(self.task.standard_features)

    def expand(self, standard: Floats) -> Floats:
        return standard

    def encode(self, features: Floats) -> Floats:
        """New features in the form of `inputs`."""
        return self.expand(self.task.standardise(features))

    @abstractmethod
    def fit(self, rows: Ints, wanted: Bools) -> Predictor:
        """Fit to `rows`. The predictor maps inputs to (rows, wanted candidates)."""


class Mean(Learner):
    def fit(self, rows: Ints, wanted: Bools) -> Predictor:
        mean = self.target[rows].mean()
        return lambda inputs: np.full((len(inputs), 1), mean)
