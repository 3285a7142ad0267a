import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from spillover.base.errors import InputError
from spillover.report.catalogue import CAPTIONS, DIAGNOSTIC_FIGURES
from spillover.workflow import layout
from spillover.workflow.configure import Run
from spillover.workflow.libraries import findings
from spillover.workflow.stages import Stage
from spillover.workflow.study_plan import MODEL_FILES


@contextmanager
def refusals() -> Iterator[None]:
    """Bad input gets its message and exit code 2, with no traceback."""
    try:
        yield
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


with refusals():
    this_run = Run(config, workflow.configfiles, workflow.config_settings)
plan = this_run.study
os.environ.update(findings())


def lock_folders() -> None:
    with refusals():
        this_run.lock([str(job.name) for job in workflow.dag.needrun_jobs()])


def data_file(wildcards: object) -> str | list[str]:
    """Its checksum is in the fingerprints, so its timestamp does not matter."""
    return [] if plan.braced_path else ancient(plan.data_file)


def data_table(wildcards: object) -> str:
    """It is written again when the study names another column, and the rest stay as they were."""
    return ancient(plan.data_files["table"])


def if_outdated(stage: Stage) -> Callable[..., list[str]]:
    return lambda wildcards: stage.if_outdated(touch=workflow.is_main_process)


def scaled(base: float, per_mb: float) -> Callable[..., int]:
    """A resource that grows with the input, and doubles with each retry."""
    return lambda wildcards, input, attempt: int(
        (base + per_mb * input.size_mb) * 2 ** (attempt - 1)
    )


def fit_files(ending: str) -> dict[str, list[str]]:
    return {
        "design": plan.fit_files(plan.fit_design, plan.learned, ending),
        "outcome": plan.fit_files(plan.fit_outcome, plan.crossfitted, ending),
    }


def result_tables() -> list[str]:
    return [
        rules.clean.output.sample,
        rules.clean.output.cluster_sizes,
        *plan.compute_effects.files(*plan.table_files()).values(),
    ]


def result_warnings() -> list[str]:
    return [
        rules.compute_effects.output.warnings,
        rules.read_data.output.warnings,
        rules.clean.output.warnings,
        rules.pose_question.output.warnings,
    ]


def reported_figure(name: str) -> str:
    figure = Path(name)
    return report(
        plan.result(name),
        caption=str(CAPTIONS / f"{figure.stem}.rst"),
        category="Diagnostics" if figure.stem in DIAGNOSTIC_FIGURES else "Effects",
        labels={"figure": figure.stem, "format": figure.suffix[1:]},
    )
