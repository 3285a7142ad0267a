"""The stages that fit one part of a study, and what each depends on."""

from typing import Any

from spillover.learners.loading import learners_of
from spillover.study.designs import Learned
from spillover.study.sample_settings import sample_settings
from spillover.study.settings import Data
from spillover.study.tasks import OutcomeTask, models_of
from spillover.workflow.plan.libraries import loading_libraries
from spillover.workflow.plan.stage import Stage, make_stage

MODEL_FILES = (
    *("output.parquet", "clusters.parquet", "possible.parquet", "law.parquet"),
    *("parameters.parquet", "checks.parquet", "notes.json"),
)
SAMPLE_TABLES = ("sample.parquet", "cluster_sizes.parquet", "attrition.parquet")
# The stages that fit in folds, by their models' names.
LEARNED = {"outcome": "fit_outcome", "design": "fit_design", "attrition": "learn_attrition"}


def placeless(data: Data) -> Data:
    """It matters what the file holds, not where it is."""
    return data.model_copy(update=dict.fromkeys(("path", "sha256", "source")))


class PartPlan:
    """`stages` holds those that the part uses, by name. `sources` are those that read files."""

    def __init__(self, part: OutcomeTask, sources: list[Stage]) -> None:
        self.part, self._sources = part, sources
        self.study = models_of(part).with_links_at(None)
        self.stages: dict[str, Stage] = {}
        self._plan_sample()
        if "parametric" in self.study.estimators:
            terms, treatment = self.study.parametric, self.study.data.treatment
            self._model("fit_parametric", ["assign_types"], parametric=terms, treatment=treatment)
        if self.study.sample.attrition == "model":
            self._model("fit_attrition", ["peer_features"])
        if "crossfit" in self.study.estimators:
            self._plan_folds()

    def _add(self, name: str, after: list[str], reads: bool = False, **settings: Any) -> None:
        """With `reads`, the stage takes columns from the table."""
        inputs: list[Stage | str] = [self.stages[each] for each in after]
        if reads:
            inputs += self._sources
            settings |= {"data": placeless(self.study.data), "sample": self.study.sample}
        self.stages[name] = make_stage(name, self._sources[0].out, inputs, **settings)

    def _model(self, name: str, after: list[str], **settings: Any) -> None:
        self._add(name, after, exposure=self.study.exposure, **settings)

    def _plan_sample(self) -> None:
        study = self.study
        self._add("clean", [], reads=True, settings=sample_settings(self.part.study))
        self._add("assign_types", ["clean"], types=study.types, without=self.part.without)
        self._add("peer_features", ["assign_types"])
        self._model("apply_design", ["assign_types"], reads=True, design=study.design)
        self._model(
            "pose_question",
            ["assign_types", "apply_design"],
            reads=True,
            policy=study.policy,
            estimand=study.estimand,
            design=study.design,
            small_sample=study.inference.small_sample,
            modelled=study.models_outcome,
        )

    def _plan_folds(self) -> None:
        study, after = self.study, ["peer_features", "assign_folds"]
        libraries = {key: loading_libraries(key, used) for key, used in learners_of(study).items()}
        self._add("assign_folds", ["assign_types"], folds=study.crossfit.folds, seed=study.seed)
        shared: dict[str, Any] = {"seed": study.seed, "libraries": libraries["crossfit.learners"]}
        # Only the design's fit depends on `steady`, and the outcome's learners are not its concern.
        fitting = study.fitting.model_copy(update={"steady": False})
        self._model("fit_outcome", after, fitting=fitting, **shared)
        if study.sample.attrition == "model":
            self._model("learn_attrition", after, fitting=fitting, **shared)
        if isinstance(study.design, Learned):
            shared["libraries"] = libraries["design.learners"]
            fitting = study.fitting.model_copy(update={"learners": ("mean",)})
            self._model("fit_design", after, design=study.design, fitting=fitting, **shared)

    @property
    def outline(self) -> dict[str, Any]:
        """What `compute_effects` needs to tell this part's files from the others'."""
        part, folders = self.part, {name: s.folder.name for name, s in self.stages.items()}
        names = {"outcome": part.outcome, "of_take_up": part.of_take_up, "without": part.without}
        return {"names": names, "folders": folders}

    def results(self) -> list[str]:
        """Every file that the effects are computed from."""
        files = {
            "clean": (*SAMPLE_TABLES, "warnings.json"),
            "assign_types": ("units.parquet",),
            "peer_features": ("features.parquet",),
            "pose_question": ("targets.parquet", "warnings.json"),
            **dict.fromkeys(("apply_design", "fit_parametric", "fit_attrition"), MODEL_FILES),
        }
        crossfit, size = self.study.crossfit, self.study.workflow.repeats_per_job
        found = [s / file for name, s in self.stages.items() for file in files.get(name, ())]
        return found + [
            stage / f"fold-{fold}/{batch}{ending}"
            for name, stage in self.stages.items()
            if name in LEARNED.values()
            for fold in range(crossfit.folds)
            for batch in stage.batches(f"fold-{fold}", crossfit.repeats, size)
            for ending in (".parquet", ".learners.parquet")
        ]
