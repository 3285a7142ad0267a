"""Errors from each independent draw's own influence: CR2, Satterthwaite's t, and bands to match."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from spillover.base.arrays import Floats
from spillover.base.streams import stream
from spillover.estimators.means import Means
from spillover.inference.contrasts import EFFECTS, one_contrast, sides, three_means


class Influences:
    """`values` (3 means, 1 + policies, draws) has squares that add up to the variance.

    A draw is a cluster, or a matched set of them. With `small_sample`, a draw that holds the share
    h of a mean's weight has its weighted residuals divided by √(1 − h): they were measured from a
    mean that they pulled towards themselves.
    """

    def __init__(self, means: Means) -> None:
        estimand, sample = means.estimand, means.estimand.sample
        shape = (3, means.estimate.shape[1], sample.clusters)
        values, counted = np.zeros(shape), np.zeros(sample.clusters)
        residuals, shares = (np.zeros(shape if estimand.small_sample else 0) for _ in range(2))
        for index, (cell, terms) in enumerate(zip(estimand.cells, means.terms, strict=True)):
            if (found := means.influence(index, terms.rows)) is not None:
                values[..., cell.clusters] = three_means(found)
            if index in means.inside:
                counted[cell.clusters] = terms.rows[:, terms.weight_column]
                if estimand.small_sample:
                    residuals[..., cell.clusters] = three_means(means.residual(index, terms.rows))
                    totals = means.project(index, terms.rows, "totals")
                    shares[..., cell.clusters] = three_means(totals)
        self._blocks = sample.independent_sets if sample.is_matched else None
        self.values, self._shares = self._by_draw(values), None
        if estimand.small_sample:
            shares = self._by_draw(shares)
            self._shares = shares / np.maximum(shares.sum(axis=2, keepdims=True), 1e-300)
            self.values += self._by_draw(residuals) * (inflation(self._shares) - 1)
        else:
            self.values *= np.sqrt(means.correction(int(np.count_nonzero(self._by_draw(counted)))))

    def _by_draw(self, values: Floats) -> Floats:
        if self._blocks is None:
            return values
        count = len(self._blocks)
        adder = csr_array((np.ones(count), (np.arange(count), self._blocks)))
        return (values.reshape(-1, count) @ adder).reshape(*values.shape[:-1], -1)

    def of(self, effect: int) -> Floats:
        """(policies, draws)"""
        return one_contrast(self.values, effect)

    @cached_property
    def variances(self) -> Floats:
        """(EFFECTS, policies)"""
        return np.array([np.einsum("pd,pd->p", v, v) for v in map(self.of, range(len(EFFECTS)))])

    @cached_property
    def df(self) -> Floats:
        """(EFFECTS, policies) Degrees of freedom; infinite without `small_sample`."""
        if self._shares is None:
            return np.full((len(EFFECTS), self.values.shape[1] - 1), np.inf)
        return np.array([satterthwaite(*sides(self._shares, e)) for e in range(len(EFFECTS))])


def inflation(shares: Floats) -> Floats:
    """A draw with all the weight has no residual to inflate."""
    return np.where(shares < 1 - 1e-12, 1 - shares, 1.0) ** -0.5


def satterthwaite(first: Floats, second: Floats | None) -> Floats:
    """(tr G)² / ‖G‖² for one mean or a difference of two, from their shares h (policies, draws).

    G is the covariance of the draws' adjusted influences if every draw's residual mean has the same
    variance. Each mean adds A R R′ A to it, with R = I − 1h′ and A = diag(h / √(1 − h)). Means over
    the same draws then share their degrees of freedom, and means over separate ones add theirs.
    """
    parts = [_Covariance(h) for h in (first, second) if h is not None]
    trace = sum(part.diagonal.sum(axis=-1) for part in parts)
    norm = np.asarray(sum(one.inner(other) for one in parts for other in parts))
    return np.divide(trace**2, norm, out=np.full(len(first), np.nan), where=norm > 1e-300)


class _Covariance:
    """diag(a²) + a c′ + c a′, with c = a (Σh²/2 − h): no draws-by-draws matrix is ever formed."""

    def __init__(self, shares: Floats) -> None:
        self.a = shares * inflation(shares)
        self.c = self.a * ((shares**2).sum(axis=-1, keepdims=True) / 2 - shares)
        self.diagonal = self.a**2 + 2 * self.a * self.c

    def inner(self, other: "_Covariance") -> Floats:
        def dot(x: Floats, y: Floats) -> Floats:
            return (x * y).sum(axis=-1)

        crossed = dot(self.a, other.a) * dot(self.c, other.c)
        crossed += dot(self.a, other.c) * dot(self.c, other.a)
        low_rank = 2 * crossed - 4 * dot(self.a * self.c, other.a * other.c)
        return dot(self.diagonal, other.diagonal) + low_rank


def normal_deviations(values: Floats, draws: int, seed: int) -> Floats:
    """(draws, rows) |Z| for standard normals that are correlated as the rows of `values` are.

    Random signs would understate the tails with few clusters. The symmetric root does not depend
    on the clusters' order.
    """
    standard = values / np.linalg.norm(values, axis=1, keepdims=True)
    _, lengths, axes = np.linalg.svd(np.linalg.qr(standard.T, mode="r"), full_matrices=False)
    normals = stream(seed, "normal bands").standard_normal((draws, len(values)))
    return np.abs(normals @ axes.T * lengths @ axes)


def to_t(z: Floats | float, df: Floats) -> Floats:
    """The t values with the same tails as `z`."""
    finite = np.isfinite(df)
    return np.where(finite, -stdtrit(np.where(finite, df, 1.0), ndtr(-np.asarray(z))), z)


def to_normal(t: Floats, df: Floats) -> Floats:
    """The normal values with the same tails as |t|."""
    finite = np.isfinite(df)
    return np.where(finite, -ndtri(stdtr(np.where(finite, df, 1.0), -np.abs(t))), np.abs(t))
