"""A trial's errors: within each stratum and arm, or between matched sets where they must be.

With equal weights this is Neyman's blocked variance, and without strata it is CR2.
"""

from collections.abc import Collection
from functools import cached_property, reduce
from operator import add

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from spillover.base.arrays import Bools, Floats, Ints
from spillover.estimators.formula import unit_factors
from spillover.estimators.means import Means
from spillover.inference.variance.components import variance_components
from spillover.inference.variance.interface import Gradient, Variance
from spillover.inference.variance.leverage import leverage
from spillover.inference.variance.satterthwaite import Working, inflation, of_weighted_mean


class Blocked(Variance):
    """Scores have a column for each cluster, and then one for each stratum that may be matched.

    A stratum is matched, and is itself the independent unit, for a contrast that uses an arm of
    which it has only one cluster.
    """

    @classmethod
    def suits(cls, means: Means) -> bool:
        arms = means.estimand.sample.arms
        return arms is not None and bool(means.estimand.small_sample or arms.stratum.any())

    def __init__(self, means: Means, elsewhere: Collection[tuple[str, int]] = ()) -> None:
        """`elsewhere` has the `single_cells` of other rounds, which are then matched here too."""
        super().__init__(means)
        assert self.sample.arms is not None
        arms, self._small = self.sample.arms, self.estimand.small_sample
        self._stratum, width = arms.stratum, len(arms.labels)
        self._cell = arms.stratum * width + arms.of_cluster if arms.stratum.any() else None
        counts = np.bincount(
            self._stratum * width + arms.of_cluster, minlength=(self._stratum.max() + 1) * width
        )
        single = counts.reshape(-1, width) == 1
        self._alone = single.copy()
        for label, arm in elsewhere:
            single[self._labels == label, arm] = True
        self._strata = np.flatnonzero(single.any(axis=1) & (len(single) > 1))
        # (means, matchable strata) Whether each mean's arm has a single cluster there.
        self._single = np.tile(single[self._strata].T[self.estimand.arm_order], (3, 1))

    @cached_property
    def _labels(self) -> np.ndarray:
        firsts = self.sample.starts[np.unique(self._stratum, return_index=True)[1]]
        return self.sample.units["stratum_label"].iloc[firsts].to_numpy(object)

    @property
    def single_cells(self) -> set[tuple[str, int]]:
        """Each stratum, by its label, and arm that has one cluster."""
        return {(self._labels[stratum], arm) for stratum, arm in np.argwhere(self._alone).tolist()}

    @property
    def name(self) -> str:
        matched = self._single.any(axis=0).sum()
        kind = "blocked" if self._cell is not None else "clustered"
        if matched:
            kind = (
                "matched"
                if self._single.all() and matched > self._stratum.max()
                else "blocked or matched"
            )
        return kind + (", CR2" if self._small else "")

    @property
    def df_rule(self) -> str:
        return "Imbens-Kolesár" if self._small else "normal"

    @property
    def sets(self) -> int:
        return self.sample.clusters + len(self._strata)

    @cached_property
    def set_names(self) -> pd.Series:
        units, starts = self.sample.units, self.sample.starts
        firsts = starts[np.unique(self._stratum, return_index=True)[1][self._strata]]
        clusters, strata = units["cluster_id"].iloc[starts], units["stratum_label"].iloc[firsts]
        return pd.concat(["cluster " + clusters, "set " + strata])

    def _by_stratum(self, values: Floats) -> Floats:
        """(means, clusters) -> (means, matchable strata)"""
        count = self.sample.clusters
        if not len(self._strata):
            return values[:, :0]
        return (values @ csr_array((np.ones(count), self._stratum, range(count + 1))))[
            :, self._strata
        ]

    def _cell_means(self, values: Floats) -> Floats:
        assert self._cell is not None
        sizes = np.bincount(self._cell)[self._cell]
        return np.array([np.bincount(self._cell, each)[self._cell] for each in values]) / sizes

    @cached_property
    def _leverage(self) -> tuple[Floats, Floats]:
        means = self.means
        totals = self.of_clusters(lambda at, rows: means.project(at, rows, "totals"), means.inside)
        return leverage(means, totals)

    @cached_property
    def _shares(self) -> Floats:
        """(means, sets) The leverage h: each one's share of a mean's weight."""
        return np.hstack([self._leverage[0], self._by_stratum(self._leverage[0])])

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        """What multiplies the centred influence values (sets,), and their residuals once more."""
        count, strata = self.sample.clusters, self._stratum.max() + 1
        plain = np.ones(self.sets)
        if self._cell is not None:
            sizes = np.bincount(self._cell)[self._cell]
            plain[:count] = np.sqrt(sizes / np.maximum(sizes - 1, 1))
        if not self._small:
            plain[count:] = np.sqrt(strata / (strata - 1))
            return plain, np.ones(1)
        more = inflation(self._shares)
        if self._cell is not None:
            more[:, :count] /= inflation(self._cell_means(self._shares[:, :count]))
        return plain, more

    def _by_set(self, values: Floats) -> Floats:
        centred = values if self._cell is None else values - self._cell_means(values)
        return np.hstack([centred, self._by_stratum(values)])

    @cached_property
    def _scores(self) -> Floats:
        means, (plain, more) = self.means, self._factors
        values = self._by_set(self.of_clusters(means.influence, range(len(means.terms))))
        if self._small:
            values += self._by_set(self.of_clusters(means.residual, means.inside)) * (more - 1)
        return values * plain

    def _used(self, places: Ints) -> Bools | float:
        """(rows, sets) The columns that each row's variance is made of."""
        if not len(self._strata):
            return 1.0
        matched = np.zeros((len(places), self._stratum.max() + 1), dtype=bool)
        matched[:, self._strata] = self._single[places].any(axis=1)
        return np.hstack([~matched[:, self._stratum], matched[:, self._strata]])

    def scores(self, gradient: Gradient) -> Floats:
        return (gradient @ self._scores) * self._used(gradient.places)

    @cached_property
    def _mean_variances(self) -> Floats:
        """(means, sets) The working variance, ρ + σ² / n, of each set's part of each mean."""
        estimand, inputs, sample = self.estimand, self.means.inputs, self.sample
        population, arms = self.means.population, len(estimand.labels)
        factors = unit_factors(estimand.unit_weights[population.subgroup], inputs)
        factors = factors * estimand.members(population)
        own, everyone = factors * estimand.inverse_propensities(inputs.propensity)
        exposure, residuals = estimand.exposures.observed, np.nan_to_num(inputs.outcome)
        if inputs.predictions:
            residuals = residuals - inputs.predictions.values[estimand.exposures.starts + exposure]
        levels = np.bincount(exposure, own * residuals) / np.maximum(
            np.bincount(exposure, own), 1e-300
        )
        used = factors > 0
        shared, single = variance_components(
            (residuals - levels[exposure])[used], sample.cluster[used]
        )
        parts = own * (1 - sample.treatment), own * sample.treatment, everyone
        inverse_sizes = [
            sample.total(w**2) / np.maximum(sample.total(w) ** 2, 1e-300) for w in parts
        ]
        variances = np.repeat(shared + single * np.array(inverse_sizes), 1 + arms, axis=0)
        shares, of_strata = np.hsplit(self._shares, [sample.clusters])
        pooled = self._by_stratum(shares**2 * variances) / np.maximum(of_strata**2, 1e-300)
        return np.hstack([variances, pooled])

    def working(self, gradient: Gradient) -> Working | None:
        if not self._small or self.means.inputs.is_person_time:
            return None
        (plain, more), used, groups = self._factors, self._used(gradient.places), None
        if self._cell is not None:
            groups = np.r_[self._cell, self._cell.max() + 1 + np.arange(len(self._strata))]
        terms = (
            of_weighted_mean(
                (slopes * self._leverage[1][at])[:, None] * plain * more[at],
                self._shares[at] * used,
                self._mean_variances[at],
                groups,
            )
            for slopes, at in zip(gradient.slopes.T, gradient.places.T, strict=True)
        )
        return reduce(add, terms)
