"""A population's means under every policy, with their influence functions."""

from collections.abc import Iterable, Iterator

import numpy as np

from spillover.base.arrays import Floats
from spillover.effects.question import Population, Question
from spillover.effects.terms import Terms

# Weights that add up to less than this count as none.
SMALLEST_TOTAL = 1e-250


class Means:
    """`estimate` is (4 means, distinct policies), and NaN where normalised weights sum to zero.

    Plain means are Σ values / Σ cluster weights. A normalised (Hájek) mean is Σ values / Σ totals,
    times the share of the policy's mass that the mean covers: 1, α or 1 − α.
    """

    def __init__(self, question: Question, population: Population, terms: list[Terms]) -> None:
        self._question, self._terms = question, terms
        self.loadings = question.distinct[population].loadings
        self.inside = [
            index
            for index, cell in enumerate(question.cells)
            if population.type in (None, cell.type) and terms[index].counted
        ]
        self.clusters = sum(terms[index].counted for index in self.inside)
        self._known_shares = bool(question.estimand.type_shares) and population.type is None
        self._shares = [question.type_weights[cell.type] for cell in question.cells]
        first = terms[0]
        self._normalised = first.normalised
        self.weight = sum(
            self._shares[i] * terms[i].sums[terms[i].weight_column] for i in self.inside
        )
        values = self.total(0)
        self._scale: Floats | float = 1 / self.weight
        if self._normalised:
            totals, masses = self.total(1), self.total(2)
            totals = np.where(masses == 0, 1.0, np.where(totals > SMALLEST_TOTAL, totals, np.nan))
            self._ratio, self._scale = values / totals, masses / totals / self.weight
        self.estimate: Floats = values * self._scale
        self._parameter_loadings = self._through_parameters() if len(first.per_type) else None
        self._type_means = self._centres() if self._known_shares else {}

    @property
    def correction(self) -> float:
        """The factor that turns Σ influence² into the variance with divisor N − 1."""
        fitted = len(self._type_means) or 1
        return self.clusters / (self.clusters - fitted) if self.clusters > fitted else np.nan

    def project(self, index: int, rows: Floats, block: int) -> Floats:
        """(4, policies, rows) One block of a cell's rows, under every policy."""
        part = self._shares[index] * rows[:, self._terms[index].block(block)]
        return self.loadings[index] @ part.T

    def total(self, block: int) -> Floats:
        parts = [self.project(i, self._terms[i].sums[None], block)[..., 0] for i in self.inside]
        return np.sum(parts, axis=0)

    def _direct(self, index: int, rows: Floats) -> Floats:
        """A cluster's influence with the fitted models held fixed."""
        weight = rows[:, self._terms[index].weight_column] * (self._shares[index] / self.weight)
        influence = self.project(index, rows, 0)
        if self._normalised:
            ratio = self._ratio[..., None]
            influence -= ratio * self.project(index, rows, 1)
            influence *= np.asarray(self._scale)[..., None]
            influence += ratio * self.project(index, rows, 2) / self.weight
        else:
            influence *= self._scale
        influence -= self.estimate[..., None] * weight
        return influence

    def _through_parameters(self) -> Floats:
        """(types, 4, policies, parameters) How the means move with the parameters of each type."""
        per_type = self._terms[0].per_type
        slopes = np.zeros((len(self._question.type_counts), *self.estimate.shape, len(per_type)))
        for index in self.inside:
            rows = self._terms[index].slopes.T
            slope = self.project(index, rows, 0)
            if self._normalised:
                slope -= self._ratio[..., None] * self.project(index, rows, 1)
            slopes[self._question.cells[index].type] += slope * np.asarray(self._scale)[..., None]
        return np.where(per_type, slopes, slopes.sum(axis=0))

    def _centres(self) -> dict[int, Floats]:
        """With known shares, differences between types add nothing to the variance."""
        centres: dict[int, Floats] = {}
        for index in self.inside:
            code = self._question.cells[index].type
            total = self._direct(index, self._terms[index].sums[None])
            centres[code] = centres.get(code, 0.0) + total / self._question.type_counts[code]
        return centres

    def influence(self, index: int, rows: Floats) -> Floats | None:
        """(4, policies, rows) A cell's influence values, or None if it has no influence.

        They are linear in `rows`, which may therefore be the cell's clusters, their compact form,
        or bootstrap sums. The clusters' values add up to the estimation error, to first order.
        """
        code = self._question.cells[index].type
        inside, centre = index in self.inside, self._type_means.get(code)
        if not inside and centre is None and self._parameter_loadings is None:
            return None
        ones = self._terms[index].weight_column + 1
        shape = (*self.estimate.shape, len(rows))
        influence = self._direct(index, rows) if inside else np.zeros(shape)
        if centre is not None:
            influence -= centre * rows[:, ones]
        if self._parameter_loadings is not None:
            influence += self._parameter_loadings[code] @ rows[:, ones + 1 :].T
        return influence

    def influences(self, rows: Iterable[Floats]) -> Iterator[Floats]:
        """The same for each cell in turn, skipping those with none."""
        found = (self.influence(index, part) for index, part in enumerate(rows))
        return (influence for influence in found if influence is not None)
