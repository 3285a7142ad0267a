"""Measuring a workbook's sheets before calamine opens them.

It makes room for every cell up to the farthest one, and copies a shared text into each cell that
uses it.
"""

import io
import re
import struct
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat

from spillover.base import limits
from spillover.reading.allowance import Allowance, PastLimit, require_columns
from spillover.reading.formats import workbook_parts as parts

# calamine reads some files that are not well formed, so one that cannot be measured is left to it.
_MALFORMED = (ElementTree.ParseError, expat.ExpatError, struct.error, LookupError, ValueError)
_XLS_CELLS = {0x0006, 0x00BD, 0x00D6, 0x00FD, 0x0203, 0x0204, 0x0205, 0x027E}
_ODS_CELLS = ("table:table-cell", "table:covered-table-cell")
_ODS_VALUES = {f"office:{kind}value" for kind in ("", "string-", "date-", "time-", "boolean-")}
_ODS_VALUES |= {"table:formula"}


@dataclass
class _Size:
    sheet: str
    rows: int = 0
    columns: int = 0
    text: int = 0

    def reach(self, rows: int, columns: int) -> None:
        self.rows, self.columns = max(self.rows, rows), max(self.columns, columns)

    def require_within(self, allowance: Allowance, cells_before: int = 0) -> None:
        if cells_before + self.rows * self.columns > limits.SHEET_CELLS:
            together = " in all sheets" * bool(cells_before)
            raise PastLimit(
                f"sheet '{self.sheet}' reaches row {self.rows:,} and column {self.columns:,}, past "
                f"the limit of {limits.SHEET_CELLS:,} cells{together}. "
                "Delete any stray cell far from the data, or save the sheet as CSV."
            )
        allowance.require_rows(self.rows, noun=f"rows in sheet '{self.sheet}'")
        require_columns(self.columns)
        allowance.require_text(self.text, f"sheet '{self.sheet}'")


def oversized(file: IO[bytes], allowance: Allowance) -> dict[str, PastLimit]:
    """Refusals by sheet. An .xls or .ods file is opened whole, so it is refused whole."""
    found = {}
    file.seek(0)
    try:
        if file.read(4) == parts.COMPOUND_FILE:
            file.seek(0)
            _require_together(_xls_sizes(parts.xls_stream(file.read())), allowance)
        elif zipfile.is_zipfile(file):
            archive = zipfile.ZipFile(file)
            if "content.xml" in archive.namelist():
                _require_together(_ods_sizes(archive, allowance), allowance)
            for size in (*_xlsx_sizes(archive), *_xlsb_sizes(archive)):
                try:
                    size.require_within(allowance)
                except PastLimit as refusal:
                    found[size.sheet] = refusal
    except PastLimit:
        raise
    except _MALFORMED:
        pass
    file.seek(0)
    return found


def _require_together(sizes: Iterable[_Size], allowance: Allowance) -> None:
    cells = text = 0
    for size in sizes:
        size.require_within(allowance, cells)
        cells, text = cells + size.rows * size.columns, text + size.text
        allowance.require_text(text, "its sheets")


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    stored = [each for each in archive.namelist() if each.lower() == name]
    return archive.read(stored[0]) if stored else b""


def _xlsx_sizes(archive: zipfile.ZipFile) -> Iterator[_Size]:
    """By patterns, since parsing every cell here would take longer than reading the sheet."""
    lengths = []
    with suppress(ElementTree.ParseError):
        for _, item in ElementTree.iterparse(io.BytesIO(_member(archive, "xl/sharedstrings.xml"))):
            if parts.local(item.tag) == "si":
                lengths.append(sum(map(len, item.itertext())))
                item.clear()
    for sheet, part in parts.xlsx_parts(archive).items():
        xml, size = archive.read(part), _Size(sheet)
        # A cell that closes at once has only a style, and takes no room.
        place = rb"""r=["']([A-Za-z]{1,7})(\d{1,10})["'][^<>/]*>"""
        for start in range(0, len(xml), 2**22):
            if places := re.findall(place, xml[start : start + 2**22 + 1000]):
                letters, numbers = zip(*places, strict=True)
                last = max(parts.cell_at(f"{name.decode().upper()}1")[1] for name in set(letters))
                size.reach(max(map(int, set(numbers))), last + 1)
        shared = rb"""t=["']s["'][^<>]*>\s*<(?:\w+:)?v>\s*(\d{1,10})"""
        used = (int(found[1]) for found in re.finditer(shared, xml))
        size.text = sum(lengths[index] for index in used if index < len(lengths))
        yield size


