"""A study's tasks, read back from the files of their stages."""

from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from spillover.data.sample.units import Sample
from spillover.diagnostics.examine import Output
from spillover.estimators.estimand import Estimand
from spillover.estimators.models import Models
from spillover.exposures.catalogue import make_exposures
from spillover.nuisance.fitted import Fitted, ModelFit
from spillover.pipeline.stages import SAMPLE_TABLES, STAGES
from spillover.results.assemble import TaskFit
from spillover.workflow.store.artifacts import (
    read_features,
    read_model,
    read_notices,
    read_sample,
    read_table,
)
from spillover.workflow.store.fit_files import read_fit, read_learners

_LEARNED = {stage.learns[0]: stage.name for stage in STAGES if stage.per == "fold"}


def _files(paths: list[str], folders: dict[str, str], stage: str, ending: str = "") -> list[str]:
    return [p for p in paths if folders.get(stage) in Path(p).parts and p.endswith(ending)]


def _same_units(one: Sample, other: Sample) -> bool:
    first, second = (each.units.assign(outcome=each.observed) for each in (one, other))
    return first.equals(second)


def read_task(
    outline: dict[str, Any], paths: list[str], settings: SimpleNamespace, earlier: list[TaskFit]
) -> TaskFit:
    """`outline` is the task's in its plan, and `paths` are the files of all the tasks."""
    files = partial(_files, paths, outline["folders"])
    sample = read_sample(*files("assign_types"))
    alike = (fit.estimand for fit in earlier if _same_units(fit.estimand.sample, sample))
    estimand = next(alike, None) or Estimand(
        make_exposures(sample, settings.exposure),
        read_table(*files("pose_question", "targets.parquet")),
        *(settings.policy, settings.estimand, settings.asked.inference.small_sample),
    )
    learners = [path for stage in _LEARNED.values() for path in files(stage, ".learners.parquet")]

    repeats = settings.repeats if files("fit_outcome") else 0

    def model(stage: str) -> ModelFit | None:
        return read_model(files(stage)) if files(stage) else None

    def learned(name: str, repeat: int) -> Fitted:
        flat, units = estimand.exposures, len(sample)
        layout = (flat.starts, flat.total) if name == "outcome" else (np.arange(units), units)
        return read_fit([p for p in files(_LEARNED[name]) if p not in learners], repeat, *layout)

    models = Models(
        sample.outcome,
        read_model(files("apply_design")),
        model("fit_parametric"),
        repeats,
        learned,
        read_learners(learners, repeats),
        model("fit_attrition"),
        settings.steady,
    )
    tables = {Path(name).stem: read_table(*files("clean", name)) for name in SAMPLE_TABLES}
    said = [n for stage in ("clean", "pose_question") for n in read_notices(*files(stage, ".json"))]
    features = read_features(files("peer_features")[0], sample)
    return TaskFit(
        **outline["names"],
        estimand=estimand,
        models=models,
        features=features,
        earlier=Output(tables, said),
    )
