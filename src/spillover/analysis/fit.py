"""Fitting a study's models in memory."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from spillover.analysis.prepare import Prepared
from spillover.base.arrays import Floats
from spillover.data.folds import Split, assign_folds
from spillover.designs import learned
from spillover.effects.estimators import Models
from spillover.exposures.interface import Exposures
from spillover.outcomes import crossfit
from spillover.outcomes.parametric import fit_parametric
from spillover.seams.fitted import Fitted, HeldOut
from spillover.study.designs import Learned
from spillover.study.settings import Study


@dataclass(frozen=True, eq=False)
class _Job:
    study: Study
    exposures: Exposures
    covariates: Floats

    def __call__(self, repeat: int, fold: int) -> dict[str, HeldOut]:
        study, sample = self.study, self.exposures.sample
        folds = assign_folds(sample, study.crossfit.folds, study.seed, repeat)
        split = Split(folds == fold, repeat, fold, study.seed)
        found = {}
        # Sums taken on several threads round differently, and would oversubscribe the cores.
        with threadpool_limits(1):
            if isinstance(study.design, Learned):
                found["design"] = learned.predict_fold(
                    study.design, self.exposures, self.covariates, split, study.fitting
                )
            found["outcome"] = crossfit.predict_fold(
                self.exposures, self.covariates, split, study.fitting
            )
        return found


def fit_models(prepared: Prepared, study: Study, cores: int = 1) -> Models:
    exposures = prepared.question.exposures
    parametric = None
    if "parametric" in study.estimators:
        parametric = fit_parametric(exposures, study.parametric, study.data.treatment)
    repeats = study.crossfit.repeats if "crossfit" in study.estimators else 0
    lengths = {"design": len(exposures.sample), "outcome": exposures.total}
    values: dict[str, dict[int, Floats]] = defaultdict(dict)
    learners = []
    splits = [(repeat, fold) for repeat in range(repeats) for fold in range(study.crossfit.folds)]
    job = _Job(study, exposures, prepared.covariates.to_numpy())
    fits = Parallel(cores, return_as="generator")(delayed(job)(*split) for split in splits)
    for (repeat, fold), found in zip(splits, fits, strict=True):
        for model, held in found.items():
            if fold == 0:
                values[model][repeat] = np.full(lengths[model], np.nan)
            values[model][repeat][held.places] = held.values
            learners.append(held.learners)
    return Models(
        exposures.sample.outcome,
        prepared.design,
        parametric,
        repeats,
        lambda repeat: Fitted(values["design"][repeat]),
        lambda repeat: Fitted(values["outcome"][repeat]),
        pd.concat(learners, ignore_index=True) if learners else pd.DataFrame(),
    )
