"""How far unmeasured confounding could move an effect.

After Chernozhukov and others (arXiv:2112.13398), with a cluster as the observation: the bias is at
most a confounder's strength times σν, the spreads of the residuals and of the effect's weights.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import repeat

import numpy as np
from scipy.special import ndtri

from spillover.base.arrays import Floats, log_choose
from spillover.base.robustness import robustness_value
from spillover.distributions.interface import AssignmentDistribution
from spillover.distributions.random_intercept_logit import RandomInterceptLogit
from spillover.estimators.estimand import Estimand, Population
from spillover.estimators.formula import Inputs, unit_factors
from spillover.exposures.cells import UnitGroup
from spillover.exposures.treatment_vector import TreatmentVector
from spillover.inference.effects import COMPARISONS, differences
from spillover.inference.estimates import Estimates
from spillover.inference.variance.tails import to_t
from spillover.policies.weights import Weights

# Anything smaller, or larger, means that there is no overlap to speak of.
_LEAST_CHANCE, _LARGEST_SQUARE = 1e-200, 1e100


@dataclass(frozen=True, eq=False)
class BiasScale:
    """One population's σ² and ν² (COMPARISONS, policies), and each cluster's influence on them.

    `implied_nu2` is what the design alone gives: far less noisy, and right only if the design is.
    """

    sigma2: float
    nu2: Floats
    implied_nu2: Floats
    of_sigma2: Floats
    of_nu2: Floats

    @property
    def scale(self) -> Floats:
        return np.sqrt(self.sigma2 * self.nu2)


def bias_scales(
    estimand: Estimand,
    repeats: Iterable[Inputs],
    followed_designs: Iterable[AssignmentDistribution | None] = repeat(None),
) -> dict[Population, BiasScale]:
    """Each cluster's sums are averaged over the repeats.

    Policies that follow the design follow `followed_designs`, one for each repeat, if these are
    given.
    """
    sample, exposures = estimand.sample, estimand.exposures
    residuals: dict[str | None, list[Floats]] = {name: [] for name in estimand.unit_weights}
    squares, distribution, distributions = np.zeros(1), None, 0
    for inputs, followed in zip(repeats, followed_designs, strict=False):
        assert inputs.predictions is not None and inputs.propensity.distribution is not None
        errors = inputs.outcome - exposures.as_observed(
            inputs.predictions.values, np.arange(len(sample))
        )
        for name, unit_weights in estimand.unit_weights.items():
            weighted = unit_factors(unit_weights, inputs) * np.nan_to_num(errors) ** 2
            residuals[name].append(sample.total(weighted))
        if inputs.propensity.distribution is not distribution:
            distribution, distributions = inputs.propensity.distribution, distributions + 1
            squares = squares + _squared_weights(estimand, distribution, followed or distribution)
    found = {}
    for population in estimand.populations:
        weights = sample.total(estimand.unit_weights[population.subgroup])
        shares = estimand.type_weights[sample.cluster_type]
        if population.type is not None:
            shares = 1.0 * (sample.cluster_type == population.type)
        shares = shares / (shares @ weights)
        errors = np.mean(residuals[population.subgroup], axis=0)
        expected, seen = (
            squares[list(estimand.unit_weights).index(population.subgroup)] / distributions
        )
        # The form that is not biased by errors in the design can be negative, with wild weights.
        values = np.where(
            ((2 * expected - seen) @ shares > 0)[..., None], 2 * expected - seen, seen
        )
        sigma2, nu2 = errors @ shares, values @ shares
        influences = (
            (errors - sigma2 * weights) * shares,
            (values - nu2[..., None] * weights) * shares,
        )
        found[population] = BiasScale(float(sigma2), nu2, expected @ shares, *influences)
    return found


def _squared_weights(
    estimand: Estimand, distribution: AssignmentDistribution, followed: AssignmentDistribution
) -> Floats:
    """(subgroups, 2, COMPARISONS, policies, clusters) Σ u Σ_e c(e)² / P(e), and Σ u a²."""
    count, unit_weights = len(estimand.labels), np.array(list(estimand.unit_weights.values()))
    found = np.zeros((len(unit_weights), 2, len(COMPARISONS), count, estimand.sample.clusters))
    for unbound in estimand.weights:
        weights = unbound.given(followed)
        for group in weights.cell.unit_groups:
            values = _of_group(weights, group, distribution, count).reshape(-1, len(group.units))
            for sums, each in zip(found, unit_weights, strict=True):
                totals = group.total(values.T, each).T
                sums[..., weights.cell.clusters] += totals.reshape(2, len(COMPARISONS), count, -1)
    return found


def _of_group(
    weights: Weights, group: UnitGroup, distribution: AssignmentDistribution, count: int
) -> Floats:
    """(2, COMPARISONS, policies, units)"""
    exposures, units = weights.cell.exposures, group.units
    assert isinstance(exposures, TreatmentVector)
    peers, rows = exposures.treated_peers[units], np.arange(len(units))
    had = exposures.sample.treatment[units] * (group.peers + 1) + peers
    inverses: dict[bool, tuple[Floats, Floats]] = {}
    found, reference = np.empty((2, len(COMPARISONS), count, len(units))), weights.chances(group, 0)
    shared: dict[bool, dict[tuple[int, int], Floats]] = {False: {}, True: {}}
    mixed = (
        distribution
        if isinstance(distribution, RandomInterceptLogit) and distribution.rate == 1
        else None
    )
    for policy in range(count):
        # Weights on the vector vary within a count too, unless the policy follows the design there.
        by_vector = exposures.weights == "vector" and bool(mixed) and weights.is_even(1 + policy)
        if by_vector not in inverses:
            tables = mixed.harmonic_tables if mixed and by_vector else distribution.tables
            table = exposures.count_propensities(tables, units)
            table = np.maximum(table.reshape(len(units), -1), _LEAST_CHANCE)
            own = table[rows, had]
            if mixed and by_vector:
                own = np.exp(
                    exposures.log_vector_propensity(mixed, units) + log_choose(group.peers, peers)
                )
            inverses[by_vector] = 1 / table, 1 / np.maximum(own, _LEAST_CHANCE)
        table, own = inverses[by_vector]
        means = np.stack(np.broadcast_arrays(reference, weights.chances(group, 1 + policy)), axis=1)
        for effect, change in enumerate(differences(means)[:, 0]):
            if len(change) == 1:
                shared[by_vector][effect, policy] = change[0] ** 2
            else:
                found[0, effect, policy] = np.einsum("ue,ue->u", table, change**2)
            seen = np.abs(change[rows * (len(change) > 1), had] * own)
            found[1, effect, policy] = np.minimum(seen, _LARGEST_SQUARE**0.5) ** 2
    # Weights that every unit shares need only one pass over its large table.
    for by_vector, squares in shared.items():
        if squares:
            sums = np.array([*squares.values()]) @ inverses[by_vector][0].T
            found[0][tuple(np.transpose([*squares]))] = sums
    return np.minimum(found, _LARGEST_SQUARE)


def bounds(
    result: Estimates, found: BiasScale, cf_y: Floats, cf_d: Floats, rho: float, level: float
) -> dict[str, Floats]:
    """(COMPARISONS, policies) The bounds on those effects, and their one-sided limits."""
    ((variance, gradient),), shape = result.gradients.items(), found.nu2.shape
    estimate, error = result.estimate.reshape(shape), result.std_error.reshape(shape)
    if not variance.estimand.small_sample:
        error = error / np.sqrt(variance.means.correction())
    scale = np.where(found.scale > 0, found.scale, np.nan)
    strength = abs(rho) * np.sqrt(cf_y * cf_d / (1 - cf_d))
    of_scale = found.sigma2 * found.of_nu2 + found.nu2[..., None] * found.of_sigma2
    of_bias = (strength / (2 * scale))[..., None] * of_scale
    own = variance.scores(gradient).reshape(*shape, -1)
    # The reported error also holds the spread between splits.
    own *= (error / np.maximum(np.linalg.norm(own, axis=2), 1e-300))[..., None]
    critical = to_t(ndtri(level), result.df.reshape(shape))
    low, high = estimate - strength * scale, estimate + strength * scale
    return {
        "cf_y": cf_y + 0 * scale,
        "cf_d": cf_d + 0 * scale,
        "rho": rho + 0 * scale,
        "sigma2": found.sigma2 + 0 * scale,
        "nu2": found.nu2,
        "bound_low": low,
        "bound_high": high,
        "conf_low": low - critical * np.linalg.norm(own - of_bias, axis=2),
        "conf_high": high + critical * np.linalg.norm(own + of_bias, axis=2),
        "robustness_value": robustness_value(estimate, abs(rho) * scale),
    }


def benchmark(whole: BiasScale, short: BiasScale, implied: bool) -> tuple[Floats, Floats]:
    """The strengths cf_y and cf_d of a covariate that `short` was fitted without."""
    more, less = (each.implied_nu2 if implied else each.nu2 for each in (whole, short))
    gains = (
        np.array((short.sigma2 - whole.sigma2) / max(whole.sigma2, 1e-300)),
        (more - less) / np.maximum(less, 1e-300),
    )
    cf_y, cf_d = (np.clip(gain, 0, 1 - 1e-6) for gain in gains)
    return cf_y, cf_d
