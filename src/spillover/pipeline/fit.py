"""Fitting a study's models in memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from spillover.base.arrays import Floats
from spillover.base.progress import with_progress
from spillover.base.search_path import safe_workers
from spillover.data.sample.folds import Split, assign_folds
from spillover.designs.fitted import learned
from spillover.estimators.estimand import Estimand
from spillover.estimators.models import Models
from spillover.exposures.catalogue import make_exposures
from spillover.exposures.interface import Exposures
from spillover.exposures.treatment_vector import TreatmentVector
from spillover.nuisance.fitted import Fitted, HeldOut, assemble
from spillover.outcomes import crossfit, response
from spillover.outcomes.parametric import fit_parametric
from spillover.pipeline.prepare import Prepared
from spillover.study.designs import Learned
from spillover.study.settings import Study
from spillover.study.tasks import models_of


@dataclass(frozen=True, eq=False)
class _Job:
    study: Study
    exposures: Exposures
    covariates: Floats

    def __call__(self, model: str, repeat: int, fold: int) -> HeldOut:
        study, exposures = self.study, self.exposures
        folds = assign_folds(exposures.sample, study.crossfit.folds, study.seed, repeat)
        shared = self.covariates, Split(folds == fold, repeat, fold, study.seed), study.fitting
        if model == "design":
            assert isinstance(study.design, Learned) and isinstance(exposures, TreatmentVector)
            return learned.predict_fold(study.design, exposures, *shared)
        return (crossfit if model == "outcome" else response).predict_fold(exposures, *shared)

    def on_one_thread(self, model: str, repeat: int, fold: int) -> HeldOut:
        """Sums taken on several threads round differently, and would oversubscribe the cores."""
        with threadpool_limits(1):
            return self(model, repeat, fold)


def fit_parts(parts: Sequence[Prepared], cores: int = 1) -> list[Models]:
    first: dict[Estimand, Models] = {}
    found = []
    for each in parts:
        found.append(fit_models(each, models_of(each.part), cores, first.get(each.estimand)))
        first.setdefault(each.estimand, found[-1])
    return found


@safe_workers()
def fit_models(
    prepared: Prepared, study: Study, cores: int = 1, alike: Models | None = None
) -> Models:
    """`alike` are the models of another outcome of the same units, which serve for all but it."""
    exposures = prepared.estimand.exposures
    if study.models_outcome and exposures.sample is not prepared.sample:
        exposures = make_exposures(prepared.sample, study.exposure)
    parametric = None
    if "parametric" in study.estimators:
        parametric = fit_parametric(exposures, study.parametric, study.data.treatment)
    repeats, folds = study.crossfit.repeats * ("crossfit" in study.estimators), study.crossfit.folds
    names = ["outcome"]
    if alike is None:
        names += ["attrition"] * (prepared.response is not None)
        names = ["design"] * isinstance(study.design, Learned) + names
    splits = [(name, *at) for name in names for at in product(range(repeats), range(folds))]
    job = _Job(study, exposures, prepared.covariates.to_numpy())
    fits = (job(*split) for split in splits)
    if cores > 1 and splits:
        parallel = Parallel(cores, return_as="generator")
        fits = parallel(delayed(job.on_one_thread)(*split) for split in splits)
    fitted: dict[tuple[str, int], Fitted] = {}
    learners, pending = [], []
    doing = f"Fitting models for {study.data.take_up or study.data.first_outcome}"
    for (name, repeat, _), held in zip(
        splits, with_progress(fits, len(splits), doing), strict=True
    ):
        learners.append(held.learners)
        pending.append((held.places, held.columns))
        if len(pending) == folds:
            length = exposures.total if name == "outcome" else len(exposures.sample)
            fitted[name, repeat], pending = assemble(length, pending), []
    if alike and repeats:
        learners.append(alike.learners[alike.learners["model"] != "outcome"])
    return Models(
        prepared.sample.outcome,
        prepared.design,
        parametric,
        repeats,
        lambda *key: alike.learned(*key) if alike and key not in fitted else fitted[key],
        pd.concat(learners, ignore_index=True) if learners else pd.DataFrame(),
        prepared.response,
        study.steady,
    )
