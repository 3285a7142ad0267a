"""Sums of one-variable splines: unpenalised regression splines, and a penalised additive model."""

from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

from spillover.base.arrays import Bools, Floats, Ints
from spillover.learners.family import Learner, Predictor
from spillover.learners.linear import JITTER, fit_path, least_squares, quadratic


class _SplineBasis:
    """B-splines with knots at quantiles. A column with few values enters as it is."""

    def __init__(self, standard: Floats, degree: int, intervals: int) -> None:
        self.splines: list[BSpline | None] = []
        for column in standard.T:
            breaks = np.unique(np.quantile(column, np.linspace(0, 1, intervals + 1)).round(9))
            if len(np.unique(column[:5000].round(9))) <= degree + 1 or len(breaks) < 2:
                self.splines.append(None)
            else:
                knots = np.pad(breaks, degree, mode="edge")
                self.splines.append(BSpline(knots, np.eye(len(knots) - degree - 1), degree))

    def __call__(self, standard: Floats) -> Floats:
        blocks = []
        for column, spline in zip(standard.T, self.splines, strict=True):
            if spline is None:
                blocks.append(column[:, None])
            else:
                # Patterns repeat each unit's covariates, so evaluate each run of equal values once.
                fresh = np.r_[True, column[1:] != column[:-1]]
                values = spline(np.clip(column[fresh], spline.t[0], spline.t[-1]))
                blocks.append(values[np.cumsum(fresh) - 1])
        return np.hstack(blocks)

    def roughness(self) -> Floats:
        """The penalty on changes of slope between coefficients; it is zero for straight lines."""
        blocks = []
        for spline in self.splines:
            if spline is None:
                blocks.append(np.zeros((1, 1)))
                continue
            places = np.convolve(spline.t[1:-1], np.ones(spline.k) / spline.k, mode="valid")
            slopes = np.diff(np.eye(len(places)), axis=0) / np.diff(places)[:, None]
            bends = np.diff(slopes, axis=0) * np.diff(places).mean()
            blocks.append(bends.T @ bends)
        return block_diag(*blocks)


class PolynomialSplines(Learner):
    shapes = ((1, 2), (2, 2), (3, 3))
    candidates = tuple(f"degree {degree}, {pieces} pieces" for degree, pieces in shapes)

    @cached_property
    def _bases(self) -> list[_SplineBasis]:
        return [_SplineBasis(self.task.standard_features, *shape) for shape in self.shapes]

    def expand(self, standard: Floats) -> Floats:
        blocks = [basis(standard) for basis in self._bases]
        self._block = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        return np.hstack(blocks)

    def fit(self, rows: Ints, wanted: Bools) -> Predictor:
        inputs, target = self.inputs[rows], self.target[rows]
        masks = [self._block == index for index in np.flatnonzero(wanted)]
        fits = [least_squares(inputs[:, mask], target, self.task.binary) for mask in masks]
        return lambda new: np.hstack([f(new[:, m]) for f, m in zip(fits, masks, strict=True)])


class Additive(Learner):
    smoothing = np.array([30.0, 1.0])
    candidates = tuple(f"smoothing {value:g}" for value in smoothing)

    @cached_property
    def _basis(self) -> _SplineBasis:
        return _SplineBasis(self.task.standard_features, degree=3, intervals=5)

    @cached_property
    def _roughness(self) -> Floats:
        return self._basis.roughness()

    def expand(self, standard: Floats) -> Floats:
        return self._basis(standard)

    def fit(self, rows: Ints, wanted: Bools) -> Predictor:
        # A light ridge keeps sparse corners of the basis from swinging.
        ridge = (JITTER + 0.03 / len(rows)) * np.eye(len(self._roughness))
        scale = (self.target.var() if self.task.binary else 1.0) / len(rows)
        solvers = [quadratic(s * scale * self._roughness + ridge) for s in self.smoothing[wanted]]
        return fit_path(self.inputs[rows], self.target[rows], self.task.binary, solvers)
