"""The cross-fitted outcome model: a super learner that never sees the clusters it predicts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spillover.base.arrays import Floats, Ints
from spillover.data.neighbours.peers import trial_features
from spillover.data.sample.folds import Split
from spillover.exposures.interface import Exposures
from spillover.learners.ensemble import Ensemble
from spillover.learners.holdout import fit_held_out
from spillover.nuisance.fitted import HeldOut
from spillover.nuisance.least_squares import LeastSquares
from spillover.nuisance.linear_terms import chosen_terms
from spillover.study.settings import Fitting


def predict_fold(
    exposures: Exposures, covariates: Floats, split: Split, fitting: Fitting
) -> HeldOut:
    """Predictions at every exposure of each held-out unit. `covariates` is (units, columns)."""
    sample, outcome = exposures.sample, exposures.sample.outcome
    exposures.check_size(modelled=True)
    if sample.arms:
        outcome, covariates = _left_by_regression(exposures), trial_features(sample)

    def predict(ensemble: Ensemble, held_out: Ints, _: Ints) -> Iterator[tuple[Ints, Floats]]:
        for units, numbers in exposures.chunks(held_out):
            columns = [*exposures.features(units, numbers).values(), covariates[units]]
            yield exposures.starts[units] + numbers, ensemble.predict(np.column_stack(columns))

    held = fit_held_out(
        "outcome",
        sample,
        split,
        fitting,
        fitting.learners,
        np.column_stack([*exposures.observed_features().values(), covariates]),
        outcome,
        exposures.starts + exposures.observed,
        predict,
    )
    return _levelled(exposures, held) if sample.arms else held


def _left_by_regression(exposures: Exposures) -> Floats:
    """(units,) A trial's outcome, less its linear terms and its stratum's other clusters.

    A stratum's level with the cluster itself in it would take up to half of what is left to learn.
    """
    sample, units = exposures.sample, np.flatnonzero(exposures.sample.observed)
    assert sample.arms is not None
    outcome, exposure, cluster = (
        sample.outcome[units],
        exposures.observed[units],
        sample.cluster[units],
    )
    terms, stratum = chosen_terms(sample, units, outcome, exposure), sample.arms.stratum[cluster]
    columns = terms.columns(slice(None), sample.arms.of_cluster[cluster], len(sample.arms.labels))
    columns = np.vstack([exposure == np.unique(exposure)[1:, None], columns])
    weights = 1 / np.bincount(cluster)[cluster]
    residuals = LeastSquares(columns, outcome, weights, stratum).residuals
    others = np.bincount(stratum, weights)[stratum] - 1
    if stratum.any():
        residuals += np.bincount(cluster, weights * residuals)[cluster] / np.maximum(others, 1)
    left = np.full(len(sample), np.nan)
    left[units] = residuals
    return left


def _levelled(exposures: Exposures, held: HeldOut) -> HeldOut:
    """Give each exposure's predictions the same mean in every fold.

    The regression takes up a level that all folds share. Levels that came from the other folds
    would differ by the noise of a few clusters, and inflate the standard error.
    """
    numbers = held.places % exposures.counts[0]
    drift = np.bincount(numbers, held.values) / np.bincount(numbers)
    return replace(held, values=held.values - drift[numbers])
