"""Refusing bad input before a run writes anything."""

from pathlib import Path

from spillover.data.table.stored import load_table
from spillover.pipeline.prepare import prepare_tasks
from spillover.workflow.plan.study import StudyPlan
from spillover.workflow.store.data_table import require_unchanged, write_data


def precheck(plan: StudyPlan, keep: bool) -> None:
    """With `keep`, what was read becomes the output of `read_data`, which then need not run."""
    path, files = Path(plan.data_file), plan.data_files
    if all(Path(file).exists() for file in files.values()):
        with plan.folder.lock():
            # Another run may have had the folder while this one waited for it.
            if Path(files["warnings"]).exists():
                prepare_tasks(load_table(files["table"], path.name), plan.study)
                return
    first = prepare_tasks(path, plan.study)[0]
    if keep:
        require_unchanged(path, plan.checksum)
        with plan.folder.lock():
            write_data(first.records.table, **files)
