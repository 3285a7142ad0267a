"""Linear and logistic models: plain, ridge, lasso and elastic net, each along a shared path."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit

from spillover.base.arrays import Bools, Floats, Ints
from spillover.learners.family import Learner, Predictor

# Enough to solve with collinear columns or separated classes, and too little to shrink.
JITTER = 1e-6
_NEWTON_STEPS = 25
Solver = Callable[[Floats, Floats, Floats], Floats]


def fit_path(inputs: Floats, target: Floats, binary: bool, solvers: Sequence[Solver]) -> Predictor:
    """One fit for each solver, with a free intercept; logistic by reweighted least squares.

    A solver maps (Gram matrix, moments, starting coefficients) of centred columns to coefficients.
    Least squares shares one Gram matrix; logistic fits start from the one before.
    """
    slopes = np.zeros((inputs.shape[1], len(solvers)))
    intercepts = np.zeros(len(solvers))
    slope = np.zeros(inputs.shape[1])
    rate = (target.sum() + 0.5) / (len(target) + 1)
    intercept = np.log(rate / (1 - rate)) if binary else 0.0
    system = None if binary else _normal_equations(inputs, target, None)
    for index, solve in enumerate(solvers):
        for _ in range(_NEWTON_STEPS):
            if binary:
                linear = intercept + inputs @ slope
                probability = expit(linear)
                weights = np.maximum(probability * (1 - probability), 1e-4)
                system = _normal_equations(
                    inputs, linear + (target - probability) / weights, weights
                )
            assert system is not None
            gram, moments, centre, mean = system
            before, slope = slope, solve(gram, moments, slope.copy())
            intercept = mean - centre @ slope
            # The change in deviance per row that this step is worth.
            if not binary or (slope - before) @ gram @ (slope - before) < 1e-4:
                break
        slopes[:, index], intercepts[index] = slope, intercept
    link = expit if binary else np.asarray
    return lambda new: link(intercepts + new @ slopes)


def _normal_equations(
    inputs: Floats, target: Floats, weights: Floats | None
) -> tuple[Floats, Floats, Floats, float]:
    rows = len(target)
    weights = np.ones(rows) if weights is None else weights
    total, root = weights.sum(), np.sqrt(weights)
    centre, mean = weights @ inputs / total, float(weights @ target / total)
    scaled = inputs * root[:, None]
    gram = (scaled.T @ scaled - total * np.outer(centre, centre)) / rows
    return gram, (weights * (target - mean)) @ inputs / rows, centre, mean


def quadratic(penalty: Floats) -> Solver:
    return lambda gram, moments, _: np.linalg.solve(gram + penalty, moments)


def least_squares(inputs: Floats, target: Floats, binary: bool) -> Predictor:
    return fit_path(inputs, target, binary, [quadratic(JITTER * np.eye(inputs.shape[1]))])


class Linear(Learner):
    def fit(self, rows: Ints, wanted: Bools) -> Predictor:
        return least_squares(self.inputs[rows], self.target[rows], self.task.binary)


class Ridge(Learner):
    penalties = np.array([3.0, 0.3, 0.03])
    candidates = tuple(f"penalty {penalty:g}" for penalty in penalties)

    def solver(self, penalty: float) -> Solver:
        return quadratic(penalty * np.eye(self.inputs.shape[1]))

    def fit(self, rows: Ints, wanted: Bools) -> Predictor:
        # The logistic likelihood is flatter by the target's variance; scale penalties to match.
        scale = self.target.var() if self.task.binary else 1.0
        solvers = [self.solver(scale * penalty) for penalty in self.penalties[wanted]]
        return fit_path(self.inputs[rows], self.target[rows], self.task.binary, solvers)


class Lasso(Ridge):
    penalties = np.array([0.2, 0.1, 0.05, 0.02, 0.005])
    candidates = tuple(f"penalty {penalty:g}" for penalty in penalties)
    l1_ratio = 1.0

    def solver(self, penalty: float) -> Solver:
        from sklearn.linear_model import enet_path

        def solve(gram: Floats, moments: Floats, start: Floats) -> Floats:
            # A square system with the same Gram matrix and moments stands in for the rows.
            count = len(moments)
            factor = np.linalg.cholesky(gram + JITTER * np.eye(count))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                path = enet_path(
                    np.asfortranarray(np.sqrt(count) * factor.T),
                    np.sqrt(count) * np.linalg.solve(factor, moments),
                    l1_ratio=self.l1_ratio,
                    alphas=np.array([penalty]),
                    coef_init=start,
                    precompute=False,
                    check_input=False,
                )
            return path[1][:, 0]

        return solve


class ElasticNet(Lasso):
    l1_ratio = 0.5
