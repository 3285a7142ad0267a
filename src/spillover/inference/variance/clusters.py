"""Independent clusters, or matched sets: the spread of their influence values."""

from functools import cached_property

import numpy as np

from spillover.base.arrays import Floats
from spillover.estimators.means import Means
from spillover.inference.variance.interface import Gradient, Variance


class Clusters(Variance):
    @property
    def name(self) -> str:
        return "matched" if self.sample.is_matched else "clustered"

    @classmethod
    def suits(cls, means: Means) -> bool:
        return True

    @cached_property
    def _scores(self) -> Floats:
        """(means, sets) With divisor N − 1."""
        means, counted = self.means, np.zeros(self.sample.clusters)
        for index in means.inside:
            sums = means.terms[index]
            counted[self.estimand.cells[index].clusters] = sums.rows[:, sums.weight_column]
        values = self.by_set(self.of_clusters(means.influence, range(len(means.terms))))
        return values * np.sqrt(means.correction(int(np.count_nonzero(self.by_set(counted)))))

    def scores(self, gradient: Gradient) -> Floats:
        return gradient @ self._scores