def _xlsb_sizes(archive: zipfile.ZipFile) -> Iterator[_Size]:
    texts = parts.xlsb_records(_member(archive, "xl/sharedstrings.bin"))
    lengths = [int.from_bytes(entry[1:5], "little") for kind, entry in texts if kind == 0x0013]
    for sheet, part in parts.xlsb_parts(archive).items():
        size, row = _Size(sheet), 0
        for kind, entry in parts.xlsb_records(archive.read(part)):
            if kind == 0:
                row = int.from_bytes(entry[:4], "little")
            elif 2 <= kind <= 11:
                size.reach(row + 1, int.from_bytes(entry[:4], "little") + 1)
                if kind == 7 and (index := int.from_bytes(entry[8:12], "little")) < len(lengths):
                    size.text += lengths[index]
        yield size


def _xls_sizes(stream: bytes) -> Iterator[_Size]:
    lengths: list[int] = []
    with suppress(struct.error, IndexError):
        lengths.extend(_xls_text_lengths(stream))
    for sheet, start in parts.xls_sheets(stream):
        size = _Size(sheet)
        for kind, entry in parts.xls_records(stream, start):
            if kind in _XLS_CELLS and len(entry) >= 6:
                row, column = struct.unpack_from("<HH", entry)
                # One record may hold a run of numbers, of six bytes each.
                size.reach(row + 1, column + (len(entry) // 6 - 1 if kind == 0x00BD else 1))
                if kind == 0x00FD and (at := int.from_bytes(entry[6:10], "little")) < len(lengths):
                    size.text += lengths[at]
        yield size


def _xls_text_lengths(stream: bytes) -> Iterator[int]:
    """The shared texts run on through several records, each of which restates their width."""
    pieces: list[bytes] = []
    for kind, entry in parts.xls_records(stream, 0):
        if kind == (0x003C if pieces else 0x00FC):
            pieces.append(entry)
        elif pieces:
            break
    piece, at = 0, 8
    while True:
        while piece < len(pieces) and at >= len(pieces[piece]):
            piece, at = piece + 1, at - len(pieces[piece])
        if piece == len(pieces):
            return
        left, flags = struct.unpack_from("<HB", pieces[piece], at)
        yield left
        at, after = at + 3, 0
        for flag, width, unit in ((8, 2, 4), (4, 4, 1)):  # Formatting, then phonetics.
            if flags & flag:
                after += unit * int.from_bytes(pieces[piece][at : at + width], "little")
                at += width
        while left > (room := max(0, len(pieces[piece]) - at) >> (flags & 1)):
            left, piece, at = left - room, piece + 1, 1
            flags = pieces[piece][0]
        at += (left << (flags & 1)) + after


def _ods_sizes(archive: zipfile.ZipFile, allowance: Allowance) -> list[_Size]:
    """Rows, cells and spaces each carry a count of repeats. Empty ones at the end take no room."""
    sizes = [_Size("")]
    row = column = height = width = 0

    def repeats(given: dict[str, str], key: str) -> int:
        return max(1, int(given.get(key, 1)))

    def add_text(length: int) -> None:
        sizes[-1].text += length * height * width

    def start(tag: str, given: dict[str, str]) -> None:
        nonlocal row, column, height, width
        if tag in _ODS_CELLS:
            width = repeats(given, "table:number-columns-repeated")
            column += width
            if given.get("office:value-type") == "string" or not _ODS_VALUES.isdisjoint(given):
                sizes[-1].reach(row, column)
                add_text(len(given.get("office:string-value", "") + given.get("table:formula", "")))
            else:
                width = 0
        elif tag == "table:table-row":
            height, width = repeats(given, "table:number-rows-repeated"), 0
            row, column = row + height, 0
            sizes[-1].require_within(allowance)
        elif tag == "text:s":
            add_text(repeats(given, "text:c"))
        elif tag == "table:table":
            sizes.append(_Size(given.get("table:name", "")))
            row = width = 0

    def end(tag: str) -> None:
        nonlocal width
        width *= tag not in _ODS_CELLS

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda text: add_text(len(text))
    with suppress(expat.ExpatError), archive.open("content.xml") as content:
        while chunk := content.read(2**24):
            parser.Parse(chunk)
    return sizes
