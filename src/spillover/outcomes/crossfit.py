"""The cross-fitted outcome model: a super learner that never sees the clusters it predicts."""

from collections.abc import Iterator

import numpy as np

from spillover.base.arrays import Floats, Ints
from spillover.data.fitted import HeldOut
from spillover.data.folds import Split
from spillover.data.patterns import Patterns
from spillover.learners.ensemble import Ensemble
from spillover.learners.holdout import fit_held_out
from spillover.study.settings import Fitting


def predict_fold(patterns: Patterns, covariates: Floats, split: Split, fitting: Fitting) -> HeldOut:
    """Predictions for every pattern of each held-out unit. `covariates` is (units, columns)."""
    sample = patterns.sample

    def features(units: Ints, pattern: Ints) -> Floats:
        return np.column_stack([*patterns.exposure(units, pattern).values(), covariates[units]])

    def predict(ensemble: Ensemble, held_out: Ints) -> Iterator[tuple[Ints, Floats]]:
        for units, pattern in patterns.chunks(held_out):
            yield patterns.starts[units] + pattern, ensemble.predict(features(units, pattern))

    observed = features(np.arange(len(sample)), patterns.observed)
    places = patterns.starts + patterns.observed
    return fit_held_out(
        "outcome",
        sample,
        split,
        fitting,
        fitting.learners,
        observed,
        sample.outcome,
        places,
        predict,
    )
