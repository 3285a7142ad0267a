"""The variances. A study gets the first that suits it."""

from spillover.estimators.means import Means
from spillover.inference.variance.clusters import Clusters
from spillover.inference.variance.few_clusters import FewClusters
from spillover.inference.variance.interface import Variance
from spillover.inference.variance.many_clusters import ManyClusters

VARIANCES: tuple[type[Variance], ...] = (FewClusters, ManyClusters, Clusters)


def variance_of(means: Means) -> Variance:
    return next(each for each in VARIANCES if each.suits(means.estimand))(means)
