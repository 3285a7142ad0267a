"""Whether a binary outcome has enough events, and non-events, for a normal or t interval."""

import numpy as np

from spillover.base.arrays import Floats
from spillover.estimators.estimand import Population
from spillover.estimators.formula import unit_factors
from spillover.estimators.means import three_means
from spillover.estimators.overlap import Weighting


def effective_events(
    weighting: Weighting, population: Population, outcome: Floats, is_count: bool = False
) -> Floats:
    """(3 means, 1 + policies) How many of the rarer value a mean's effective units hold.

    The effective number is Kish's, over units. If the outcome `is_count`, it needs only events.
    """
    estimand, known = weighting.estimand, ~np.isnan(outcome)
    low, high = outcome[known].min(), outcome[known].max()
    sums = np.zeros((3, 3, 1 + len(estimand.labels)))
    if not is_count and ((outcome > low) & (outcome < high)).any():
        return sums[0] + np.inf
    happened = np.nan_to_num(outcome) if is_count else outcome == high
    unit_weights = estimand.unit_weights[population.subgroup] * estimand.members(population)
    unit_weights = unit_factors(unit_weights, weighting.inputs)
    for weights in weighting.weights:
        if population.type in (None, weights.cell.type):
            ratios = weights.ratios(weighting.log_propensity) * unit_weights[weights.units]
            events = ratios * happened[weights.units]
            for total, part, power in zip(
                sums, (ratios, events, ratios**2), (1, 1, 2), strict=True
            ):
                total += three_means(weights.loadings**power @ weights.total(part).sum(axis=0))
    weight, events, squares = sums
    rarer = (events if is_count else np.minimum(events, weight - events)) * weight
    return np.divide(rarer, squares, out=np.full(rarer.shape, np.inf), where=squares > 0)
