"""One part of a study, read back from the files of its stages."""

from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from spillover.base.errors import Notice
from spillover.estimators.estimand import Estimand
from spillover.estimators.models import Models
from spillover.exposures.catalogue import make_exposures
from spillover.nuisance.fitted import Fitted, ModelFit
from spillover.results.assemble import PartFit
from spillover.results.outcome import Findings
from spillover.workflow.plan.task import LEARNED, SAMPLE_TABLES
from spillover.workflow.store.artifacts import (
    read_features,
    read_model,
    read_notices,
    read_sample,
    read_table,
)
from spillover.workflow.store.fit_files import read_fit, read_learners


def _files(paths: list[str], folders: dict[str, str], stage: str, ending: str = "") -> list[str]:
    return [p for p in paths if folders.get(stage) in Path(p).parts and p.endswith(ending)]


def read_part(
    outline: dict[str, Any], paths: list[str], settings: SimpleNamespace, of_file: list[Notice]
) -> PartFit:
    """`outline` is the part's in its plan, and `paths` are the files of all the parts."""
    files = partial(_files, paths, outline["folders"])
    exposures = make_exposures(read_sample(*files("assign_types")), settings.exposure)
    targets = read_table(*files("pose_question", "targets.parquet"))
    small_sample, units = settings.inference.small_sample, len(exposures.sample)
    estimand = Estimand(exposures, targets, settings.policy, settings.estimand, small_sample)
    learners = [path for stage in LEARNED.values() for path in files(stage, ".learners.parquet")]

    def model(stage: str) -> ModelFit | None:
        return read_model(files(stage)) if files(stage) else None

    def learned(name: str, repeat: int) -> Fitted:
        layout = (
            (exposures.starts, exposures.total) if name == "outcome" else (np.arange(units), units)
        )
        return read_fit([p for p in files(LEARNED[name]) if p not in learners], repeat, *layout)

    models = Models(
        exposures.sample.outcome,
        read_model(files("apply_design")),
        model("fit_parametric"),
        settings.repeats,
        learned,
        read_learners(learners, settings.repeats),
        model("fit_attrition"),
        settings.steady,
    )
    tables = {Path(name).stem: read_table(*files("clean", name)) for name in SAMPLE_TABLES}
    said = [n for stage in ("clean", "pose_question") for n in read_notices(*files(stage, ".json"))]
    return PartFit(
        **outline["names"],
        estimand=estimand,
        models=models,
        covariates=read_features(files("peer_features")[0], exposures.sample),
        earlier=Findings(tables, said + of_file),
    )
