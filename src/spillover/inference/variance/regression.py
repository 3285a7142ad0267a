"""CR2 errors by a regression's own leverage, with Imbens and Kolesár's degrees of freedom.

A cluster's block of the hat matrix is Z Z′, where Z has its weighted rows of the orthonormal basis
and one column for its stratum. So (I − Z Z′)^(−1/2) acts through Z′Z, however large the cluster is.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from spillover.base.arrays import Floats, Ints
from spillover.estimators.regression import Fit, RegressionMeans
from spillover.inference.variance.components import variance_components
from spillover.inference.variance.interface import Gradient, Variance, chunks
from spillover.inference.variance.leverage import as_shares, mean_time
from spillover.inference.variance.satterthwaite import Working, inflation

# Below this leverage, a few terms of a series are quicker than eigenvalues, and as exact.
_SMALL_LEVERAGE = 0.3
# Past this many values, the slopes' own share in the degrees of freedom is too small to matter.
_MOST_VALUES = 2_000_000


def _inflated(gram: Floats, loadings: Floats) -> Floats:
    """(I − gram)^(−1/2) loadings, for each cluster. A direction that it fits exactly is left
    out."""
    trace, found = np.einsum("cii->c", gram), loadings.copy()
    small = (trace < _SMALL_LEVERAGE) & (len(gram) > 200)
    if small.any():
        own, term = gram[small], loadings[small]
        total = term.copy()
        for power in range(1, 2 + int(np.log(1e-13) / np.log(max(trace[small].max(), 1e-13)))):
            term = own @ term * (1 - 0.5 / power)
            total += term
        found[small] = total
    values, vectors = np.linalg.eigh(gram[~small])
    factors = np.where(values < 1 - 1e-9, 1 - values, np.inf) ** -0.5
    found[~small] = vectors @ (factors[..., None] * (vectors.mT @ loadings[~small]))
    return found


def _grams(rows: Floats, weights: Floats, starts: Ints) -> Floats:
    """(columns, units) -> (clusters, columns, columns) Weighted cross-products."""
    found = np.empty((len(starts), len(rows), len(rows)))
    for at, row in enumerate(rows):
        found[:, at, at:] = found[:, at:, at] = np.add.reduceat(
            rows[at:] * (row * weights), starts, 1
        ).T
    return found


@dataclass(frozen=True, eq=False)
class _Adjusted:
    """One fit's parts, for each of the sample's clusters. The last axis is for the fit's means.

    With q a mean's adjusted weights on a cluster's outcomes and Ω their working covariance,
    `projected` is Z′q, `covaried` is Z′Ωq, and `squares` is q′Ωq. `total` is Z′ΩZ summed within
    each of the `groups`, its first row, and `shared` is the rest of it, summed over all.
    """

    plain: Floats
    scores: Floats
    projected: Floats
    covaried: Floats
    squares: Floats
    total: Floats
    shared: Floats
    groups: Ints
    spare: float
    # Z′1; and how far a cluster's level moves the mean, and its own score before the fit follows.
    sums: Floats
    weights: Floats
    own: Floats


def _adjust(fit: Fit, cluster: Ints, clusters: int, small_sample: bool) -> _Adjusted:
    model, width, count = fit.least_squares, 1 + fit.slopes.shape[1], len(fit.values)
    bounds = np.flatnonzero(np.diff(cluster, prepend=-1, append=-1))
    present, group = cluster[bounds[:-1]], model.group[bounds[:-1]]
    scale = np.where(model.totals > 0, model.totals, np.inf) ** -0.5
    shared, single = variance_components(model.residuals, cluster)
    kept = width if clusters * width * count <= _MOST_VALUES or clusters < 1000 else 1
    plain, scores, on_mean, on_score = np.zeros((4, clusters, count))
    of_ones = np.zeros((clusters, width))
    projected, covaried = np.zeros((2, clusters, kept, count))
    squares, total = np.zeros((clusters, count, count)), np.zeros((len(scale), width))
    overall, spare = np.zeros((width, width)), 0.0
    for at in chunks(len(present), width * max(width, count)):
        edges = bounds[at.start : at.stop + 1]
        units, starts, own = slice(edges[0], edges[-1]), edges[:-1] - edges[0], present[at]
        weights = model.weights[units]
        rows = np.vstack([scale[model.group[units]], model.basis[:, units]])
        gram, sums = _grams(rows, weights, starts), np.add.reduceat(rows * weights, starts, 1).T
        even = np.array_equal(weights, np.repeat(weights[starts], np.diff(edges)))
        spread = gram * weights[starts, None, None] if even else _grams(rows, weights**2, starts)
        spread = single * spread + shared * sums[:, :, None] * sums[:, None, :]
        loadings = np.empty((len(own), width, count))
        loadings[:, 0], loadings[:, 1:] = (fit.levels * scale).T[group[at]], fit.slopes.T
        residuals = np.add.reduceat(rows * (weights * model.residuals[units]), starts, 1).T
        inflated = _inflated(gram, loadings) if small_sample else loadings
        plain[own], scores[own] = (
            np.einsum("cw,cwm->cm", residuals, v) for v in (loadings, inflated)
        )
        of_ones[own] = sums
        on_mean[own], on_score[own] = (
            np.einsum("cw,cwm->cm", sums, v) for v in (loadings, inflated)
        )
        moved = spread @ inflated
        projected[own], covaried[own] = gram[:, :kept] @ inflated, moved[:, :kept]
        squares[own] = inflated.mT @ moved
        np.add.at(total, group[at], spread[:, 0])
        overall += spread.sum(axis=0)
        spare += len(own) - (sums**2).sum(axis=1) @ (1 / np.add.reduceat(weights, starts))
    groups = np.full(clusters, len(scale))
    groups[present] = group
    total = np.vstack([total, np.zeros(width)])[:, :kept]
    return _Adjusted(
        *(
            plain,
            scores,
            projected,
            covaried,
            squares,
            total,
            overall[1:kept, 1:kept],
            groups,
            spare,
        ),
        *(of_ones, on_mean, on_score),
    )


class Regression(Variance):
    means: RegressionMeans

    @classmethod
    def suits(cls, means: Any) -> bool:
        return isinstance(means, RegressionMeans)

    @property
    def name(self) -> str:
        arms = self.sample.arms
        kind = "blocked" if arms and arms.stratum.any() else "clustered"
        return kind + (", CR2 by the regression's leverage" if self.estimand.small_sample else "")

    @property
    def df_rule(self) -> str:
        return "Imbens-Kolesár" if self.estimand.small_sample else "normal"

    @property
    def sets(self) -> int:
        return self.sample.clusters

    @cached_property
    def set_names(self) -> pd.Series:
        return "cluster " + self.sample.units["cluster_id"].iloc[self.sample.starts]

    @cached_property
    def _parts(self) -> list[_Adjusted]:
        sample = self.sample
        # Strata of a few clusters have too much leverage to ignore, however many they are.
        inflate = self.estimand.small_sample or bool(sample.arms and sample.arms.stratum.any())
        return [
            _adjust(fit, sample.cluster[fit.units], sample.clusters, inflate)
            for fit in self.means.fits
        ]

    def _table(self, name: str) -> Floats:
        """(means, clusters) NaN if the terms have used up the clusters, and left no residual."""
        pairs = zip(self.means.fits, self._parts, strict=True)
        return np.vstack(
            [
                (getattr(part, name).T + (0.0 if fit.modelled is None else fit.modelled))
                * (1 if part.spare > 0.5 else np.nan)
                for fit, part in pairs
            ]
        )

    @cached_property
    def _scores(self) -> Floats:
        count, scores = self.sample.clusters, self._table("scores")
        if not self.estimand.small_sample:
            return scores * np.sqrt(count / (count - 1))
        if self.means.inputs.rate is None:
            return scores
        shares = as_shares(np.maximum(np.vstack([part.weights.T for part in self._parts]), 0))
        return scores * inflation(as_shares(shares * self._time)) / inflation(shares)

    @cached_property
    def _time(self) -> Floats:
        return mean_time(self.means) * np.ones(self.sample.clusters)

    def scores(self, gradient: Gradient) -> Floats:
        return gradient @ self._scores

    def influence(self, gradient: Gradient) -> Floats:
        return gradient @ self._table("plain")

    def responses(self, place: int) -> tuple[Floats, Floats]:
        first, *others = self._parts
        part, at = (
            (first, place)
            if place < first.own.shape[1]
            else (others[0], place - first.own.shape[1])
        )
        projected, together = part.projected[..., at], part.groups[:, None] == part.groups
        fitted = projected[:, 1:] @ part.sums[:, 1:].T + together * np.outer(
            projected[:, 0], part.sums[:, 0]
        )
        return part.weights[:, at] * self._time, (np.diag(part.own[:, at]) - fitted) * self._time

    def working(self, gradient: Gradient) -> Working | None:
        if not self.estimand.small_sample or self.means.inputs.is_person_time:
            return None
        edges = np.cumsum([len(fit.values) for fit in self.means.fits])
        weights = np.hsplit(gradient @ np.eye(edges[-1]), edges[:-1])
        found = reduce(add, map(_working, self._parts, weights))
        return found if self.means.inputs.rate is None else found.times(self._time)


def _working(part: _Adjusted, weights: Floats) -> Working:
    """The scores are q′(I − H)y, so their covariance is q′Ωq − R T′ − T R′ + T Z′ΩZ T′."""
    t, r = (np.moveaxis(each @ weights.T, 0, -1) for each in (part.projected, part.covaried))
    total = part.total[part.groups].T[:, None]
    overall = np.tensordot(part.shared, t[1:], 1) / 2 + t[0] * total[1:] - r[1:]
    diagonal = ((part.squares @ weights.T) * weights.T).sum(axis=1).T
    local = np.array([t[:1], t[:1] * total[0] / 2 - r[:1]])
    return Working(diagonal, np.array([t[1:], overall]), local, part.groups)
