"""Excel, Stata, SPSS, SAS and Parquet files, each through its own library."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from spillover.base.errors import InputError, listing, suggestion
from spillover.base.names import fold
from spillover.reading import header
from spillover.reading.raw import RawTable, Wanted, from_frame

READSTAT = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def choose_table(candidates: Sequence[str], chosen: str | None, kind: str) -> str:
    if chosen is not None:
        for name in candidates:
            if fold(name) == fold(chosen):
                return name
        raise InputError(f"data.table: no {kind} '{chosen}'. {suggestion(chosen, candidates)}")
    if not candidates:
        raise InputError(f"the file is empty, or holds no {kind}.")
    if len(candidates) > 1:
        raise InputError(
            f"more than one {kind} could be the data ({listing(candidates)}). Name one in "
            "data.table (for init, with --table)."
        )
    return candidates[0]


def read_excel(
    path: Path, wanted: Wanted, expected: Sequence[str], table: str | None, header_row: int | None
) -> RawTable:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as source:
        book = CalamineWorkbook.from_filelike(source)
    sheets = {
        name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for name in book.sheet_names
    }
    heads = {
        name: [[_cell_text(cell) for cell in row] for row in rows[: header.SEARCHED_ROWS]]
        for name, rows in sheets.items()
    }
    # A sheet of notes or a codebook has no row with the study's column names.
    scores = {
        name: max(header.matches(row, expected) for row in head)
        for name, head in heads.items()
        if any(map(header.filled, head))
    }
    best = [name for name, score in scores.items() if table or score == max(scores.values())]
    name = choose_table(best, table, "sheet")
    at = header.find_header(heads[name], expected) if header_row is None else header_row - 1
    if at >= len(sheets[name]):
        raise InputError(f"data.header_row is {header_row}, past the end of the sheet.")
    names = [_cell_text(cell) for cell in sheets[name][at]]
    body = list(enumerate(sheets[name], start=1))[at + 1 :]
    kept = {number: row for number, row in body if any(str(cell).strip() for cell in row)}
    rows = pd.Index(list(kept), dtype="int64")
    columns = {
        position: pd.Series([row[position] for row in kept.values()], index=rows, dtype=object)
        for position, column in enumerate(names)
        if wanted(column)
    }
    return RawTable(names, columns, rows, {}, len(body) - len(kept), frozenset())


def _cell_text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def read_statistical(path: Path, wanted: Wanted, encoding: str | None) -> RawTable:
    """ReadStat turns extended and user-declared missing codes into missing values."""
    import pyreadstat

    reader = getattr(pyreadstat, READSTAT[path.suffix.lower()])
    options = {"encoding": encoding} if encoding else {}
    with path.open("rb") as source:
        frame, meta = reader(source, **options)
    for name, storage in meta.readstat_variable_types.items():
        if storage == "float" and frame[name].dtype == np.float64:
            frame[name] = frame[name].astype(np.float32)
    return from_frame(frame, wanted, meta.variable_value_labels)


def read_parquet(path: Path, wanted: Wanted) -> RawTable:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with path.open("rb") as source:
        file = pq.ParquetFile(source)
        names = file.schema_arrow.names
        table = file.read([name for name in dict.fromkeys(names) if wanted(name)])
        rows = pd.RangeIndex(1, file.metadata.num_rows + 1)
    # Long integers would be rounded if a missing value turned their column into floats.
    exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    frame = table.to_pandas(ignore_metadata=True, types_mapper=exact.get)
    columns = {
        position: frame.iloc[:, table.column_names.index(name)].set_axis(rows)
        for position, name in enumerate(names)
        if wanted(name)
    }
    return RawTable(names, columns, rows)
