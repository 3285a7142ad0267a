"""The table that `read_data` hands to the later stages.

Its path does not depend on which columns it holds: Snakemake would rerun every job below an input
that moved, and so refit the outcome models for a new subgroup. The file of warnings beside it is
named for those columns instead, and exists only while the table holds them.
"""

from pathlib import Path

from spillover.base.errors import InputError
from spillover.base.files import sha256
from spillover.data.table.source import Table
from spillover.data.table.stored import save_table
from spillover.workflow.store.artifacts import write_notices


def require_unchanged(path: Path, checksum: str | None) -> None:
    """The data must still be what the run was planned for."""
    if checksum and sha256(path) != checksum:
        raise InputError(f"{path} changed while the study was running. Run the command again.")


def write_data(read: Table, table: str, warnings: str) -> None:
    for earlier in Path(warnings).parent.glob("*.json"):
        earlier.unlink()
    save_table(table, read)
    write_notices(warnings, read.notices, labels=dict(read.variable_labels))
