"""The remaining stages, in memory: fitting a study's models."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from spillover.base.progress import with_progress
from spillover.base.search_path import safe_workers
from spillover.data.sample.folds import Split
from spillover.estimators.estimand import Estimand
from spillover.estimators.models import Models
from spillover.nuisance.fitted import Fitted, HeldOut, assemble
from spillover.pipeline.prepare import Prepared
from spillover.pipeline.stages import BY_NAME, stages_of


def _on_one_thread(stage: str, given: dict[str, Any]) -> HeldOut:
    """Sums taken on several threads round differently, and would oversubscribe the cores."""
    with threadpool_limits(1):
        return BY_NAME[stage](given)


def fit_tasks(tasks: Sequence[Prepared], cores: int = 1) -> list[Models]:
    first: dict[Estimand, Models] = {}
    found = []
    for each in tasks:
        found.append(fit_models(each, cores, first.get(each.estimand)))
        first.setdefault(each.estimand, found[-1])
    return found


@safe_workers()
def fit_models(prepared: Prepared, cores: int = 1, alike: Models | None = None) -> Models:
    """`alike` are the models of another outcome of the same units, which serve for all but it."""
    study, made, jobs = prepared.task.study, prepared.made, []
    repeats, folds = len(made.get("assign_folds", ())), study.crossfit.folds
    for stage in stages_of(study):
        if stage.per == "task" and stage.of_outcome:
            prepared.run(stage)
        elif stage.per == "fold" and (stage.of_outcome or alike is None):
            given = stage.settings_for(prepared.task)
            given |= {"exposures": prepared.exposures, "covariates": prepared.features.to_numpy()}
            for (repeat, own), fold in product(enumerate(made["assign_folds"]), range(folds)):
                jobs.append(
                    (stage, given | {"split": Split(own == fold, repeat, fold, study.seed)})
                )
    fits = (stage(given) for stage, given in jobs)
    if cores > 1 and jobs:
        parallel = Parallel(cores, return_as="generator")
        fits = parallel(delayed(_on_one_thread)(stage.name, given) for stage, given in jobs)
    fitted: dict[tuple[str, int], Fitted] = {}
    learners, pending = [], []
    doing = f"Fitting models for {study.data.denominator or study.data.first_outcome}"
    for (stage, given), held in zip(jobs, with_progress(fits, len(jobs), doing), strict=True):
        learners.append(held.learners)
        pending.append((held.places, held.columns))
        if len(pending) == folds:
            length = prepared.exposures.total if stage.of_outcome else len(prepared.sample)
            fitted[stage.learns[0], given["split"].repeat], pending = assemble(length, pending), []
    if alike and repeats:
        learners.append(alike.learners[alike.learners["model"] != "outcome"])
    return Models(
        prepared.sample.outcome,
        prepared.assignment,
        made.get("fit_parametric"),
        repeats,
        lambda *key: alike.learned(*key) if alike and key not in fitted else fitted[key],
        pd.concat(learners, ignore_index=True) if learners else pd.DataFrame(),
        made.get("fit_attrition"),
        study.steady,
    )
