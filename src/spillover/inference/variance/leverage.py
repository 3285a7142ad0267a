"""A rate's leverage. It is a mean of the clusters' own rates, weighted by their person-time."""

from typing import Any

import numpy as np

from spillover.base.arrays import Floats
from spillover.estimators.formula import unit_factors


def mean_time(means: Any) -> Floats | float:
    """(clusters,) The person-time of each one's average unit; or 1, if the means are no rates."""
    estimand, inputs = means.estimand, means.inputs
    if inputs.rate is None:
        return 1.0
    weights = unit_factors(estimand.unit_weights[means.population.subgroup], inputs)
    total = estimand.sample.total
    return total(weights * np.nan_to_num(inputs.rate.time)) / np.maximum(total(weights), 1e-300)


def as_shares(weights: Floats) -> Floats:
    """(means, sets)"""
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def leverage(means: Any, weights: Floats) -> tuple[Floats, Floats]:
    """From each mean's `weights` on the clusters (means, clusters): their shares of it, and the
    mean's own person-time (means,), which turns a slope in events into one in the rate."""
    timed = weights * mean_time(means)
    return as_shares(timed), timed.sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
