"""CR2 errors with Satterthwaite's degrees of freedom (Bell and McCaffrey, 2002)."""

from functools import cached_property, reduce
from operator import add

import numpy as np

from spillover.base.arrays import Floats
from spillover.estimators.means import Means
from spillover.inference.variance.interface import Gradient, Variance
from spillover.inference.variance.satterthwaite import (
    Working,
    inflation,
    of_weighted_mean,
    responses_of_mean,
)


class FewClusters(Variance):
    """A set that holds the share h of a mean's weight has its weighted residuals divided by
    √(1 − h): they were measured from a mean that they pulled towards themselves."""

    name, df_rule = "clustered, CR2", "Satterthwaite"

    @classmethod
    def suits(cls, means: Means) -> bool:
        return means.estimand.small_sample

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

    def responses(self, place: int) -> tuple[Floats, Floats]:
        return responses_of_mean(self._shares[place])

    def working(self, gradient: Gradient) -> Working:
        """Every set's residual mean is taken to have the same variance."""
        terms = zip(gradient.slopes.T, self._shares[gradient.places.T], strict=True)
        return reduce(add, (of_weighted_mean(s[:, None] * inflation(h), h) for s, h in terms))
