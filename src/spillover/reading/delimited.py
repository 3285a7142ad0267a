"""CSV, TSV and their kin, in whatever encoding and dialect they were saved."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

import pandas as pd
import pyarrow as pa

from spillover.base.errors import InputError, Notice
from spillover.reading import header, numbers
from spillover.reading.raw import RawTable, Wanted

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Rows that die young cost the garbage collector nothing; larger chunks are several times slower.
_CHUNK_ROWS = 500


def decode(raw: bytes, encoding: str | None) -> tuple[str, tuple[Notice, ...]]:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), encoding)
    start = raw[:2000]
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8"), ()
    except LookupError:
        raise InputError(f"data.encoding: '{encoding}' is not an encoding. Try cp1252.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
    salvaged = raw.decode("utf-8", errors="replace")
    mixed = len(re.findall("[^\x00-\x7f]", salvaged)) >= 2 * salvaged.count("\ufffd")
    # Read in one code page, a file that is partly UTF-8 would spell one category in two ways.
    if encoding is None and not mixed:
        try:
            # One byte is one character, so a wrong guess misspells labels but merges no values.
            return raw.decode("cp1252"), (
                Notice(
                    "encoding",
                    f"The data file is not UTF-8 (see line {line}) and was read as Windows-1252. "
                    "If accented labels look wrong, set data.encoding.",
                ),
            )
        except UnicodeDecodeError:
            pass
    raise InputError(
        f"line {line} is not {encoding or 'UTF-8'} text. Set data.encoding to the "
        "file's code page (such as cp1251 or shift_jis), or save it as UTF-8."
    )


def _records(text: str, delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each record with the line that it starts on."""
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"line {line} has a quotation mark that is never closed, or text after a closing one. "
            "Mend that line."
        ) from None


def _dialect(
    text: str, expected: Sequence[str], delimiter: str | None, header_row: int | None
) -> tuple[str, int, list[list[str]]]:
    """The delimiter, the header's position among the records, and the first records."""
    options = []
    for candidate in [delimiter] if delimiter else "\t;,|":
        try:
            records = _records(text[:4_000_000], candidate, strict=False)
            head = [cells for _, cells in islice(records, header.SEARCHED_ROWS + (header_row or 0))]
        except InputError:
            continue
        if not any(map(header.filled, head)):
            raise InputError("the file is empty. It needs a header and one row for each unit.")
        at = header.find_header(head, expected) if header_row is None else header_row - 1
        if at >= len(head):
            raise InputError(f"data.header_row is {header_row}, past the end of the file.")
        even = sum(len(cells) - len(head[at]) in (0, 1) for cells in head[at:]) * (
            len(head[at]) > 1
        )
        options.append(((header.matches(head[at], expected), even), candidate, at, head))
    if not options:
        raise InputError("a quotation mark near the top is never closed. Mend that line.")
    return max(options, key=lambda option: option[0])[1:]


def read_delimited(
    raw: bytes,
    wanted: Wanted,
    expected: Sequence[str],
    *,
    encoding: str | None,
    delimiter: str | None,
    header_row: int | None,
) -> RawTable:
    text, notices = decode(raw, encoding)
    text = text.rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(
            "the file is not text. Give it the ending of its format (.xlsx, .dta, .sav, "
            ".sas7bdat, .xpt, .parquet, .rds or .rdata), or save it as CSV."
        )
    delimiter, at, head = _dialect(text, expected, delimiter, header_row)
    names, body = head[at], [cells for cells in head[at + 1 :] if cells]
    # R's write.table gives the row names no heading. With commas, this could be a decimal comma.
    if (
        delimiter != ","
        and body
        and all(len(cells) == len(names) + 1 for cells in body)
        and any(cells[-1].strip() for cells in body)
    ):
        names = ["", *names]
    positions = [position for position, name in enumerate(names) if wanted(name)]
    needed = max((position + 1 for position, name in enumerate(names) if name.strip()), default=0)
    # Spaces between a closing quotation mark and the delimiter are harmless, but not strict CSV.
    strict = not re.search(rf'" +(?:{re.escape(delimiter)}|\r|\n|$)', text)
    records = islice(_records(text, delimiter, strict), at + 1, None)
    lines: list[int] = []
    pieces: dict[int, list[pa.Array]] = {position: [] for position in positions}
    empty_rows = 0
    while chunk := list(islice(records, _CHUNK_ROWS)):
        kept = []
        for line, cells in chunk:
            if not (cells and cells[0].strip()) and not header.filled(cells):
                empty_rows += 1
            elif len(cells) < needed or (len(cells) > needed and _spills(cells, len(names))):
                raise InputError(
                    f"line {line} has {len(cells)} fields but the header has {needed}: "
                    f"{delimiter.join(cells)[:80]!r}. Mend or delete that line; if the wrong line "
                    "was taken for the header, set data.header_row."
                )
            else:
                lines.append(line)
                kept.append(cells)
        for position in positions:
            pieces[position].append(pa.array([cells[position] for cells in kept], pa.string()))
    rows = pd.Index(lines, dtype="int64")
    columns = {
        position: pa.concat_arrays(parts).to_pandas().set_axis(rows)
        for position, parts in pieces.items()
        if parts
    }
    marks = numbers.decimal_marks(pd.Series([c for cells in head[at + 1 :] for c in cells]))
    if delimiter == "," and not marks:
        marks = frozenset(".")
    return RawTable(names, columns, rows, {}, empty_rows, marks, notices)


def _spills(cells: list[str], width: int) -> bool:
    return any(cell.strip() for cell in cells[width:])
