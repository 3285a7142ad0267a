"""Estimates, standard errors and bands for every estimator, population and policy."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from spillover.base.arrays import Bools, Floats
from spillover.estimators.estimand import Estimand, Population
from spillover.estimators.formula import ClusterSums, Inputs, cluster_sums
from spillover.estimators.identification import Identified
from spillover.estimators.means import Means
from spillover.inference import bands
from spillover.inference.contrasts import EFFECTS, SPILLOVER, contrast, effects_of, three_means
from spillover.inference.variance.few_clusters import Influences, normal_deviations, to_normal, to_t


def median_rule(estimates: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """(repeats, ...) twice -> the estimate, and an error that allows for the splits' spread."""
    estimate = np.median(estimates, axis=0)
    return estimate, np.sqrt(np.median(variances + (estimates - estimate) ** 2, axis=0))


def _estimate(means: Means) -> tuple[Floats, Floats]:
    """(EFFECTS, policies) Estimates and their variances, from one split."""
    if means.estimand.by_cluster:
        return effects_of(means.estimate), Influences(means).variances
    return effects_of(means.estimate), means.correction() * means.squares


@dataclass(frozen=True, eq=False)
class Estimates:
    """One population's results. Arrays are (EFFECTS, policies), and NaN where not identified.

    `splits` (repeats, EFFECTS, policies) holds each repeat's estimates. `means` comes from the
    clusters' values averaged over repeats. `banded` marks what a band covers: all that the design
    identifies, whichever patterns happened to be seen.
    """

    estimate: Floats
    std_error: Floats
    splits: Floats
    means: Means
    banded: Bools
    of_policy: np.ndarray

    @cached_property
    def influences(self) -> Influences:
        return Influences(self.means)

    @cached_property
    def df(self) -> Floats:
        if not self.means.estimand.small_sample:
            return np.full_like(self.estimate, np.inf)
        return np.where(self.std_error > 0, self.influences.df[:, self.of_policy], np.nan)

    def influence_rows(self, mask: Bools) -> Floats:
        """(marked entries, draws) Adjusted influence values, effect by effect."""
        marked = [e for e in range(len(EFFECTS)) if mask[e].any()]
        rows = [self.influences.of(effect)[self.of_policy[mask[effect]]] for effect in marked]
        return np.vstack([np.empty((0, self.influences.values.shape[2])), *rows])


