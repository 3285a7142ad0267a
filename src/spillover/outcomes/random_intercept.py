"""The linear model with a random intercept, by maximum likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from spillover.base.arrays import Floats, Ints
from spillover.base.errors import InputError

_LARGEST_RATIO = 1e10


@dataclass(frozen=True)
class LinearFit:
    """`influence` (clusters, coefficients) allows for the variances' being estimated too."""

    coefficients: Floats
    cluster_variance: float
    residual_variance: float
    log_likelihood: float
    influence: Floats


class RandomIntercept:
    """`matrix` (rows, coefficients) and `target` (rows,) are sorted into clusters of `sizes`.

    The likelihood splits into deviations from cluster means, with the residual variance, and the
    means themselves, whose variance times the size is `residual + size * cluster`.
    """

    def __init__(self, matrix: Floats, target: Floats, sizes: Ints) -> None:
        self.sizes, self._starts = sizes, np.cumsum(sizes) - sizes
        joint = np.column_stack([matrix, target])
        self._means = np.add.reduceat(joint, self._starts) / sizes[:, None]
        self._within = joint - np.repeat(self._means, sizes, axis=0)
        self._within_gram = self._within.T @ self._within
        self._distinct, self._counts = np.unique(sizes, return_counts=True)
        groups = [self._means[sizes == size] for size in self._distinct]
        self._between_grams = np.array([group.T @ group for group in groups])

    def _profile(self, ratio: float) -> tuple[Floats, float, float, float]:
        """At a ratio of the variances: coefficients, residual variance, likelihood, its slope."""
        rows = self.sizes.sum()
        shrunk = self._distinct / (1 + ratio * self._distinct)
        gram = self._within_gram + np.einsum("s,sij->ij", shrunk, self._between_grams)
        coefficients = np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
        contrast = np.append(-coefficients, 1.0)
        variance = max(contrast @ gram @ contrast / rows, 1e-300)
        log_determinant = self._counts @ np.log1p(ratio * self._distinct)
        likelihood = -0.5 * (rows * (np.log(2 * np.pi * variance) + 1) + log_determinant)
        between = self._between_grams @ contrast @ contrast
        slope = 0.5 * (shrunk**2 @ between / variance - self._counts @ shrunk)
        return coefficients, variance, likelihood, slope

    def _best_ratio(self) -> float:
        if self.sizes.max() == 1:
            return 0.0
        grid = np.r_[0.0, np.geomspace(1e-2, 1e2, 5), _LARGEST_RATIO**0.5, _LARGEST_RATIO]
        slopes = np.array([self._profile(ratio)[3] for ratio in grid])
        if slopes[-1] > 0:
            raise InputError(
                "the outcome does not vary within clusters once the terms are allowed for, so a "
                "random-intercept model cannot be fitted. Use the crossfit estimator"
            )
        peaks = [0.0] if slopes[0] <= 0 else []
        for at in np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0)):
            peaks.append(brentq(lambda r: self._profile(r)[3], grid[at], grid[at + 1], rtol=1e-10))
        return max(peaks, key=lambda ratio: self._profile(ratio)[2])

    def fit(self) -> LinearFit:
        coefficients, variance, *_ = self._profile(0.0)
        if variance < 1e-14:
            # An exact fit has no estimation error.
            return LinearFit(coefficients, 0.0, 0.0, np.nan, np.zeros_like(self._means[:, :-1]))
        ratio = self._best_ratio()
        coefficients, variance, likelihood, _ = self._profile(ratio)
        _, scores, hessian = self.derivatives(np.r_[coefficients, variance, ratio * variance])
        # On the boundary, the cluster variance stays at zero under small changes to the data.
        free = len(coefficients) + (2 if ratio > 0 else 1)
        influence = np.linalg.solve(-hessian[:free, :free], scores[:, :free].T).T
        influence = influence[:, : len(coefficients)]
        return LinearFit(coefficients, ratio * variance, variance, likelihood, influence)

    def derivatives(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """Each cluster's log-likelihood and score, and the total Hessian.

        `parameters` holds the coefficients, the residual variance and the cluster variance.
        """
        sizes, (residual, cluster) = self.sizes, parameters[-2:]
        contrast = np.append(-parameters[:-2], 1.0)
        deviation, mean = self._within @ contrast, self._means @ contrast
        within, means = self._within[:, :-1], self._means[:, :-1]
        squares = np.add.reduceat(deviation**2, self._starts)
        products = np.add.reduceat(within * deviation[:, None], self._starts)
        total = residual + sizes * cluster
        between = sizes * mean**2
        likelihood = -0.5 * (
            sizes * np.log(2 * np.pi)
            + (sizes - 1) * np.log(residual)
            + np.log(total)
            + squares / residual
            + between / total
        )
        # The derivative of `total` in the two variances.
        chain = np.column_stack([np.ones(len(sizes)), sizes])
        variance_scores = chain * (0.5 * (between / total**2 - 1 / total))[:, None]
        variance_scores[:, 0] += 0.5 * (squares / residual**2 - (sizes - 1) / residual)
        scores = products / residual + means * (sizes * mean / total)[:, None]
        corner = -self._within_gram[:-1, :-1] / residual - (means.T * (sizes / total)) @ means
        edge = -(means.T * (sizes * mean / total**2)) @ chain
        edge[:, 0] -= products.sum(axis=0) / residual**2
        variances = (chain.T * (0.5 / total**2 - between / total**3)) @ chain
        variances[0, 0] += np.sum(0.5 * (sizes - 1) / residual**2 - squares / residual**3)
        hessian = np.block([[corner, edge], [edge.T, variances]])
        return likelihood, np.hstack([scores, variance_scores]), hessian
