"""The plan of a study's run: what each stage depends on, and so when it runs again."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from spillover.base.files import read_json
from spillover.learners.loading import learners_of, libraries_of
from spillover.pipeline.stages import BY_NAME
from spillover.report import catalogue
from spillover.study.columns import all_columns
from spillover.study.data_file import data_checksum, links_checksum
from spillover.study.settings import Batching, Data, Study
from spillover.study.tasks import tasks_of
from spillover.workflow.plan.fingerprints import fingerprint
from spillover.workflow.plan.rounds import planned_rounds
from spillover.workflow.plan.stage import PlannedStage, plan_stage
from spillover.workflow.plan.task import TaskPlan, placeless
from spillover.workflow.store import layout


class StudyPlan:
    def __init__(self, study: Study, out: Path) -> None:
        self.study, self.out = study, out
        self.folder = layout.study_folder(out)
        self._stages: list[PlannedStage] = []
        self.generate_data = self._stage("generate_data", [])
        if study.data.is_synthetic:
            self.data_file, self.checksum = self.generate_data / layout.SYNTHETIC_DATA, None
        else:
            self.data_file, self.checksum = str(study.data.path), data_checksum(study.data)
        # Snakemake takes braces in an input's path for wildcards, so such a path goes as a setting.
        self.braced_path = self.data_file if "{" in self.data_file else None
        sources = [self._plan_reading(), *self._plan_links()]
        self.tasks = [
            TaskPlan(task, sources)
            for task in tasks_of(study, planned_rounds(study, self.checksum))
        ]
        self._owners = {s.fingerprint: task for task in self.tasks for s in task.stages.values()}
        self._plan_results()

    @property
    def stages(self) -> list[PlannedStage]:
        return [*self._stages, *(stage for task in self.tasks for stage in task.stages.values())]

    @property
    def names(self) -> list[str]:
        return [*BY_NAME, *(stage.name for stage in self._stages)]

    def modules(self, draws: bool) -> list[str]:
        """What the jobs would spend longest importing; none if there is nothing to do."""
        if Path(self.write_report.stamp).exists():
            return []
        learners = [name for used in learners_of(self.study).values() for name in used]
        own = ["designs.catalogue", "pipeline.definition", "workflow.store.task_files"]
        own += ["workflow.process.stage_job", *["workflow.process.drawing"] * draws]
        own += ["outcomes.crossfit", "learners.ensemble"] * bool(learners)
        return [
            *("snakemake.io", "snakemake.iocontainers", "pyarrow.dataset", "pyarrow.parquet"),
            *(f"spillover.{name}" for name in own),
            *libraries_of(learners),
        ]

    def _stage(self, name: str, after: list[PlannedStage | str], **settings: Any) -> PlannedStage:
        self._stages.append(plan_stage(name, self.out, after, **settings))
        return self._stages[-1]

    def _plan_reading(self) -> PlannedStage:
        """How a column is read enters only the fingerprints of the stages that name it.

        `data_table.py` says how the table is kept up to date.
        """
        self.folder.check([Path(self.data_file)])
        source = [self.checksum or self.generate_data, Path(self.data_file).suffix.lower()]
        stage = self._stage(
            "read_data", source, checksum=self.checksum, braced_path=self.braced_path
        )
        read = {
            "data": placeless(self.study.data).model_dump(mode="json"),
            "columns": all_columns(self.study),
            "only_file": not self.study.has_edge_list,
        }
        self.read_data = replace(stage, settings=stage.settings | read)
        self.data_files = {
            "table": stage / "table.parquet",
            "warnings": stage / f"warnings-{fingerprint(read)}.json",
        }
        return stage

    def _plan_links(self) -> list[PlannedStage]:
        links, data = self.study.exposure.peers, self.study.data
        self.links_checksum = links_checksum(links)
        stage = self._stage(
            "read_links",
            [Path(links.path).suffix.lower()] if links and links.path else [],
            links=self.study.with_links_at(None).exposure.peers,
            checksum=self.links_checksum,
            data=Data(
                cluster=data.cluster,
                treatment="-",
                outcome="-",
                unit=data.unit,
                missing_values=data.missing_values,
            ),
        )
        self.read_links = stage
        if not (links and links.path):
            return []
        self.folder.check([Path(links.path)])
        self.read_links = replace(stage, settings=stage.settings | {"path": links.path})
        return [stage]

    def _plan_results(self) -> None:
        study = self.study.with_links_at(None)
        self.tables, figures = catalogue.table_names(study), catalogue.figure_names(study)
        self.figures = [name for name in figures if not catalogue.may_be_empty(study, name)]
        self.compute_effects = self._stage(
            "compute_effects",
            [self.data_files["warnings"].rpartition("-")[2]],
            tasks=[task.outline for task in self.tasks],
            **{key: getattr(study, key) for key in ("policy", "estimand", "exposure")},
            asked=study.inference_settings,
            repeats=study.crossfit.repeats * ("crossfit" in study.estimators),
            steady=study.steady,
            synthetic=study.data.is_synthetic,
        )
        # Batching changes no result, and only the manifest records where the data are.
        shown = study.model_copy(update={"workflow": Batching()})
        if not study.data.is_synthetic:
            shown = shown.model_copy(update={"data": study.data.model_copy(update={"path": None})})
        self.export_tables = self._stage("export_tables", [self.compute_effects], study=shown)
        self.draw_figures = self._stage("draw_figures", [self.export_tables], study=shown)
        used = self.stages
        unused = [self.generate_data] * (not study.data.is_synthetic)
        self.write_report = self._stage(
            "write_report",
            [self.draw_figures],
            study=self.study,
            checksum=self.checksum,
            links_checksum=self.links_checksum,
            stages=self.names,
            current=sorted({stage.folder.name for stage in used if stage not in unused}),
        )

    def each(self, name: str) -> PlannedStage:
        """A stage of whichever task the wildcard `fingerprint` belongs to."""
        return PlannedStage(name, self.out, {}, "{fingerprint}")

    def task(self, wildcards: Any) -> TaskPlan:
        return self._owners[wildcards.fingerprint]

    def params(self, wildcards: Any) -> dict[str, Any]:
        stages = self.task(wildcards).stages.values()
        return next(s for s in stages if s.fingerprint == wildcards.fingerprint).params(wildcards)

    def fitted_files(self, wildcards: object) -> list[str]:
        return list(dict.fromkeys(file for task in self.tasks for file in task.results()))

    def was_posed(self) -> bool:
        """Whether this very estimand has passed every check before."""
        files = (task.stages["pose_question"] / "targets.parquet" for task in self.tasks)
        return all(Path(file).exists() for file in files)

    def is_done(self) -> bool:
        """Whether this very study's results are all in place, and newer than its effects."""
        stages = self.export_tables, self.draw_figures, self.write_report
        try:
            files = [self.out / name for stage in stages for name in read_json(stage.stamp)]
            times = [
                Path(each).stat().st_mtime_ns
                for each in (self.compute_effects / "warnings.json", *(s.stamp for s in stages))
            ]
        except (OSError, ValueError):
            return False
        return times == sorted(times) and all(map(Path.is_file, files))

    def result(self, name: str) -> str:
        return str(self.out / name)

    def table_files(self) -> list[str]:
        return [f"{name}.parquet" for name in self.tables]

    def exported(self) -> list[str]:
        names = [*map(catalogue.table_path, self.tables), *layout.HEADLINES]
        return names + [layout.SYNTHETIC_DATA] * self.study.data.is_synthetic
