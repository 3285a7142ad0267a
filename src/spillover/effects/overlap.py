"""How much of the sample really informs each policy."""

from dataclasses import dataclass

import numpy as np

from spillover.base import thresholds
from spillover.base.arrays import Bools, Floats
from spillover.data.fitted import Fitted
from spillover.effects.contrasts import contrast, three_means
from spillover.effects.means import Means
from spillover.effects.question import Population, Question
from spillover.effects.terms import Inputs, Terms, make_terms


@dataclass(frozen=True)
class Overlap:
    """Arrays are (3 means, 1 + policies). The effective number is Kish's (Σ w)² / Σ w²."""

    effective_clusters: Floats
    mean_weight: Floats

    @property
    def supported_means(self) -> Bools:
        low, high = thresholds.MEAN_WEIGHT
        enough = self.effective_clusters >= thresholds.EFFECTIVE_CLUSTERS - 1e-9
        return enough & (self.mean_weight >= low) & (self.mean_weight <= high)

    def by_effect(self) -> tuple[Floats, Bools]:
        """(EFFECTS, policies) An effect is as well supported as the weaker of its two means."""
        supported = contrast(self.supported_means.astype(float), np.minimum) > 0
        return contrast(self.effective_clusters, np.minimum), supported


def _measure(question: Question, population: Population, terms: list[Terms]) -> Overlap:
    means = Means(question, population, terms)
    totals = three_means(means.total(1))
    divisor = np.where(totals > 1e-250, totals, np.inf)[..., None]
    squares = sum(
        ((three_means(means.project(index, terms[index].compact, 1)) / divisor) ** 2).sum(axis=2)
        for index in means.inside
    )
    effective = np.divide(1.0, squares, out=np.zeros_like(totals), where=np.asarray(squares) > 0)
    everywhere = np.r_[0, 1 + question.distinct[population].of_policy]
    return Overlap(effective[:, everywhere], totals[:, everywhere] / means.weight)


class Weighting:
    """The inverse-probability weights themselves, for one set of propensities."""

    def __init__(self, question: Question, propensity: Fitted) -> None:
        self.question, self.log_chance = question, propensity.values
        inputs = Inputs(Fitted(propensity.values), normalised=True)
        self.terms = {
            subgroup: make_terms(question.cells, question.weights, unit_weights, inputs)
            for subgroup, unit_weights in question.unit_weights.items()
        }
        self.overlap = {
            population: _measure(question, population, self.terms[population.subgroup])
            for population in question.populations
        }
