"""A trial's means by least squares (Lin, 2013; Su and Ding, 2021), alone or beside the learners.

The weights are u / P, so the fit leaves no weighted residual, and the one formula is the fit's own
average. `crossfit` fits the same regression to the outcome less its learners' predictions.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from spillover.base.arrays import Floats, Ints
from spillover.estimators.estimand import Estimand, Population
from spillover.estimators.formula import Inputs, unit_factors
from spillover.nuisance.least_squares import LeastSquares, group_means
from spillover.nuisance.linear_terms import LinearTerms, chosen_terms, listed_terms

# With this many clusters, in effect, in each arm of each stratum, each gets a level of its own.
_CLUSTERS_FOR_OWN_LEVEL = 4


@dataclass(frozen=True, eq=False)
class Fit:
    """One regression, on the sample's `units`. Mean k is `levels[k]` (groups,) times the groups'
    mean outcomes, plus `slopes[k]` (rank,) times the coefficients of the `least_squares`' basis.

    `modelled` (means, clusters) is the influence of the predictions' own average, if that counts.
    """

    least_squares: LeastSquares
    units: Ints
    values: Floats
    levels: Floats
    slopes: Floats
    modelled: Floats | None
    terms_by_arm: int


class RegressionMeans:
    """One population's. `values` has each of the `fits`' means in turn, and `places` is as in
    `Means`.

    The first fit has an intercept for each own treatment and arm. The second has one for each arm,
    and is left out where whole clusters are treated alike, which makes it the same.
    """

    def __init__(
        self, estimand: Estimand, population: Population, inputs: Inputs, more: Floats | None = None
    ) -> None:
        """`more` (terms, units) gives the sample's units more terms with a slope in each arm."""
        sample, self.estimand, self.population, self.inputs = (
            estimand.sample,
            estimand,
            population,
            inputs,
        )
        assert sample.arms is not None
        self._arms = arms = len(sample.arms.labels)
        self._units = units = np.flatnonzero(estimand.members(population))
        weights = estimand.unit_weights[population.subgroup]
        if estimand.settings.type_shares:
            weights = weights * estimand.type_weights[sample.cluster_type][sample.cluster]
        self._weights, self._factors = weights[units], unit_factors(weights, inputs)[units]
        cluster, exposure = sample.cluster[units], estimand.exposures.observed[units]
        self._arm, self._stratum = sample.arms.of_cluster[cluster], sample.arms.stratum[cluster]
        learned = None
        outcome = inputs.outcome[units]
        if inputs.predictions:
            learned = inputs.predictions.values.reshape(len(sample), 2 * arms)[units].T
            rest = outcome - learned[exposure, np.arange(len(units))]
            terms = chosen_terms(sample, units, rest, exposure)
        else:
            terms = listed_terms(sample, units)
        if more is not None:
            terms = LinearTerms(np.vstack([terms.by_arm, more[:, units]]), terms.shared)
        terms, (own, everyone) = (
            terms.centred(self._weights),
            estimand.inverse_propensities(inputs.propensity),
        )
        self.fits = [self._fit(terms, outcome, learned, exposure, own[units])]
        seen = np.bincount(exposure, minlength=2 * arms).reshape(2, arms) > 0
        of_everyone = seen[1] * arms + np.arange(arms)
        if seen.all(axis=0).any() or not np.array_equal(own[units], everyone[units]):
            self.fits.append(self._of_everyone(terms, outcome, learned, everyone[units]))
            of_everyone = 2 * arms + np.arange(arms)
        self.values = np.concatenate([fit.values for fit in self.fits])
        self.places = np.vstack([np.arange(2 * arms).reshape(2, arms), of_everyone])[
            :, estimand.arm_order
        ]

    def last_slopes(self) -> "RegressionMeans":
        """In each mean's place, its arm's slope on the last of the `more` terms."""
        found, arms = copy(self), self._arms
        found.fits = []
        for fit in self.fits:
            model, later = fit.least_squares, arms - 1 - np.arange(len(fit.values)) % arms
            at = -1 - later * fit.terms_by_arm
            own = replace(fit, values=model.coefficients[at], slopes=model.root[at])
            found.fits.append(replace(own, levels=0 * fit.levels, modelled=None))
        found.values = np.concatenate([fit.values for fit in found.fits])
        return found

    def _of_everyone(
        self, terms: LinearTerms, outcome: Floats, learned: Floats | None, inverse: Floats
    ) -> Fit:
        sample, arms = self.estimand.sample, self._arms
        treated = sample.treatment[self._units]
        if learned is not None:
            assert sample.arms is not None
            rates = sample.arms.rates[:, None] * sample.eligible[self._units]
            learned = (1 - rates) * learned[:arms] + rates * learned[arms:]
        if self.inputs.response is not None:
            # Loss can shift the share treated, and own treatment is known for the lost too.
            weights = self._weights * inverse
            share = group_means(treated[None], weights, self._arm, np.bincount(self._arm, weights))
            own = np.vstack([treated - share[:, self._arm], terms.by_arm])
            terms = LinearTerms(own, terms.shared)
        return self._fit(terms, outcome, learned, self._arm, inverse, cells=arms)

    def _fit(
        self,
        terms: LinearTerms,
        outcome: Floats,
        learned: Floats | None,
        cell: Ints,
        inverse: Floats,
        cells: int = 0,
    ) -> Fit:
        """`cell` numbers the intercepts, so that a cell's arm is its remainder by their number."""
        arms, cells, strata = self._arms, cells or 2 * self._arms, int(self._stratum.max()) + 1
        rows: Ints | slice = slice(None) if self._factors.all() else np.flatnonzero(self._factors)
        weights, arm, cell = (self._factors * inverse)[rows], self._arm[rows], cell[rows]
        if learned is not None:
            outcome = outcome.copy()
            outcome[rows] -= learned[cell, np.arange(len(outcome))[rows]]
        present = np.flatnonzero(np.bincount(cell, minlength=cells))
        columns = np.vstack([cell == present[1:, None], terms.columns(rows, arm, arms)])
        apart = learned is not None and self._has_large_cells(weights, rows)
        group = self._stratum[rows] + strata * arm * apart
        fit = LeastSquares(columns, outcome[rows], weights, group, strata * (arms if apart else 1))
        shares = np.bincount(self._stratum, self._weights, strata)
        levels = np.tile(
            np.kron(np.eye(arms) if apart else np.ones((arms, 1)), shares), (cells // arms, 1)
        )
        levels *= fit.totals > 0
        levels /= np.maximum(levels.sum(axis=1, keepdims=True), 1e-300)
        wanted = -levels @ fit.centres.T
        wanted[present[1:], np.arange(len(present) - 1)] += 1
        values = np.full(cells, np.nan)
        values[present] = (levels @ fit.levels + wanted @ fit.coefficients)[present]
        modelled = None
        if learned is not None:
            values += learned @ self._weights / self._weights.sum()
            shared, by_arm = np.split(fit.coefficients[len(present) - 1 :], [len(terms.shared)])
            linear = shared @ terms.shared + by_arm.reshape(arms, -1) @ terms.by_arm
            modelled = self._average_influence(learned + np.tile(linear, (cells // arms, 1)))
        slopes = wanted @ fit.root
        for at, value in self._certain_means(cell, self._units[rows]):
            values[at], levels[at], slopes[at] = value, 0, 0
            if modelled is not None:
                modelled[at] = 0
        return Fit(fit, self._units[rows], values, levels, slopes, modelled, len(terms.by_arm))

    def _certain_means(self, cell: Ints, units: Ints) -> Iterator[tuple[int, float]]:
        """Shared strata and slopes would move a take-up of exactly 0 or 1."""
        if self.inputs.certain is None:
            return
        known = np.where(self.inputs.certain, self.inputs.outcome, np.nan)[units]
        for at in np.unique(cell).tolist():
            if np.ptp(own := known[cell == at]) == 0:
                yield at, own[0]

    def _has_large_cells(self, weights: Floats, rows: Ints | slice) -> bool:
        """Then effects that differ between strata need not be left among the residuals."""
        sample = self.estimand.sample
        assert sample.arms is not None
        totals = np.bincount(sample.cluster[self._units[rows]], weights, sample.clusters)
        cell = sample.arms.stratum * self._arms + sample.arms.of_cluster
        count = (sample.arms.stratum.max() + 1) * self._arms
        sums, squares = (np.bincount(cell, totals**power, count) for power in (1, 2))
        return bool(np.all(sums**2 > (_CLUSTERS_FOR_OWN_LEVEL - 1e-6) * squares))

    def _average_influence(self, predictions: Floats) -> Floats:
        """(means, units) -> (means, clusters) Within strata, whose shares the design fixed."""
        sample, weights, stratum = self.estimand.sample, self._weights, self._stratum
        centres = group_means(predictions, weights, stratum, np.bincount(stratum, weights))
        everyone = np.full(sample.clusters, weights.sum())
        return group_means(
            predictions - centres[:, stratum], weights, sample.cluster[self._units], everyone
        )
