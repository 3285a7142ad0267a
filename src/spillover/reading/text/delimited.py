"""CSV, TSV and their kin, in whatever encoding and dialect they were saved."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import IO

import pandas as pd
import pyarrow as pa

from spillover.base.errors import InputError, Notice, listing
from spillover.base.text import TEXT
from spillover.reading.allowance import require_columns
from spillover.reading.raw import RawColumn, RawTable, Request
from spillover.reading.text import decoding, fields, header
from spillover.reading.text.fields import MISQUOTED, Dialect, Record
from spillover.reading.values import numbers

# Rows that die young cost the garbage collector nothing; larger chunks are several times slower.
_CHUNK_ROWS = 500
_CHUNK_FIELDS = 1_000_000
_CHUNK_LENGTH = 10_000_000
FIXED_WIDTH = (
    "If the file is fixed-width text, with values at set positions, import it with its layout in "
    "Stata, R or a spreadsheet, and save it as CSV with a header."
)


@dataclass(frozen=True)
class _Head:
    """The first records in one dialect, and the header's position among them."""

    dialect: Dialect
    records: list[list[str]]
    at: int
    starts: list[int]

    def fit(self, request: Request) -> tuple[int, bool, int]:
        """Spaces occur in any text, so they delimit only if nothing else does as well."""
        names, body = self.records[self.at], self.records[self.at :]
        even = sum(len(cells) - len(names) in (0, 1) for cells in body) * (len(names) > 1)
        usual = self.dialect.delimiter != " " and 2 * even > len(body)
        return header.matches(names, request.expected), usual, even

    def row_names(self, text: str) -> bool:
        """R's write.table gives the row names no heading."""
        names, body = self.records[self.at], [c for c in self.records[self.at + 1 :] if c]
        if not body or any(len(cells) != len(names) + 1 for cells in body):
            return False
        top = list(islice(fields.lines(text), self.starts[self.at] - 1, self.starts[self.at + 1]))
        distinct = len({cells[0] for cells in body}) == len(body)
        ends_full = any(cells[-1].strip() for cells in body)
        if distinct and ends_full and top[0].startswith('"') and top[-1].startswith('"'):
            return True
        # Unquoted, the extra field could be half of a decimal comma, or of a two-word name.
        if self.dialect.delimiter == " ":
            return distinct and "  " not in top[-1]
        return self.dialect.delimiter != "," and ends_full


def _first_records(records: Iterator[Record], header_row: int) -> list[Record]:
    """Fewer than usual if they are very long: they are read once for each possible delimiter."""
    taken, length = [], 0
    for record in islice(records, header.SEARCHED_ROWS + header_row):
        taken.append(record)
        length += len(record[1]) + sum(map(len, record[1]))
        if length > _CHUNK_LENGTH * (1 if len(taken) > header_row + 1 else 5):
            break
    return taken


def _next_chunk(records: Iterator[Record], rows: int) -> list[Record]:
    chunk, held = [], 0
    for record in islice(records, rows):
        chunk.append(record)
        held += len(record[1])
        if held > _CHUNK_FIELDS:
            require_columns(len(record[1]))
            break
    return chunk


def _heads(text: str, request: Request) -> Iterator[_Head]:
    for delimiter in request.delimiter or "\t;,| ":
        # R puts one space between fields, so two enclose an empty one.
        exact = delimiter == " " and re.match(r'"[^"\r\n]*"(?: "[^"\r\n]*")+[\r\n]', text)
        dialect = Dialect(delimiter, padded=not exact)
        first = _first_records(fields.records(text, dialect), request.header_row or 0)
        records = [cells for _, cells in first]
        if not any(map(header.filled, records)):
            raise InputError("the file is empty. It needs a header and one row for each unit.")
        at = header.find_header(records, request)
        yield _Head(dialect, records, at, [line for line, _ in first])


def read_delimited(file: IO[bytes], request: Request) -> RawTable:
    if request.delimiter in ('"', "\r", "\n"):
        raise InputError(f"data.delimiter: {request.delimiter!r} cannot separate fields.")
    text, damaged, notices = decoding.decode(file.read(), request.encoding)
    file.close()
    text = text.rstrip("\x1a\x00")
    if "\x00" in text[:4000].partition("\n")[0] or text.count("\x00") > 10 + len(text) / 100:
        raise InputError(
            "the file is not text. Give it the ending of its format (.xlsx, .dta, .sav, "
            ".sas7bdat, .xpt, .parquet, .rds or .rdata), or save it as CSV."
        )
    request.allowance.require_rows(line_count := fields.count_lines(text), noun="lines")
    with fields.long_fields():
        table = _read(_with_doubled_quotes(text, request), request, damaged, line_count)
    return replace(table, notices=notices + table.notices)


def _with_doubled_quotes(text: str, request: Request) -> str:
    """CSV doubles a quotation mark inside a field; write.table puts a backslash before it.

    Every column has a say, so that each reads the same whichever others are wanted.
    """
    if '\\"' not in text or not (flaws := _flawed_records(text, request)):
        return text
    doubled = text.replace('\\"', '""')
    return doubled if _flawed_records(doubled, request) < flaws else text


