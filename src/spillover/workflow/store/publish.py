"""Reading a study's finished tables, and replacing what an earlier study left among the results."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from spillover.base.files import read_json, write_json
from spillover.report.results import ResultTables
from spillover.study.settings import Study
from spillover.workflow.store.artifacts import read_notices, read_table
from spillover.workflow.store.folder import Folder


def read_results(snakemake: Any, study: Study) -> ResultTables:
    tables = {Path(path).stem: read_table(path) for path in snakemake.input.tables}
    path = snakemake.input.warnings
    return ResultTables(study, tables, read_notices(path), read_json(path)["labels"])


def out_of(stamp: str) -> Path:
    """The output folder, from a file in one of its stages."""
    return Path(stamp).parents[2]


def withdraw_stamps(folder: Folder, stamp: str, stage: str) -> None:
    """Before a stage changes a result, no stamp may say that it is still another study's."""
    folder.claim()
    folder.remove_stages([stage], keep=[Path(stamp).parent.name])


def write_stamp(stamp: str, outputs: Iterable[str]) -> None:
    out = out_of(stamp)
    write_json(stamp, [str(Path(path).relative_to(out)) for path in outputs if path != stamp])
