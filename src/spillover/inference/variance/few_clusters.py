"""CR2 errors with Satterthwaite's degrees of freedom (Bell and McCaffrey, 2002)."""

from functools import cached_property, reduce
from operator import add

from spillover.base.arrays import Floats
from spillover.estimators.means import Means
from spillover.inference.variance.interface import Gradient, Variance
from spillover.inference.variance.leverage import leverage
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
    def _leverage(self) -> tuple[Floats, Floats]:
        means = self.means
        totals = self.of_clusters(lambda at, rows: means.project(at, rows, "totals"), means.inside)
        return leverage(means, totals)

    @cached_property
    def _shares(self) -> Floats:
        """(means, sets)"""
        return self.by_set(self._leverage[0])

    @cached_property
    def _scores(self) -> Floats:
        means = self.means
        values = self.by_set(self.of_clusters(means.influence, range(len(means.terms))))
        residuals = self.by_set(self.of_clusters(means.residual, means.inside))
        return values + residuals * (inflation(self._shares) - 1)

    def scores(self, gradient: Gradient) -> Floats:
        return gradient @ self._scores

    def responses(self, place: int) -> tuple[Floats, Floats]:
        weights, moves = responses_of_mean(self._shares[place])
        return weights * self._leverage[1][place], moves * self._leverage[1][place]

    def working(self, gradient: Gradient) -> Working | None:
        """Every set's residual mean is taken to have the same variance."""
        if self.means.inputs.is_person_time:
            return None
        slopes = gradient.slopes * self._leverage[1][gradient.places]
        terms = zip(slopes.T, self._shares[gradient.places.T], strict=True)
        return reduce(add, (of_weighted_mean(s[:, None] * inflation(h), h) for s, h in terms))