def _flawed_records(text: str, request: Request) -> int:
    head = _best_head(text, request)
    width = len(head.records[head.at]) + head.row_names(text)
    body = islice(fields.records(text, head.dialect), head.at + 1, None)
    return sum(len(cells) not in (0, width) or MISQUOTED in "".join(cells) for _, cells in body)


def _best_head(text: str, request: Request) -> _Head:
    head = max(_heads(text, request), key=lambda head: head.fit(request))
    require_columns(max(map(len, head.records)))
    return head


def _read(text: str, request: Request, damaged: bool, line_count: int) -> RawTable:
    head = _best_head(text, request)
    names = [""] * head.row_names(text) + head.records[head.at]
    skipped = 0 if request.first_row else header.more_headings(names, head.records[head.at + 1 :])
    records = islice(fields.records(text, head.dialect), head.at + 1 + skipped, None)
    needed = max((position + 1 for position, name in enumerate(names) if name.strip()), default=0)
    pieces: dict[int, list[pa.Array]] = {position: [] for position in request.positions(names)}
    # Each field takes a character at least, so blank lines cannot count for much.
    filled_lines = min(line_count, len(text) // max(1, needed))
    request.allowance.require_rows(filled_lines, len(pieces), "lines")
    chunk_rows = min(_CHUNK_ROWS, 1 + _CHUNK_LENGTH * (line_count + 1) // len(text))
    lines: list[int] = []
    joined: list[int] = []
    empty_rows, length, first_row = 0, 0, request.first_row or 0
    while chunk := _next_chunk(records, chunk_rows):
        kept = []
        for line, cells in chunk:
            if line < first_row:
                skipped += 1
            elif not (cells and cells[0].strip()) and not header.filled(cells):
                empty_rows += 1
            elif len(cells) < needed or (
                len(cells) > needed and header.filled(cells[len(names) :])
            ):
                raise _uneven(line, cells, needed, head.dialect)
            else:
                lines.append(line)
                kept.append(cells)
        if chunk[-1][0] - chunk[0][0] >= len(chunk) or _holds_rows(chunk[-1][1], head.dialect):
            joined += [line for line, cells in chunk if _holds_rows(cells, head.dialect)]
        for position, parts in pieces.items():
            parts.append(pa.array([cells[position] for cells in kept], pa.string()))
            length += parts[-1].buffers()[2].size
        request.allowance.require_text(length, "the columns to be read, at least")
    rows = pd.Index(lines, dtype="int64")
    columns = {}
    for position, parts in pieces.items():
        values = pa.chunked_array(parts, pa.string()).combine_chunks().to_pandas().astype(TEXT)
        values = values.set_axis(rows)
        columns[position] = RawColumn(values, fault=_fault(values, damaged, request.encoding))
    seen = {cell for cells in head.records[head.at + 1 :] for cell in cells}
    marks = numbers.decimal_marks(pd.Series(list(seen), dtype=TEXT))
    if head.dialect.delimiter == "," and not marks:
        marks = frozenset(".")
    notices = (_joined_lines(joined),) if joined else ()
    return RawTable(names, columns, rows, empty_rows, skipped, marks, False, notices)


def _uneven(line: int, cells: list[str], needed: int, dialect: Dialect) -> InputError:
    shown = dialect.delimiter.join(cells).replace(MISQUOTED, "")[:80]
    if any(cell.startswith(MISQUOTED) for cell in cells):
        return InputError(_misquoted(line))
    return InputError(
        f"line {line} has {len(cells)} fields but the header has {needed}: {shown!r}. Mend or "
        "delete that line; if the wrong line was taken for the header, set data.header_row."
        + f" {FIXED_WIDTH}"
        * dialect.aligned
    )


def _misquoted(line: int) -> str:
    return (
        f"line {line} has a quotation mark that is never closed, or text after a closing one. "
        "Mend that line."
    )


def _fault(values: pd.Series, damaged: bool, encoding: str | None) -> str | None:
    if (misquoted := values.str.startswith(MISQUOTED, na=False)).any():
        return _misquoted(misquoted.idxmax())
    if (padded := values.str.contains("\x00", regex=False)).any():
        return f"line {padded.idxmax()} has a NUL byte in a value. Remove it, or export again."
    if damaged and (spoilt := values.str.contains(decoding.DAMAGED, regex=False, na=False)).any():
        return decoding.undecodable(f"line {spoilt.idxmax()}", encoding)
    return None


def _holds_rows(cells: list[str], dialect: Dialect) -> bool:
    """Whether a field has just the delimiters that whole rows would have left in it."""
    for position, cell in enumerate(cells):
        if "\n" in cell and len(cells) > 2 and dialect.delimiter != " ":
            counts = [part.count(dialect.delimiter) for part in cell.split("\n")]
            whole = [len(cells) - 1] * (len(counts) - 2)
            if counts == [len(cells) - 1 - position, *whole, position]:
                return True
    return False


def _joined_lines(lines: list[int]) -> Notice:
    return Notice(
        "joined_lines",
        f"Quotation marks join several lines of the data file into one row, at line "
        f"{listing(lines)}, though each looks like a row of its own. If so, remove the marks.",
    )
