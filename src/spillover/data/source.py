"""The one stage that opens the data. Every later stage takes its columns from the table."""

from collections.abc import Sequence

from spillover.reading.table import Source, Table, read_table
from spillover.study.links import Links
from spillover.study.settings import Data

__all__ = ["Source", "Table", "read_data", "read_edges", "read_first_columns"]


def read_data(source: Source, data: Data, columns: Sequence[str]) -> Table:
    """The `columns` that a study names, typed and labelled.

    One that is absent or unusable is refused only by the stage that needs it, which knows its key.
    """
    return read_table(source, data, columns)


def read_edges(source: Source, links: Links) -> Table:
    """An edge list, whose form is detected apart from the data's."""
    origin, target = links.ends
    keys = Data(cluster=(origin,), treatment=target, outcome=target, table=links.table)
    table = read_table(source, keys, links.ends)
    for name in links.ends:
        table.column(name, "exposure.links")
    return table


def read_first_columns(source: Source, data: Data, count: int) -> Table:
    """For describing a file, whatever a study names."""
    return read_table(source, data, count)
