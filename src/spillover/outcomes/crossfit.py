"""The cross-fitted outcome model: a super learner that never sees the clusters it predicts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools, Floats, Ints
from spillover.data.sample.folds import Split
from spillover.data.sample.units import Sample
from spillover.exposures.interface import Exposures
from spillover.learners.ensemble import Ensemble
from spillover.learners.holdout import fit_held_out
from spillover.nuisance.fitted import HeldOut
from spillover.study.settings import Fitting


def predict_fold(
    exposures: Exposures, covariates: Floats, split: Split, fitting: Fitting
) -> HeldOut:
    """Predictions at every exposure of each held-out unit. `covariates` is (units, columns)."""
    sample, outcome = exposures.sample, exposures.sample.outcome
    exposures.check_size(modelled=True)
    if exposures.normalised:
        outcome = outcome - _means(exposures, ~split.held_out[sample.cluster])[exposures.observed]
    if sample.is_matched:
        outcome, covariates = _within_sets(sample, outcome), _within_sets(sample, covariates)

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
    return _levelled(exposures, held) if exposures.normalised else held


def _within_sets(sample: Sample, values: Floats) -> Floats:
    """Deviations from each matched set's mean, which cancels between its arms.

    Learners that chased the sets' means would add noise that the matching had removed. Clusters
    in no set share one mean, so that their deviations are on the same footing.
    """
    table, block = pd.DataFrame(values), sample.independent_sets[sample.cluster]
    matched = (np.bincount(sample.independent_sets) > 1)[block]
    centres = table.groupby(np.where(matched, block, -1)).transform("mean").to_numpy()
    return values - centres.reshape(values.shape)


def _means(exposures: Exposures, units: Bools) -> Floats:
    """The mean outcome at each exposure; the overall one where nobody had it."""
    known = units & exposures.sample.observed
    numbers, outcomes = exposures.observed[known], exposures.sample.outcome[known]
    counts = np.bincount(numbers, minlength=exposures.counts[0])
    sums = np.bincount(numbers, outcomes, len(counts))
    return np.where(counts > 0, sums / np.maximum(counts, 1), outcomes.mean())


def _levelled(exposures: Exposures, held: HeldOut) -> HeldOut:
    """Give each exposure's predictions the same mean in every fold.

    Normalised weights cancel a level that all folds share, so the learners need only explain the
    deviations from it, and with nothing to explain the estimate is `hajek`'s. Levels that came from
    the other folds would differ by the noise of a few clusters, and inflate the standard error.
    """
    numbers = held.places % exposures.counts[0]
    drift = np.bincount(numbers, held.values) / np.bincount(numbers)
    level = _means(exposures, exposures.sample.observed)
    return replace(held, values=held.values + (level - drift)[numbers])
