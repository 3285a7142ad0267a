"""Maximum likelihood for the logistic model, without or with a cluster intercept."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from spillover.base.arrays import Floats, Ints
from spillover.designs.fitted.quadrature import NODES, Derivatives, MixedLikelihood

ITERATIONS = 25
LARGEST_SD = 10.0
_ROUGH_NODES = 7


class NoMaximum(Exception):
    """Newton's method did not settle. `step` is the direction in which it was still moving."""

    def __init__(self, parameters: Floats, step: Floats) -> None:
        super().__init__("the fit did not converge")
        self.parameters, self.step = parameters, step


@dataclass(frozen=True)
class LogisticFit:
    """`influence` (clusters, coefficients + 1) has a last column for `sd`, zero if that is 0."""

    coefficients: Floats
    sd: float
    at_maximum: Derivatives
    influence: Floats


def _maximise(
    objective: Callable[[Floats], Derivatives], start: Floats, tolerance: float
) -> tuple[Floats, Derivatives]:
    parameters, current = start, objective(start)
    step = np.zeros_like(start)
    for _ in range(ITERATIONS):
        # Taking the curvatures' sizes makes the step go uphill even where it is not concave.
        curvatures, axes = np.linalg.eigh(-current.hessian)
        step = axes @ (axes.T @ current.scores.sum(axis=0) / np.maximum(np.abs(curvatures), 1e-12))
        if np.abs(step).max() < tolerance and curvatures.min() > 0:
            return parameters, current
        step = step / max(1.0, np.abs(step).max() / 5)
        height = current.log_likelihood.sum()
        for length in 0.5 ** np.arange(12):
            trial = objective(parameters + length * step)
            # The allowance is for the quadrature's own error.
            if trial.log_likelihood.sum() >= height - 1e-5 * (1 + abs(height)):
                parameters, current = parameters + length * step, trial
                break
        else:
            break
    raise NoMaximum(parameters, step)


def _plain(matrix: Floats, target: Floats, starts: Ints, coefficients: Floats) -> Derivatives:
    linear = matrix @ coefficients
    propensity = expit(linear)
    return Derivatives(
        np.add.reduceat(target * linear - np.logaddexp(0, linear), starts),
        np.add.reduceat(matrix * (target - propensity)[:, None], starts),
        -(matrix.T * (propensity * (1 - propensity))) @ matrix,
    )


def fit_logistic(matrix: Floats, target: Floats, sizes: Ints, mixed: bool) -> LogisticFit:
    """`matrix` has orthogonal columns of unit variance, so one tolerance suits them all."""
    starts = np.cumsum(sizes) - sizes
    plain = partial(_plain, matrix, target, starts)
    coefficients, at = _maximise(plain, np.zeros(matrix.shape[1]), 1e-8)
    propensity = expit(matrix @ coefficients)
    residual = np.add.reduceat(target - propensity, starts)
    variance = np.add.reduceat(propensity * (1 - propensity), starts)
    # Twice the score for the intercepts' variance at zero. If it is negative, zero is the maximum.
    excess = np.sum(residual**2 - variance)
    if not mixed or sizes.max() == 1 or excess <= 1e-8 * variance.sum():
        influence = np.linalg.solve(-at.hessian, at.scores.T).T
        pad = partial(np.pad, pad_width=[(0, 0), (0, 1)])
        return LogisticFit(coefficients, 0.0, at._replace(scores=pad(at.scores)), pad(influence))
    pairs = np.sum(variance**2) - np.sum((propensity * (1 - propensity)) ** 2)
    sd = float(np.clip(np.sqrt(excess / pairs), 0.02, 2.0))
    start = np.append(coefficients * np.sqrt(1 + 0.2 * sd**2), sd)
    likelihood = MixedLikelihood(matrix, target, sizes)
    if sd < 1:
        # A few nodes bring a small intercept most of the way, at a fraction of the cost.
        with suppress(NoMaximum):
            rough = partial(likelihood, nodes=_ROUGH_NODES, hessian=True)
            start, at = _maximise(rough, start, 1e-3)
            start = start - np.linalg.solve(at.hessian, at.scores.sum(axis=0))
    parameters, at = _maximise(partial(likelihood, nodes=NODES, hessian=True), start, 1e-6)
    if abs(parameters[-1]) > LARGEST_SD:
        raise NoMaximum(parameters, np.zeros_like(parameters))
    influence = np.linalg.solve(-at.hessian, at.scores.T).T
    # The likelihood is even in sd.
    for columns in (influence, at.scores):
        columns[:, -1] *= np.sign(parameters[-1])
    return LogisticFit(parameters[:-1], abs(parameters[-1]), at, influence)
