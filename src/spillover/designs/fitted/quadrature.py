"""The likelihood of a logistic model with a normal cluster intercept.

The linear predictor is `matrix @ coefficients + sd * z`, with z standard normal, and z is
integrated out by Gauss–Hermite quadrature centred and scaled at each cluster's own mode.
"""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.sparse import csr_array

from spillover.base.arrays import Floats, Ints

NODES = 25
_CHUNK_ROWS = 1200


class Derivatives(NamedTuple):
    """Each cluster's log-likelihood and score in (coefficients, sd), and the total Hessian."""

    log_likelihood: Floats
    scores: Floats
    hessian: Floats


@cache
def rule(nodes: int) -> tuple[Floats, Floats]:
    """Points and weights for an expectation over the standard normal."""
    points, weights = hermegauss(nodes)
    return points, weights / np.sqrt(2 * np.pi)


def _bernoulli(linear: Floats, target: Floats, rate: float) -> tuple[Floats, Floats, Floats]:
    """Log-likelihood, its slope and information, for the chance `rate * expit(linear)`."""
    linear = np.minimum(linear, 700.0, out=linear)
    propensity = np.exp(linear)
    total = propensity + 1
    propensity /= total
    softplus = np.log(total)
    if rate == 1:
        return target * linear - softplus, target - propensity, propensity / total
    scaled = rate * propensity
    value = np.where(target == 1, np.log(rate) + linear - softplus, np.log1p(-scaled))
    damping = (1 - propensity) / (1 - scaled)
    return value, (target - scaled) * damping, scaled * (1 - propensity) * damping


class MixedLikelihood:
    """`matrix` (rows, coefficients) and `target` (rows,) are sorted into clusters of `sizes`.

    With `rate` below 1, the target is 1 with chance `rate * expit(...)`; only then is the Hessian
    unavailable.
    """

    def __init__(self, matrix: Floats, target: Floats, sizes: Ints, rate: float = 1.0) -> None:
        self._matrix, self._target, self._sizes, self._rate = matrix, target, sizes, rate
        self._cluster = np.repeat(np.arange(len(sizes)), sizes)
        self._modes = np.zeros(len(sizes))
        self._chunks = list(self._split())

    def _split(self) -> Iterator[tuple[slice, slice, csr_array, csr_array]]:
        """Pieces small enough for the cache, with matrices that sum rows within clusters."""
        ends = np.cumsum(self._sizes)
        cuts = [0, *(np.flatnonzero(np.diff(ends // _CHUNK_ROWS)) + 1), len(ends)]
        width = self._matrix.shape[1]
        for first, last in pairwise(cuts):
            rows = slice(ends[first] - self._sizes[first], ends[last - 1])
            count = rows.stop - rows.start
            bounds = np.r_[0, ends[first:last] - rows.start]
            add = csr_array((np.ones(count), np.arange(count), bounds))
            stacked = np.r_[0, (bounds[1:] + count * np.arange(width)[:, None]).ravel()]
            weighted = csr_array(
                (self._matrix[rows].T.ravel(), np.tile(np.arange(count), width), stacked)
            )
            yield slice(first, last), rows, add, weighted

    def _centre(self, fixed: Floats, sd: float) -> tuple[Floats, Floats]:
        """Each cluster's mode and scale, by Newton steps kept inside a bracket."""
        modes = self._modes
        low, high = -abs(sd) * self._sizes - 1.0, abs(sd) * self._sizes + 1.0
        for _ in range(100):
            _, slope, information = _bernoulli(
                fixed + sd * modes[self._cluster], self._target, self._rate
            )
            gradient = sd * np.bincount(self._cluster, slope) - modes
            curvature = sd**2 * np.bincount(self._cluster, information) + 1
            step = gradient / curvature
            unsettled = np.abs(step) * np.sqrt(curvature) > 1e-3
            if not unsettled.any():
                break
            low, high = np.where(gradient > 0, modes, low), np.where(gradient < 0, modes, high)
            room = np.where(gradient > 0, high - modes, modes - low)
            modes = modes + np.sign(step) * np.minimum(np.abs(step), np.maximum(room / 2, 1e-4))
        self._modes = modes + step
        return self._modes, curvature**-0.5

    def __call__(
        self, parameters: Floats, nodes: int = NODES, hessian: bool = False
    ) -> Derivatives:
        fixed, sd = self._matrix @ parameters[:-1], parameters[-1]
        modes, scales = self._centre(fixed, sd)
        points, weights = rule(nodes)
        count = len(parameters)
        values, scores = np.empty(len(modes)), np.empty((len(modes), count))
        curvature = np.zeros((count, count))
        for clusters, rows, add, weighted in self._chunks:
            sizes, matrix = self._sizes[clusters], self._matrix[rows]
            z = modes[clusters, None] + scales[clusters, None] * points
            linear = np.repeat(sd * z, sizes, axis=0) + fixed[rows, None]
            value, slope, information = _bernoulli(linear, self._target[rows, None], self._rate)
            log_mass = add @ value + 0.5 * (points**2 - z**2)
            peak = log_mass.max(axis=1)
            mass = weights * np.exp(log_mass - peak[:, None])
            total = mass.sum(axis=1)
            posterior = mass / total[:, None]
            values[clusters] = peak + np.log(total * scales[clusters])
            given_z = np.vstack([weighted @ slope, z * (add @ slope)]).reshape(count, -1, nodes)
            scores[clusters] = np.einsum("kcq,cq->ck", given_z, posterior)
            if hessian:
                # Louis's identity: the scores' posterior covariance less the expected information.
                flat = given_z.reshape(count, -1)
                curvature += (flat * posterior.ravel()) @ flat.T
                expected = information * np.repeat(posterior, sizes, axis=0)
                curvature[:-1, :-1] -= (matrix.T * expected.sum(axis=1)) @ matrix
                mixed = np.einsum("rq,rq->r", expected, np.repeat(z, sizes, axis=0)) @ matrix
                curvature[:-1, -1] -= mixed
                curvature[-1, :-1] -= mixed
                curvature[-1, -1] -= np.sum((add @ expected) * z**2)
        return Derivatives(values, scores, curvature - scores.T @ scores if hessian else curvature)


def count_moments(fixed: Floats, sd: float, rate: float, sizes: Ints) -> tuple[Floats, Floats]:
    """Each unit's marginal chance of treatment, and the variance of each cluster's count."""
    starts = np.cumsum(sizes) - sizes
    propensity, square = np.zeros(len(fixed)), np.zeros(len(sizes))
    against = np.exp(np.minimum(-fixed, 600.0))
    for point, weight in zip(*rule(NODES if sd else 1), strict=True):
        given = rate / (1 + against * np.exp(-sd * point))
        propensity += weight * given
        mean = np.add.reduceat(given, starts)
        square += weight * (mean**2 + np.add.reduceat(given * (1 - given), starts))
    return propensity, square - np.add.reduceat(propensity, starts) ** 2
