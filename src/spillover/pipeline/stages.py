"""The stages that fit one outcome, in order. Python and the workflow both walk this list.

Planning a run imports neither NumPy nor pandas, so each stage names its function as text.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from inspect import signature
from typing import Any, Literal

from spillover.study.designs import Learned
from spillover.study.sample_settings import sample_settings
from spillover.study.settings import Study
from spillover.study.tasks import OutcomeTask, models_of

# What a stage can take, and the stage and file that it comes from. `records` and `edges` are read.
INPUTS = {
    "selected": ("clean", "units.parquet"),
    "said": ("clean", "warnings.json"),
    "sample": ("assign_types", "units.parquet"),
    "exposures": ("assign_types", "units.parquet"),
    "features": ("peer_features", "features.parquet"),
    "covariates": ("peer_features", "features.parquet"),
    "assignment": ("apply_design", None),
    "split": ("assign_folds", "{batch}.parquet"),
}
SAMPLE_TABLES = (
    "sample.parquet",
    "cluster_sizes.parquet",
    "attrition.parquet",
    "rounds.parquet",
    "rollout.parquet",
    "baseline.parquet",
    "consort.parquet",
)
_MODEL = (
    *("output.parquet", "clusters.parquet", "support.parquet", "distribution.parquet"),
    *("parameters.parquet", "checks.parquet", "notes.json"),
)
_FOLD = ("fold-{fold}/{batch}.parquet", "fold-{fold}/{batch}.learners.parquet")


@dataclass(frozen=True)
class Stage:
    """`function` gets `inputs` and `settings` by name, and is run once `per` task, repeat or fold.

    Outcomes that are known for the same units share all but the stages `of_outcome`. A stage that
    `learns` names its model, and the key of its learners.
    """

    name: str
    function: str
    inputs: tuple[str, ...]
    files: tuple[str, ...]
    settings: Callable[[Study, OutcomeTask], dict[str, Any]] = lambda *_: {}
    applies: Callable[[Study], bool] = lambda _: True
    per: Literal["task", "repeat", "fold"] = "task"
    of_outcome: bool = False
    learns: tuple[str, str] = ("", "")

    @property
    def module(self) -> str:
        return f"spillover.{self.function.partition(':')[0]}"

    @property
    def after(self) -> list[str]:
        return list(dict.fromkeys(INPUTS[name][0] for name in self.inputs if name in INPUTS))

    def settings_for(self, task: OutcomeTask) -> dict[str, Any]:
        return self.settings(models_of(task), task)

    def __call__(self, given: Mapping[str, Any]) -> Any:
        function = getattr(import_module(self.module), self.function.partition(":")[2])
        return function(**{n: given[n] for n in signature(function).parameters if n in given})


def _crossfits(study: Study) -> bool:
    return "crossfit" in study.estimators


def _fitting(study: Study, _: OutcomeTask) -> dict[str, Any]:
    """Only the design's fit depends on `steady`."""
    return {"fitting": study.fitting.model_copy(update={"steady": False}), "seed": study.seed}


STAGES = (
    Stage(
        "clean",
        "data.sample.selection:select_sample",
        ("records", "edges"),
        ("units.parquet", *SAMPLE_TABLES, "warnings.json"),
        lambda _, task: {"settings": sample_settings(task.study, task.of_response)},
    ),
    Stage(
        "assign_types",
        "data.sample.types:assign_types",
        ("selected",),
        ("units.parquet",),
        lambda study, task: {"types": study.types, "without": task.without},
    ),
    Stage(
        "peer_features", "data.neighbours.peers:peer_features", ("sample",), ("features.parquet",)
    ),
    Stage(
        "assign_folds",
        "data.sample.folds:assign_folds",
        ("sample",),
        ("{batch}.parquet",),
        lambda study, _: {"folds": study.crossfit.folds, "seed": study.seed},
        _crossfits,
        per="repeat",
    ),
    Stage(
        "apply_design",
        "designs.catalogue:apply_design",
        ("exposures", "records"),
        _MODEL,
        lambda study, _: {"design": study.design},
    ),
    Stage(
        "pose_question",
        "pipeline.definition:define_estimand",
        ("exposures", "records", "assignment", "said"),
        ("targets.parquet", "policies.parquet", "warnings.json"),
        lambda study, _: {
            **{"design": study.design, "policy": study.policy, "estimand": study.estimand},
            **{"small_sample": study.inference.small_sample, "modelled": study.models_outcome},
        },
    ),
    Stage(
        "fit_attrition",
        "outcomes.response:fit_response",
        ("exposures", "features"),
        _MODEL,
        applies=lambda study: study.sample.attrition == "model",
    ),
    Stage(
        "fit_parametric",
        "outcomes.parametric:fit_parametric",
        ("exposures",),
        _MODEL,
        lambda study, _: {"parametric": study.parametric, "treatment": study.data.treatment},
        lambda study: "parametric" in study.estimators,
        of_outcome=True,
    ),
    Stage(
        "fit_design",
        "designs.fitted.learned:predict_fold",
        ("exposures", "covariates", "split"),
        _FOLD,
        lambda study, _: {
            # The outcome's learners are not its concern.
            "fitting": study.fitting.model_copy(update={"learners": ("mean",)}),
            **{"design": study.design, "seed": study.seed},
        },
        lambda study: isinstance(study.design, Learned),
        per="fold",
        learns=("design", "design.learners"),
    ),
    Stage(
        "fit_outcome",
        "outcomes.crossfit:predict_fold",
        ("exposures", "covariates", "split"),
        _FOLD,
        _fitting,
        _crossfits,
        per="fold",
        of_outcome=True,
        learns=("outcome", "crossfit.learners"),
    ),
    Stage(
        "learn_attrition",
        "outcomes.response:predict_fold",
        ("exposures", "covariates", "split"),
        _FOLD,
        _fitting,
        lambda study: _crossfits(study) and study.sample.attrition == "model",
        per="fold",
        learns=("attrition", "crossfit.learners"),
    ),
)
BY_NAME = {stage.name: stage for stage in STAGES}


def stages_of(study: Study) -> list[Stage]:
    return [stage for stage in STAGES if stage.applies(study)]
