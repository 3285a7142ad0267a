"""Running one of the pipeline's stages as a job: its inputs from files, and its product to
files."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from spillover.data.rounds.one_round import records_of
from spillover.data.sample.folds import fold_table
from spillover.data.table.stored import load_table
from spillover.exposures.catalogue import make_exposures
from spillover.pipeline.stages import BY_NAME
from spillover.workflow.plan.stage import batch_range
from spillover.workflow.process.job import job
from spillover.workflow.store import artifacts
from spillover.workflow.store.fit_files import write_fits


def _inputs(names: tuple[str, ...], files: Any, settings: SimpleNamespace) -> dict[str, Any]:
    found: dict[str, Any] = {}
    readers: dict[str, Callable[[Any], Any]] = {
        "records": lambda _: records_of(
            load_table(files.table),
            settings.data,
            settings.sampling,
            settings.period,
            settings.rollout,
        ),
        "edges": lambda paths: load_table(paths[0]) if paths else None,
        "selected": lambda paths: artifacts.read_sample(*paths),
        "sample": lambda paths: artifacts.read_sample(*paths),
        "said": lambda paths: artifacts.read_notices(*paths),
        "exposures": lambda paths: make_exposures(artifacts.read_sample(*paths), settings.exposure),
        "features": lambda paths: artifacts.read_features(paths[0], found["exposures"].sample),
        "covariates": lambda paths: readers["features"](paths).to_numpy(),
        "assignment": artifacts.read_model,
        "split": lambda paths: artifacts.read_table(*paths),
    }
    for name in names:
        paths = files.get(name, [])
        found[name] = readers[name]([paths] if isinstance(paths, str) else list(paths))
    return found


def _write_cleaned(output: Any, cleaned: Any) -> None:
    print(cleaned.ledger.to_string(index=False))
    artifacts.write_sample(output.units, cleaned.sample)
    for name, table in cleaned.tables.items():
        artifacts.write_table(output[name], table)
    artifacts.write_notices(output.warnings, cleaned.notices)


def _write_estimand(output: Any, posed: Any) -> None:
    artifacts.write_table(output.policies, posed[0].labels)
    artifacts.write_table(output.targets, posed[0].targets)
    artifacts.write_notices(output.warnings, posed[1])


# Any other stage that runs once makes a model.
_WRITERS: dict[str, Callable[[Any, Any], None]] = {
    "clean": _write_cleaned,
    "assign_types": lambda output, sample: artifacts.write_sample(output.units, sample),
    "peer_features": lambda output, table: artifacts.write_table(output.features, table),
    "pose_question": _write_estimand,
}


def run_stage(name: str, snakemake: Any) -> None:
    stage = BY_NAME[name]
    with job(snakemake) as settings:
        given = vars(settings) | _inputs(stage.inputs, snakemake.input, settings)
        if stage.per == "fold":
            write_fits(stage, given, int(snakemake.wildcards.fold), *snakemake.output)
        elif stage.per == "repeat":
            folds = {
                r: stage(given | {"repeat": r}) for r in batch_range(snakemake.wildcards.batch)
            }
            artifacts.write_table(snakemake.output[0], fold_table(given["sample"], folds))
        else:
            _WRITERS.get(name, artifacts.write_model)(snakemake.output, stage(given))
