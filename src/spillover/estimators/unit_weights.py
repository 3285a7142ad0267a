"""Each mean as a weighted sum of the units' outcomes, for variances that look inside clusters."""

import numpy as np

from spillover.base.arrays import Floats
from spillover.estimators.formula import unit_factors
from spillover.estimators.means import Means
from spillover.estimators.regression import RegressionMeans


def _of_regression(means: RegressionMeans) -> tuple[Floats, Floats]:
    weights, influence = np.zeros((2, len(means.values), len(means.estimand.sample)))
    first = 0
    for fit in means.fits:
        model, rows = fit.least_squares, slice(first, first := first + len(fit.values))
        levels = fit.levels[:, model.group] / model.totals[model.group]
        weights[rows, fit.units] = own = (levels + fit.slopes @ model.basis) * model.weights
        influence[rows, fit.units] = own * model.residuals
    return weights, influence


def unit_parts(means: Means | RegressionMeans) -> tuple[Floats, Floats]:
    """(means, units) twice: the weight on each outcome, and each unit's own influence.

    Neither has what fitted models, or a mix of eligible and ineligible units, add to a cluster's.
    """
    if isinstance(means, RegressionMeans):
        return _of_regression(means)
    estimand, inputs, population = means.estimand, means.inputs, means.population
    shares = (
        estimand.unit_weights[population.subgroup] * estimand.members(population) / means.weight
    )
    factors, outcome = unit_factors(shares, inputs), np.nan_to_num(inputs.outcome)
    weights, influence = np.zeros((2, 3, means.estimate.shape[1], len(shares)))
    for mean in range(4):
        part = np.zeros(weights.shape[1:])
        for index in means.inside:
            own = estimand.weights[index].given(inputs.propensity.distribution)
            ratios = own.ratios(inputs.propensity.values) * factors[own.units]
            for row, loading in zip(part, means.loadings[index][mean], strict=True):
                row[own.cell.units] = np.bincount(
                    own.entries.places, loading[own.entries.columns] * ratios
                )
        if inputs.normalised:
            part /= np.maximum(part.sum(axis=1, keepdims=True), 1e-300)
            centres = part @ outcome
            part *= means.total("masses")[mean, :, None] / means.weight
            influence[min(mean, 2)] += part * (outcome - centres[:, None])
        else:
            influence[min(mean, 2)] += part * outcome - means.estimate[mean, :, None] * shares
        weights[min(mean, 2)] += part
    return weights.reshape(-1, len(shares)), influence.reshape(-1, len(shares))
