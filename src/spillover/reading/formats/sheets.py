"""Excel and OpenDocument workbooks."""

from typing import IO, Any

import pandas as pd
from python_calamine import CalamineWorkbook

from spillover.reading.formats import sheet_cells, sheet_sizes
from spillover.reading.raw import RawColumn, RawTable, Request
from spillover.reading.text import header


def read_sheet(file: IO[bytes], request: Request) -> RawTable:
    sprawling = sheet_sizes.oversized(file, request.allowance)
    book = CalamineWorkbook.from_filelike(file)

    def cells(name: str, count: int | None = None) -> list[list[Any]]:
        return book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=count)

    count = header.SEARCHED_ROWS + (request.header_row or 0)
    heads = {
        name: [list(map(_cell_text, row)) for row in cells(name, count)]
        for name in book.sheet_names
        if name not in sprawling
    }
    # A sheet of notes or a codebook has no row with the study's column names.
    scores = {
        name: max(header.matches(row, request.expected) for row in head)
        for name, head in heads.items()
        if any(map(header.filled, head))
    }
    name = request.choose(scores | dict.fromkeys(sprawling, 1), "sheet")
    if name in sprawling:
        raise sprawling[name]
    at = header.find_header(heads[name], request)
    names, body = heads[name][at], dict(enumerate(cells(name), start=1))
    for (row, position), error in sheet_cells.errors(file, name).items():
        if position < len(names):
            body.setdefault(row + 1, [""] * len(names))[position] = error
    first = request.first_row or at + 2 + header.more_headings(names, heads[name][at + 1 :])
    body = {number: row for number, row in body.items() if number >= max(first, at + 2)}
    kept = {number: row for number, row in body.items() if any(str(cell).strip() for cell in row)}
    rows = pd.Index(list(kept), dtype="int64")
    columns = {
        position: RawColumn(pd.Series([row[position] for row in kept.values()], rows, object))
        for position in request.positions(names)
    }
    headings = max(first - at - 2, 0)
    return RawTable(names, columns, rows, len(body) - len(kept), headings, frozenset(), False)


def _cell_text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
