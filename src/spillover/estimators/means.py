"""A population's means under every policy, with their influence functions."""

from functools import cached_property

import numpy as np

from spillover.base.arrays import Floats, Ints
from spillover.estimators.estimand import Estimand, Population
from spillover.estimators.formula import ClusterSums, Inputs
from spillover.policies.interface import EVERYONE

# Weights that add up to less than this count as none.
SMALLEST_TOTAL = 1e-250


def three_means(means: Floats) -> Floats:
    """(4, ...) -> (3, ...): the untreated, the treated, and everyone."""
    found = means[:3].copy()
    found[2] += means[3]
    return found


class Means:
    """`estimate` is (4 means, 1 + distinct policies), and NaN where normalised weights sum to zero.

    Plain means are Σ values / Σ cluster weights. In a normalised (Hájek) mean, the weighted
    residuals are first rescaled so that their weights add up to the policy's own mass: 1, α or
    1 − α for each unit.
    """

    def __init__(
        self, estimand: Estimand, population: Population, terms: list[ClusterSums], inputs: Inputs
    ) -> None:
        self.estimand, self.population, self.terms = estimand, population, terms
        self.inputs = inputs
        self.loadings = estimand.distinct[population].loadings
        self.inside = [
            index
            for index, cell in enumerate(estimand.cells)
            if population.type in (None, cell.type) and terms[index].counted
        ]
        self.clusters = sum(terms[index].counted for index in self.inside)
        self._known_shares = bool(estimand.settings.type_shares) and population.type is None
        self._shares = [estimand.type_weights[cell.type] for cell in estimand.cells]
        first = terms[0]
        self._normalised, self._modelled = first.normalised, "modelled" in first.parts
        self.weight = sum(
            self._shares[i] * terms[i].sums[terms[i].weight_column] for i in self.inside
        )
        self.estimate: Floats = self.total("values") / self.weight
        if "totals" in first.parts:
            totals, masses = self.total("totals"), self.total("masses")
            modelled = self.total("modelled") if self._modelled else 0.0
            totals = np.where(masses == 0, 1.0, np.where(totals > SMALLEST_TOTAL, totals, np.nan))
            self._mean_residual = ((self.total("values") - modelled) / totals)[..., None]
            self._stretch = (masses / totals)[..., None]
            if self._normalised:
                self.estimate = (self._mean_residual[..., 0] * masses + modelled) / self.weight
        self._parameter_loadings = self._through_parameters() if len(first.per_type) else None
        self._type_means = self._centres() if self._known_shares else {}

    def correction(self, sets: int | None = None) -> float:
        """The factor that turns Σ influence² into the variance with divisor N − 1."""
        count, fitted = self.clusters if sets is None else sets, len(self._type_means) or 1
        return count / (count - fitted) if count > fitted else np.nan

    def project(self, index: int, rows: Floats, part: str) -> Floats:
        """(4, policies, rows) One part of a cell's rows, under every policy."""
        loadings, own = self.loadings[index], rows[:, self.terms[index].part(part)]
        # As one product, and not one for each of the four means.
        found = loadings.reshape(-1, loadings.shape[2]) @ (self._shares[index] * own).T
        return found.reshape(*loadings.shape[:2], len(rows))

    def total(self, part: str) -> Floats:
        parts = [self.project(i, self.terms[i].sums[None], part)[..., 0] for i in self.inside]
        return np.sum(parts, axis=0)

    def residual(self, index: int, rows: Floats) -> Floats:
        """The part of a cluster's influence that is its weighted residuals, less their mean."""
        found = self.project(index, rows, "values")
        found -= np.nan_to_num(self._mean_residual) * self.project(index, rows, "totals")
        if self._modelled:
            found -= self.project(index, rows, "modelled")
        return found * (self._stretch if self._normalised else 1.0) / self.weight

    def _change(self, index: int, rows: Floats) -> Floats:
        """How the estimate moves if `rows` are added to the sums of the cell's parts."""
        if not self._normalised:
            return self.project(index, rows, "values") / self.weight
        rest = self._mean_residual * self.project(index, rows, "masses")
        if self._modelled:
            rest += self.project(index, rows, "modelled")
        return self.residual(index, rows) + rest / self.weight

    def _direct(self, index: int, rows: Floats) -> Floats:
        """A cluster's influence with the fitted models held fixed."""
        weight = rows[:, self.terms[index].weight_column] * (self._shares[index] / self.weight)
        return self._change(index, rows) - self.estimate[..., None] * weight

    def _through_parameters(self) -> Floats:
        """(types, 4, policies, parameters) How the means move with the parameters of each type."""
        per_type = self.terms[0].per_type
        slopes = np.zeros((len(self.estimand.type_counts), *self.estimate.shape, len(per_type)))
        for index in self.inside:
            slopes[self.estimand.cells[index].type] += self._change(index, self.terms[index].slopes)
        return np.where(per_type, slopes, slopes.sum(axis=0))

    def _centres(self) -> dict[int, Floats]:
        """With known shares, differences between types add nothing to the variance."""
        centres: dict[int, Floats] = {}
        for index in self.inside:
            code = self.estimand.cells[index].type
            total = self._direct(index, self.terms[index].sums[None])
            centres[code] = centres.get(code, 0.0) + total / self.estimand.type_counts[code]
        return centres

    def is_moved_by(self, index: int) -> bool:
        """Whether a cell's clusters have any influence."""
        centred = self.estimand.cells[index].type in self._type_means
        return index in self.inside or centred or self._parameter_loadings is not None

    def influence(self, index: int, rows: Floats) -> Floats | None:
        """(4, policies, rows) A cell's influence values, or None if it has no influence.

        They are linear in `rows`, which may therefore be the cell's clusters, their compact form,
        or bootstrap sums. The clusters' values add up to the estimation error, to first order.
        """
        if not self.is_moved_by(index):
            return None
        if len(rows) > 8 * rows.shape[1]:
            # One product is quicker than every step for every cluster.
            return self.influence(index, np.eye(rows.shape[1])) @ rows.T
        code = self.estimand.cells[index].type
        inside, centre = index in self.inside, self._type_means.get(code)
        ones = self.terms[index].weight_column + 1
        shape = (*self.estimate.shape, len(rows))
        influence = self._direct(index, rows) if inside else np.zeros(shape)
        if centre is not None:
            influence -= centre * rows[:, ones]
        if self._parameter_loadings is not None:
            influence += self._parameter_loadings[code] @ rows[:, ones + 1 :].T
        return influence

    @cached_property
    def values(self) -> Floats:
        """(means,) The three means under the reference and each distinct policy, flattened."""
        return three_means(self.estimate).ravel()

    @cached_property
    def places(self) -> Ints:
        """(3 means, 1 + policies) Where each stands among the flattened distinct ones.

        A mean that is the reference's by construction gets its place, so their difference is 0.
        """
        known = self.estimand.distinct[self.population].places
        if (key := tuple(self.inside)) not in known:
            known[key] = self._find_places()
        return known[key]

    def _find_places(self) -> Ints:
        estimand, width = self.estimand, self.estimate.shape[1]
        same = np.ones((3, width), dtype=bool)
        for index in self.inside:
            loadings = three_means(self.loadings[index])
            same &= (loadings == loadings[:, :1]).all(axis=2)
        if not estimand.has_peers(self.population):
            same[:EVERYONE] = True
        distinct = np.where(same, 0, np.arange(width)) + width * np.arange(3)[:, None]
        return distinct[:, np.r_[0, 1 + estimand.distinct[self.population].of_policy]]
