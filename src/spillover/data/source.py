"""The one stage that opens the data. Every later stage takes its columns from the table."""

from collections.abc import Sequence

from spillover.reading.table import Source, Table, read_table
from spillover.study.settings import Data

__all__ = ["Source", "Table", "read_data"]


def read_data(source: Source, data: Data, columns: Sequence[str]) -> Table:
    """The `columns` that a study names, typed and labelled.

    One that is absent or unusable is refused only by the stage that needs it, which knows its key.
    """
    return read_table(source, data, columns)
