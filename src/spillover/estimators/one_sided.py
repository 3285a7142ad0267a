"""Take-up that never varies under one offer, as when nobody else can get the treatment.

A model would predict noise there, and a complier effect would then divide by that noise.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from spillover.base.arrays import Floats
from spillover.data.sample.units import Sample
from spillover.estimators.models import Models
from spillover.exposures.interface import Exposures
from spillover.nuisance.fitted import Fitted


def certain_values(sample: Sample, outcome: Floats) -> Floats:
    """(units, own treatments) The one value of all who are as eligible and so treated, or NaN."""
    found = np.full((2, 2), np.nan)
    for eligible, own in np.ndindex(2, 2):
        alike = (sample.eligible == eligible) & (sample.treatment == own) & ~np.isnan(outcome)
        if len(values := np.unique(outcome[alike])) == 1:
            found[eligible, own] = values[0]
    return found[1 * sample.eligible]


def with_certain_values(models: Models, exposures: Exposures) -> Models:
    """The same models, predicting those values exactly."""
    certain = certain_values(exposures.sample, models.outcome)
    if np.isnan(certain).all():
        return models

    @cache
    def flat() -> Floats:
        return np.concatenate(
            [
                certain[units, exposures.features(units, numbers)["treatment"].astype(int)]
                for units, numbers in exposures.chunks(np.arange(len(certain)))
            ]
        )

    def pinned(fit: Fitted) -> Fitted:
        free, scores = np.isnan(flat()), fit.scores
        if (old := scores) is not None:
            scores = replace(old, gradient=lambda index: old.gradient(index) * free)
        return Fitted(np.where(free, fit.values, flat()), scores)

    def learned(name: str, repeat: int) -> Fitted:
        found = models.learned(name, repeat)
        return pinned(found) if name == "outcome" else found

    parametric = models.parametric
    if parametric and parametric.fitted:
        parametric = replace(parametric, fitted=pinned(parametric.fitted))
    own = certain[np.arange(len(certain)), exposures.sample.treatment]
    return replace(models, parametric=parametric, learned=learned, certain=~np.isnan(own))
