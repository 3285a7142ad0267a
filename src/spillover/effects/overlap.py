"""How much of the sample really informs each policy."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from spillover.base import thresholds
from spillover.base.arrays import Bools, Floats
from spillover.data.fitted import Fitted
from spillover.effects.contrasts import contrast, three_means
from spillover.effects.means import SMALLEST_TOTAL, Means
from spillover.effects.question import Population, Question
from spillover.effects.terms import Inputs, Terms, make_terms


@dataclass(frozen=True)
class Overlap:
    """Arrays are (3 means, 1 + policies). The effective number is Kish's (Σ w)² / Σ w²."""

    effective_clusters: Floats
    mean_weight: Floats
    supported_means: Bools

    def by_effect(self) -> tuple[Floats, Bools]:
        """(EFFECTS, policies) An effect is as well supported as the weaker of its two means."""
        supported = contrast(self.supported_means.astype(float), np.minimum) > 0
        return contrast(self.effective_clusters, np.minimum), supported


def _measure(question: Question, population: Population, terms: list[Terms]) -> Overlap:
    means = Means(question, population, terms)
    totals = three_means(means.total(1))
    divisor = np.where(totals > SMALLEST_TOTAL, totals, np.inf)[..., None]
    squares = sum(
        ((three_means(means.project(index, terms[index].compact, 1)) / divisor) ** 2).sum(axis=2)
        for index in means.inside
    )
    effective = np.divide(1.0, squares, out=np.zeros_like(totals), where=np.asarray(squares) > 0)
    mean_weight = totals / means.weight
    supported = (effective >= thresholds.EFFECTIVE_CLUSTERS - 1e-9) & _complete(
        question, means, terms, mean_weight, effective
    )
    everywhere = np.r_[0, 1 + question.distinct[population].of_policy]
    return Overlap(effective[:, everywhere], mean_weight[:, everywhere], supported[:, everywhere])


def _complete(
    question: Question, means: Means, terms: list[Terms], mean_weight: Floats, effective: Floats
) -> Bools:
    """Do the weights stand for the whole population? Many even weights may miss a part of it."""
    (low, high), (gap, errors) = thresholds.MEAN_WEIGHT, thresholds.WEIGHT_SHORTFALL
    relative_variance = np.maximum(1 / np.maximum(effective, 1) - 1 / means.clusters, 0)
    short = 1 - mean_weight > np.maximum(gap, errors * mean_weight * np.sqrt(relative_variance))
    vanished = np.zeros_like(mean_weight)
    for code, group in groupby(means.inside, lambda index: question.cells[index].type):
        cells = list(group)
        total = sum(means.project(index, terms[index].sums[None], 1)[..., 0] for index in cells)
        weight = sum(terms[index].sums[terms[index].weight_column] for index in cells)
        weight *= question.type_weights[code]
        vanished += weight * (
            three_means(np.asarray(total)) < thresholds.VANISHED_TYPES[0] * weight
        )
    whole = vanished <= thresholds.VANISHED_TYPES[1] * means.weight
    return (mean_weight >= low) & (mean_weight <= high) & ~short & whole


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
