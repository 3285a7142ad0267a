import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spillover.base.errors import InputError
from spillover.pipeline.stages import BY_NAME
from spillover.report.catalogue import CAPTIONS, DIAGNOSTIC_FIGURES, split_name
from spillover.workflow.store import layout
from spillover.workflow.plan.configure import Run
from spillover.workflow.plan.libraries import findings
from spillover.workflow.plan.stage import PlannedStage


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


def if_outdated(stage: PlannedStage) -> Callable[..., list[str]]:
    return lambda wildcards: stage.if_outdated(touch=workflow.is_main_process)


def earlier_files(stage: str) -> Callable[..., dict[str, list[str]]]:
    """What `pipeline/stages.py` says that a stage takes, in the job's own task."""
    return lambda wildcards: plan.task(wildcards).inputs(stage, **wildcards)


def own_files(stage: str) -> dict[str, str]:
    return plan.each(stage).files(*BY_NAME[stage].files)


def needs(**resources: tuple[float, float]) -> dict[str, Callable[..., int]]:
    """Each resource is a base and so much more for each MB of input, doubled with each retry."""

    def scaled(base: float, per_mb: float) -> Callable[..., int]:
        return lambda wildcards, input, attempt: int(
            (base + per_mb * input.size_mb) * 2 ** (attempt - 1)
        )

    return {name: scaled(*amounts) for name, amounts in resources.items()}


def result_tables() -> list[str]:
    return list(plan.compute_effects.files(*plan.table_files()).values())


def reported_figure(name: str) -> str:
    figure = Path(name)
    return report(
        plan.result(name),
        caption=str(CAPTIONS / f"{split_name(figure.stem)[0]}.rst"),
        category="Diagnostics" if figure.stem in DIAGNOSTIC_FIGURES else "Effects",
        labels={"figure": figure.stem, "format": figure.suffix[1:]},
    )
