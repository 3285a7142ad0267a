"""What calamine does not tell: which blank cells are errors."""

import io
import struct
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree

from spillover.reading.formats.workbook_parts import (
    COMPOUND_FILE,
    Cell,
    attributes,
    cell_at,
    local,
    xls_records,
    xls_sheets,
    xls_stream,
    xlsx_parts,
)

_ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}


def errors(file: IO[bytes], sheet: str) -> dict[Cell, str]:
    """Such as `#DIV/0!`, by row and column from 0."""
    file.seek(0)
    if file.read(4) == COMPOUND_FILE:
        file.seek(0)
        return dict(_xls_errors(xls_stream(file.read()), sheet))
    if not zipfile.is_zipfile(file):
        return {}
    archive = zipfile.ZipFile(file)
    if "content.xml" in archive.namelist():
        return dict(_ods_errors(archive.read("content.xml"), sheet))
    part = xlsx_parts(archive).get(sheet)
    xml = archive.read(part) if part else b""
    if b't="e"' not in xml and b"t='e'" not in xml:
        return {}
    return {cell: value for cell, kind, value in _xlsx_cells(xml) if kind == "e"}


def _xlsx_cells(xml: bytes) -> Iterator[tuple[Cell, str | None, str]]:
    """A row or cell with no reference follows the one before it."""
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if local(element.tag) == "row":
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element.iterfind("{*}c"):
                column = cell_at(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                yield (row, column), cell.get("t"), cell.findtext("{*}v") or "#N/A"
            element.clear()


def _ods_errors(xml: bytes, sheet: str) -> Iterator[tuple[Cell, str]]:
    if b'value-type="error"' not in xml:
        return
    name, row = None, 0
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        if (event, local(element.tag)) == ("start", "table"):
            name, row = attributes(element).get("name"), 0
        elif (event, local(element.tag)) == ("end", "table-row"):
            height, column = int(attributes(element).get("number-rows-repeated", 1)), 0
            for cell in element:
                width = int(attributes(cell).get("number-columns-repeated", 1))
                kinds = [value for key, value in cell.items() if local(key) == "value-type"]
                if name == sheet and "error" in kinds:
                    text = cell.findtext("{*}p") or "#N/A"
                    for down in range(height):
                        yield from (
                            ((row + down, column + across), text) for across in range(width)
                        )
                column += width
            row += height
            element.clear()


def _xls_errors(stream: bytes, sheet: str) -> Iterator[tuple[Cell, str]]:
    for name, start in xls_sheets(stream):
        if name != sheet:
            continue
        for kind, cell in xls_records(stream, start):
            typed = kind == 0x0205 and cell[7:8] == b"\1"
            computed = kind == 0x0006 and cell[6:7] == b"\2" and cell[12:14] == b"\xff\xff"
            if typed or computed:
                row, column = struct.unpack_from("<HH", cell)
                yield (row, column), _ERROR_CODES.get(cell[6 if typed else 8], "#N/A")
