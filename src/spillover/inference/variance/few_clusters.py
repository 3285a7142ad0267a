"""CR2 errors with Satterthwaite's degrees of freedom (Bell and McCaffrey, 2002)."""

from functools import cached_property

import numpy as np

from spillover.base.arrays import Floats
from spillover.estimators.estimand import Estimand
from spillover.inference.variance.interface import Gradient, Variance, chunks
from spillover.inference.variance.satterthwaite import inflation, satterthwaite


class FewClusters(Variance):
    """A set that holds the share h of a mean's weight has its weighted residuals divided by
    √(1 − h): they were measured from a mean that they pulled towards themselves."""

    name = "few clusters"

    @classmethod
    def suits(cls, estimand: Estimand) -> bool:
        return estimand.small_sample

    @cached_property
    def _shares(self) -> Floats:
        """(means, sets)"""
        means = self.means
        totals = self.of_clusters(lambda at, rows: means.project(at, rows, "totals"), means.inside)
        totals = self.by_set(totals)
        return totals / np.maximum(totals.sum(axis=1, keepdims=True), 1e-300)

    @cached_property
    def _scores(self) -> Floats:
        means = self.means
        values = self.by_set(self.of_clusters(means.influence, range(len(means.terms))))
        residuals = self.by_set(self.of_clusters(means.residual, means.inside))
        return values + residuals * (inflation(self._shares) - 1)

    def scores(self, gradient: Gradient) -> Floats:
        return gradient @ self._scores

    def df(self, gradient: Gradient) -> Floats:
        parts = (gradient.take(at) for at in chunks(len(gradient), 8 * self.sets))
        terms = (zip(part.slopes.T, self._shares[part.places.T], strict=True) for part in parts)
        return np.concatenate([satterthwaite(each) for each in terms])