class Estimation:
    """One estimator's answer for each population in `identified`. `repeats` is read just once."""

    def __init__(
        self,
        estimand: Estimand,
        identified: dict[Population, Identified],
        repeats: Iterable[Inputs],
    ) -> None:
        self.estimand = estimand
        self.terms: dict[str | None, list[ClusterSums]] = {}
        self.signed_sums: dict[tuple[str | None, int, int], list[Floats]] = {}
        found: dict[Population, list[tuple[Floats, Floats]]] = {p: [] for p in identified}
        for done, inputs in enumerate(repeats):
            for subgroup in dict.fromkeys(each.subgroup for each in identified):
                unit_weights = estimand.unit_weights[subgroup]
                terms = cluster_sums(estimand.weights, unit_weights, inputs, estimand.small_sample)
                for population in identified:
                    if population.subgroup == subgroup:
                        found[population].append(_estimate(Means(estimand, population, terms)))
                if done:
                    pairs = zip(self.terms[subgroup], terms, strict=True)
                    terms = [mean.blend(new, 1 / (done + 1)) for mean, new in pairs]
                self.terms[subgroup] = terms
        self.results = {p: self._combine(p, splits, identified[p]) for p, splits in found.items()}

    def _combine(
        self, population: Population, splits: list[tuple[Floats, Floats]], identified: Identified
    ) -> Estimates:
        estimates, variances = (np.array(part) for part in zip(*splits, strict=True))
        estimate, error = median_rule(estimates, variances)
        means = Means(self.estimand, population, self.terms[population.subgroup])
        # An error at the level of rounding is no error: the outcome is constant, or fitted exactly.
        magnitude = contrast(np.abs(three_means(means.estimate)), np.maximum)
        error[error < 1e-14 * magnitude] = 0.0
        same = self._same_as_reference(population, means)
        estimate[same], error[same] = 0.0, 0.0
        spread = self.estimand.distinct[population].of_policy
        estimate, error = estimate[:, spread], error[:, spread]
        banded = identified.by_design & (error > 0)
        undefined = ~identified.effects | np.isnan(error)
        estimate[undefined], error[undefined] = np.nan, np.nan
        return Estimates(estimate, error, estimates[..., spread], means, banded, spread)

    def _same_as_reference(self, population: Population, means: Means) -> Bools:
        """(EFFECTS, policies) Contrasts of a mean with itself, which are exactly zero."""
        same = np.ones((len(EFFECTS), means.estimate.shape[1] - 1), dtype=bool)
        for index in means.inside:
            same &= ~effects_of(means.loadings[index]).any(axis=2)
        if not self.estimand.exposures.peers[self.estimand.members(population)].any():
            same[SPILLOVER] = True
        return same

    def _largest(self, masks: dict[Population, Bools], draws: int, seed: int) -> Floats:
        """(draws,) The largest standardised deviation over the marked effects and policies."""
        rows = np.vstack([self.results[each].influence_rows(mask) for each, mask in masks.items()])
        rows = rows[np.linalg.norm(rows, axis=1) > 0]
        return normal_deviations(rows, draws, seed).max(axis=1) if len(rows) else np.zeros(draws)

    def _signed(self, population: Population, draws: int, seed: int, mask: Bools) -> Floats:
        """(EFFECTS, draws) The same for each effect, by random signs and in bounded memory.

        The same sign multiplies a cluster in every repeat, so the averaged values set the
        correlation. The reported errors, which allow for the splits' spread, then set the width.
        """
        key, result = (population.subgroup, draws, seed), self.results[population]
        if key not in self.signed_sums:
            draw_signs([self], draws, seed)
        errors = np.sqrt(result.means.squares)
        usable = np.zeros_like(errors, dtype=bool)
        effects, policies = np.nonzero(mask)
        usable[effects, result.of_policy[policies]] = True
        return bands.largest_deviations(
            result.means, self.signed_sums[key], errors, usable & (errors > 0)
        )

    def critical_values(
        self, population: Population, level: float, draws: int, seed: int
    ) -> Floats:
        """(EFFECTS, policies) The multiples of the standard error that cover every policy."""
        result = self.results[population]
        if self.estimand.by_cluster:
            alone = np.eye(len(EFFECTS), dtype=bool)[..., None] & result.banded
            largest = np.array([self._largest({population: mask}, draws, seed) for mask in alone])
            # One policy is its own band.
            largest[result.banded.sum(axis=1) < 2] = 0.0
        else:
            largest = self._signed(population, draws, seed, result.banded)
        normal = np.maximum(np.quantile(largest, level, axis=1), ndtri(0.5 + level / 2))
        return to_t(normal[:, None], result.df)

    def spillover_test(
        self, supported: dict[Population, Bools], draws: int, seed: int
    ) -> tuple[int, float, float]:
        """How many contrasts are tested, their largest |t| on the normal scale, and its p-value."""
        masks, statistics = {}, []
        for population in self.estimand.main:
            result, tested = self.results[population], np.zeros_like(supported[population])
            tested[SPILLOVER] = (supported[population] & (result.std_error > 0))[SPILLOVER]
            ratios = result.estimate[tested] / result.std_error[tested]
            statistics += list(to_normal(ratios, result.df[tested]))
            masks[population] = tested
        if not statistics:
            return 0, np.nan, np.nan
        if self.estimand.by_cluster:
            largest = self._largest(masks, draws, seed)
        else:
            largest = self._signed(population, draws, seed, tested).max(axis=0)
        statistic = max(statistics)
        return len(statistics), statistic, (1 + np.sum(largest >= statistic)) / (1 + draws)

    def influence(self, population: Population, effect: str, policy: int) -> Floats:
        """(clusters,) Values whose mean is the estimate's error, or NaN if it is withheld."""
        means = self.results[population].means
        if np.isnan(self.results[population].estimate[EFFECTS.index(effect), policy]):
            return np.full(self.estimand.sample.clusters, np.nan)
        values = np.zeros(self.estimand.sample.clusters)
        place = self.estimand.distinct[population].of_policy[policy]
        step = max(1, 500_000 // means.estimate.size)
        for index, cell in enumerate(self.estimand.cells):
            for start in range(0, len(cell.clusters), step):
                part = slice(start, start + step)
                found = means.influence(index, means.terms[index].rows[part])
                if found is not None:
                    effects = effects_of(found[:, [0, place + 1]])
                    values[cell.clusters[part]] = effects[EFFECTS.index(effect), 0]
        return len(values) * values


def draw_signs(estimations: Sequence[Estimation], draws: int, seed: int) -> None:
    """Run the bootstrap for several answers to one question, which is quicker than one by one."""
    estimand = estimations[0].estimand
    for subgroup in () if estimand.by_cluster else estimand.unit_weights:
        cells = zip(*(each.terms[subgroup] for each in estimations), strict=True)
        sums = [bands.multiplier_sums(terms, at, draws, seed) for at, terms in enumerate(cells)]
        for each, own in zip(estimations, zip(*sums, strict=True), strict=True):
            each.signed_sums[subgroup, draws, seed] = list(own)
