"""Whether absorbing the strata changes what is averaged.

Within a small stratum, least squares gives a large cluster little more weight than its partners.
That is harmless unless effects differ with a cluster's size.
"""

from collections.abc import Iterator

import numpy as np

from spillover.base.errors import Notice
from spillover.estimators.regression import RegressionMeans
from spillover.inference.estimates import Estimates
from spillover.inference.variance.interface import Gradient
from spillover.inference.variance.regression import Regression
from spillover.inference.variance.tails import critical_value
from spillover.results.outcome import OutcomeEffects

# The level of the test, and the least shift that matters, in standard errors.
_LEVEL, _SHIFT = 0.99, 0.3


def _differ(slopes: RegressionMeans, gradient: Gradient) -> bool:
    variance = Regression(slopes)
    working = variance.working(gradient)
    critical = critical_value(_LEVEL, np.full(1, np.inf) if working is None else working.df)[0]
    difference = (gradient @ slopes.values[:, None]).item()
    return bool(abs(difference) > critical * np.linalg.norm(variance.scores(gradient)))


def size_notices(effects: OutcomeEffects) -> Iterator[Notice]:
    estimand, focus, lead = effects.estimand, effects.focus, effects.by_estimator[effects.lead]
    sample = estimand.sample
    for effect, population in focus.effects.items():
        own: Estimates = lead[population].take(np.array([focus.place(effect)]))
        variance, gradient = next(iter(own.gradients.items()))
        if not isinstance(variance, Regression) or not (sample.arms and sample.arms.stratum.any()):
            return
        weights = sample.total(estimand.unit_weights[population.subgroup])
        if weights[weights > 0].std() < 0.2 * weights[weights > 0].mean() or not own.df[0] >= 5:
            continue
        sizes = (weights / weights.mean())[None, sample.cluster]
        wider = RegressionMeans(estimand, population, variance.means.inputs, sizes)
        shift = (gradient @ (wider.values - variance.means.values)[:, None]).item()
        if abs(shift) > _SHIFT * own.std_error[0] and _differ(wider.last_slopes(), gradient):
            yield Notice(
                "effect_follows_size",
                f"The {effect} effect differs with a cluster's size. Within strata, {effects.lead} "
                "gives large clusters less than their share, so it may be off by about "
                f"{abs(shift):.2g}. Report hajek, or set 'estimand.average: cluster'.",
            )
            return
