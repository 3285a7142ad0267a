"""The one stage that opens the data. Every later stage takes its columns from the table."""

import re
from collections.abc import Sequence
from pathlib import Path

from spillover.base.errors import InputError, listing
from spillover.reading.table import Source, Table, read_table
from spillover.reading.values.sketch import Sketch
from spillover.reading.values.two_valued import TwoValued
from spillover.study.columns import columns_in
from spillover.study.links import Distance, Links
from spillover.study.settings import Data

__all__ = ["Sketch", "Source", "Table", "TwoValued", "read_data", "read_edges"]

# How many columns the checks look through: fewer in a large file, or they would fill the memory.
_SKETCHED, _SKETCHED_IF_LARGE = 500, 40
_LARGE_BYTES, _LARGE_ROWS = 50_000_000, 100_000


def _sketched(source: Source) -> int:
    if isinstance(source, Path):
        large = source.is_file() and source.stat().st_size > _LARGE_BYTES
    else:
        large = len(source) > _LARGE_ROWS
    return _SKETCHED_IF_LARGE if large else _SKETCHED


def read_data(source: Source, data: Data, columns: Sequence[str], only_file: bool = True) -> Table:
    """The `columns` that a study names, typed and labelled, and a sketch of the rest.

    One that is absent or unusable is refused only by the stage that needs it, which knows its key.
    """
    return read_table(source, data, columns, _sketched(source), only_file)


def _has_no_header(table: Table) -> bool:
    """Its names are numbers, or one of them comes again among the values."""
    names = {name.strip() for name in table.names}
    again = any(names & set(each.texts.values()) for each in table.sketches)
    return again or (
        all(re.fullmatch(r"\D{0,8}[-\d._]+", name) for name in names)
        and not all(re.fullmatch(r"\D+[1-9]", name) for name in names)
    )


def read_edges(source: Source, links: Links | Distance, data: Data) -> Table:
    """An edge list. Its form is detected apart from the data's, whose missing codes it shares."""
    origin, target = links.ends
    keys = Data(
        cluster=origin,
        treatment=target[-1],
        outcome=target[-1],
        table=links.table,
        missing_values=data.missing_values,
    )
    others = columns_in(links.keep) if isinstance(links, Links) else [str(links.column)]
    needed = [*origin, *target, *others]
    table = read_table(source, keys, [*needed, *data.unit_columns], _SKETCHED_IF_LARGE, False)
    if any(table.position(name) is None for name in needed) and _has_no_header(table):
        raise InputError(
            f"{table.source}: the {links.noun} seems to have no header, since its first row "
            f"({listing(table.names, 4)}) looks like the rest. Add a first line that names its "
            f"columns, such as: {','.join(dict.fromkeys(needed))}"
        )
    for name in needed:
        table.column(name, links.key)
    return table
