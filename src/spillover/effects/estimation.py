"""Estimates, standard errors and bands for every estimator, population and policy."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from spillover.base.arrays import Bools, Floats
from spillover.effects import bands
from spillover.effects.contrasts import EFFECTS, contrast, effects_of, three_means
from spillover.effects.means import Means
from spillover.effects.question import Population, Question
from spillover.effects.terms import Inputs, Terms, make_terms

_SPILLOVER = [EFFECTS.index("indirect"), EFFECTS.index("indirect_treated")]


def median_rule(estimates: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """(repeats, ...) twice -> the estimate, and an error that allows for the splits' spread."""
    estimate = np.median(estimates, axis=0)
    return estimate, np.sqrt(np.median(variances + (estimates - estimate) ** 2, axis=0))


def _estimate(means: Means, terms: list[Terms]) -> tuple[Floats, Floats]:
    """(EFFECTS, policies) Estimates and their variances, from one split."""
    squares = np.zeros((len(EFFECTS), means.estimate.shape[1] - 1))
    for influence in means.influences(cell.compact for cell in terms):
        effects = effects_of(influence)
        squares += np.einsum("epr,epr->ep", effects, effects)
    return effects_of(means.estimate), means.correction * squares


@dataclass(frozen=True, eq=False)
class Estimates:
    """One population's results. Arrays are (EFFECTS, policies), and NaN where undefined.

    `splits` (repeats, EFFECTS, policies) holds each repeat's estimates. `means` comes from the
    clusters' values averaged over repeats.
    """

    estimate: Floats
    std_error: Floats
    splits: Floats
    means: Means


class Estimation:
    """One estimator's answer to a question. `repeats` is read once, one split at a time."""

    def __init__(self, question: Question, identified: Bools, repeats: Iterable[Inputs]) -> None:
        self.question = question
        self.terms: dict[str | None, list[Terms]] = {}
        self._sums: dict[tuple[str | None, int, int], list[Floats]] = {}
        found: dict[Population, list[tuple[Floats, Floats]]] = {p: [] for p in question.populations}
        for done, inputs in enumerate(repeats):
            for subgroup, unit_weights in question.unit_weights.items():
                terms = make_terms(question.cells, question.weights, unit_weights, inputs)
                for population in question.populations:
                    if population.subgroup == subgroup:
                        found[population].append(
                            _estimate(Means(question, population, terms), terms)
                        )
                if done:
                    pairs = zip(self.terms[subgroup], terms, strict=True)
                    terms = [mean.blend(new, 1 / (done + 1)) for mean, new in pairs]
                self.terms[subgroup] = terms
        undefined = np.isnan(effects_of(np.where(identified, 0.0, np.nan)))
        self.results = {p: self._combine(p, splits, undefined) for p, splits in found.items()}

    def _combine(
        self, population: Population, splits: list[tuple[Floats, Floats]], undefined: Bools
    ) -> Estimates:
        estimates, variances = (np.array(part) for part in zip(*splits, strict=True))
        estimate, error = median_rule(estimates, variances)
        means = Means(self.question, population, self.terms[population.subgroup])
        # An error at the level of rounding is no error: the outcome is constant, or fitted exactly.
        magnitude = contrast(np.abs(three_means(means.estimate)), np.maximum)
        error[error < 1e-14 * magnitude] = 0.0
        same = self._same_as_reference(means)
        estimate[same], error[same] = 0.0, 0.0
        spread = self.question.distinct[population].of_policy
        estimate, error = estimate[:, spread], error[:, spread]
        undefined = undefined | np.isnan(error) | np.isnan(means.correction)
        estimate[undefined], error[undefined] = np.nan, np.nan
        return Estimates(estimate, error, estimates[..., spread], means)

    def _same_as_reference(self, means: Means) -> Bools:
        """(EFFECTS, policies) Contrasts of a mean with itself, which are exactly zero."""
        same = np.ones((len(EFFECTS), means.estimate.shape[1] - 1), dtype=bool)
        for index in means.inside:
            same &= ~effects_of(means.loadings[index]).any(axis=2)
        if not any(self.question.cells[index].peers for index in means.inside):
            same[_SPILLOVER] = True
        return same

    def _deviations(self, population: Population, draws: int, seed: int, mask: Bools) -> Floats:
        """Standardised by the error of the averaged values, which sets their correlation.

        The same sign multiplies a cluster in every repeat. The reported errors, which also allow
        for the spread between splits, then set the band's width.
        """
        key = (population.subgroup, draws, seed)
        terms, means = self.terms[population.subgroup], self.results[population].means
        if key not in self._sums:
            self._sums[key] = bands.multiplier_sums(terms, draws, seed)
        errors = np.sqrt(_estimate(means, terms)[1] / means.correction)
        usable = np.zeros_like(errors, dtype=bool)
        effects, policies = np.nonzero(mask & (self.results[population].std_error > 0))
        usable[effects, self.question.distinct[population].of_policy[policies]] = True
        return bands.largest_deviations(means, self._sums[key], errors, usable & (errors > 0))

    def critical_values(
        self, population: Population, level: float, draws: int, seed: int
    ) -> Floats:
        """(EFFECTS,) The multiples of the standard error that cover every policy at once."""
        everywhere = np.ones_like(self.results[population].estimate, dtype=bool)
        largest = self._deviations(population, draws, seed, everywhere)
        return np.maximum(np.quantile(largest, level, axis=1), ndtri(0.5 + level / 2))

    def spillover_test(self, supported: Bools, draws: int, seed: int) -> tuple[int, float, float]:
        """The number of contrasts tested, their largest |t|, and its p-value."""
        everyone = self.question.populations[0]
        result = self.results[everyone]
        tested = np.zeros_like(supported)
        tested[_SPILLOVER] = (supported & (result.std_error > 0))[_SPILLOVER]
        if not tested.any():
            return 0, np.nan, np.nan
        statistic = np.abs(result.estimate[tested] / result.std_error[tested]).max()
        largest = self._deviations(everyone, draws, seed, tested).max(axis=0)
        return int(tested.sum()), statistic, (1 + np.sum(largest >= statistic)) / (1 + draws)

    def influence(self, population: Population, effect: str, policy: int) -> Floats:
        """(clusters,) Values whose mean is, to first order, the estimate's error."""
        terms, means = self.terms[population.subgroup], self.results[population].means
        values = np.zeros(self.question.patterns.sample.clusters)
        place = self.question.distinct[population].of_policy[policy]
        step = max(1, 500_000 // means.estimate.size)
        for index, cell in enumerate(self.question.cells):
            for start in range(0, len(cell.clusters), step):
                part = slice(start, start + step)
                found = means.influence(index, terms[index].rows[part])
                if found is not None:
                    effects = effects_of(found[:, [0, place + 1]])
                    values[cell.clusters[part]] = effects[EFFECTS.index(effect), 0]
        return len(values) * values
