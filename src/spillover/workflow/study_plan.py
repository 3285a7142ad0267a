"""The plan of a study's run: what each stage depends on, and so when it runs again."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from spillover.learners.loading import learners_of
from spillover.report import catalogue
from spillover.study.columns import all_columns, sample_columns
from spillover.study.data_file import data_checksum
from spillover.study.designs import Learned
from spillover.study.settings import Batching, Study
from spillover.workflow import layout
from spillover.workflow.fingerprints import fingerprint
from spillover.workflow.libraries import loading_libraries
from spillover.workflow.stages import Stage, make_stage

MODEL_FILES = (
    "output.parquet",
    "clusters.parquet",
    "possible.parquet",
    "parameters.parquet",
    "checks.parquet",
    "notes.json",
)


class StudyPlan:
    def __init__(self, study: Study, out: Path) -> None:
        self.study, self.out = study, out
        self.folder = layout.study_folder(out)
        self.stages: list[Stage] = []
        self.generate_data = self._stage("generate_data", [])
        if study.data.is_synthetic:
            self.data_file, self.checksum = self.generate_data / layout.SYNTHETIC_DATA, None
        else:
            self.data_file, self.checksum = str(study.data.path), data_checksum(study.data)
        # Snakemake takes braces in an input's path for wildcards, so such a path goes as a setting.
        self.braced_path = self.data_file if "{" in self.data_file else None
        self.folder.check([Path(self.data_file)])
        self._plan_reading()
        self._plan_sample()
        self._plan_fits()
        self._plan_results()

    def _stage(self, name: str, after: list[Stage | str], **settings: Any) -> Stage:
        self.stages.append(make_stage(name, self.out, after, **settings))
        return self.stages[-1]

    def _plan_reading(self) -> None:
        """It matters what the file holds, not where it is."""
        self._data = self.study.data.model_copy(update=dict.fromkeys(("path", "sha256", "source")))
        stage = self._stage(
            "read_data",
            [self.checksum or self.generate_data, Path(self.data_file).suffix.lower()],
            data=self._data,
            checksum=self.checksum,
            braced_path=self.braced_path,
        )
        # A column reads the same whichever others are read, so it enters only the fingerprint of
        # the stage that names it. `data_table.py` says how the table is kept up to date.
        columns = all_columns(self.study)
        self.read_data = replace(stage, settings=stage.settings | {"columns": columns})
        self.data_files = {
            "table": stage / "table.parquet",
            "warnings": stage / f"warnings-{fingerprint(columns)}.json",
        }

    def _records_stage(self, name: str, after: list[Stage | str], **settings: Any) -> Stage:
        """A stage that takes columns from the table."""
        return self._stage(
            name, [self.read_data, *after], data=self._data, sample=self.study.sample, **settings
        )

    def _plan_sample(self) -> None:
        study = self.study
        self.clean = self._records_stage(
            "clean",
            [],
            named=sample_columns(study),
            types=study.types,
            order_by=study.exposure.order_by,
            arms=study.arms,
            interference=study.interferes,
        )
        self.assign_types = self._stage("assign_types", [self.clean], types=study.types)
        self.peer_features = self._stage("peer_features", [self.assign_types])
        self.assign_folds = self._stage(
            "assign_folds", [self.assign_types], folds=study.crossfit.folds, seed=study.seed
        )
        self.apply_design = self._records_stage(
            "apply_design",
            [self.assign_types],
            design=study.design,
            exposure=study.exposure,
        )
        self.pose_question = self._records_stage(
            "pose_question",
            [self.assign_types, self.apply_design],
            policy=study.policy,
            estimand=study.estimand,
            exposure=study.exposure,
            design=study.design,
            small_sample=study.inference.small_sample,
            modelled=study.models_outcome,
        )

    def _plan_fits(self) -> None:
        study = self.study
        self.crossfitted = "crossfit" in study.estimators
        self.learned = isinstance(study.design, Learned)
        self.has_parametric = "parametric" in study.estimators
        libraries = {key: loading_libraries(key, used) for key, used in learners_of(study).items()}
        shared: dict[str, Any] = {
            "exposure": study.exposure,
            "fitting": study.fitting,
            "seed": study.seed,
        }
        inputs: list[Stage | str] = [self.peer_features, self.assign_folds]
        self.fit_outcome = self._stage(
            "fit_outcome", inputs, libraries=libraries["crossfit.learners"], **shared
        )
        # The outcome's learners are no concern of the design's.
        shared["fitting"] = study.fitting.model_copy(update={"learners": ("mean",)})
        self.fit_design = self._stage(
            "fit_design",
            inputs,
            design=study.design,
            libraries=libraries["design.learners"],
            **shared,
        )
        self.fit_parametric = self._stage(
            "fit_parametric",
            [self.assign_types],
            exposure=study.exposure,
            parametric=study.parametric,
            treatment=study.data.treatment,
        )

    def _plan_results(self) -> None:
        study = self.study
        fits = [
            (self.fit_outcome, self.crossfitted),
            (self.fit_design, self.learned),
            (self.fit_parametric, self.has_parametric),
        ]
        self.tables, self.figures = catalogue.table_names(study), catalogue.figure_names(study)
        self.compute_effects = self._stage(
            "compute_effects",
            [self.pose_question, self.peer_features, *(stage for stage, used in fits if used)],
            **{
                key: getattr(study, key)
                for key in ("estimators", "policy", "estimand", "exposure", "inference", "seed")
            },
            repeats=study.crossfit.repeats * self.crossfitted,
            synthetic=study.data.is_synthetic,
        )
        # Batching changes no result, and only the manifest records where the data are.
        shown = study.model_copy(update={"workflow": Batching()})
        if not study.data.is_synthetic:
            shown = shown.model_copy(update={"data": study.data.model_copy(update={"path": None})})
        self.export_tables = self._stage("export_tables", [self.compute_effects], study=shown)
        self.draw_figures = self._stage("draw_figures", [self.export_tables], study=shown)
        unused = [stage for stage, used in fits if not used]
        unused += [self.assign_folds] * (not self.crossfitted)
        unused += [self.generate_data] * (not study.data.is_synthetic)
        current = {
            stage.name: "" if stage in unused else stage.folder.name for stage in self.stages
        }
        self.write_report = self._stage(
            "write_report",
            [self.draw_figures],
            study=study,
            checksum=self.checksum,
            current=current,
        )

    def result(self, name: str) -> str:
        return str(self.out / name)

    def table_files(self) -> list[str]:
        return [
            f"{name}.parquet" for name in self.tables if name not in ("sample", "cluster_sizes")
        ]

    def exported(self) -> list[str]:
        names = [*map(catalogue.table_path, self.tables), *layout.HEADLINES]
        return names + [layout.SYNTHETIC_DATA] * self.study.data.is_synthetic

    def fit_files(self, stage: Stage, used: bool, ending: str) -> list[str]:
        crossfit, size = self.study.crossfit, self.study.workflow.repeats_per_job
        return [
            stage / f"fold-{fold}/{batch}{ending}"
            for fold in range(crossfit.folds if used else 0)
            for batch in stage.batches(f"fold-{fold}", crossfit.repeats, size)
        ]
