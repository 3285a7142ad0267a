"""What calamine does not tell: which blank cells are errors, and how far a sheet reaches."""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree

from spillover.base import limits
from spillover.base.errors import InputError

Cell = tuple[int, int]
_ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}


def errors(file: IO[bytes], sheet: str) -> dict[Cell, str]:
    """Such as `#DIV/0!`, by row and column from 0."""
    file.seek(0)
    if file.read(4) == b"\xd0\xcf\x11\xe0":
        file.seek(0)
        return dict(_xls_errors(_xls_stream(file.read()), sheet))
    if not zipfile.is_zipfile(file):
        return {}
    archive = zipfile.ZipFile(file)
    if "content.xml" in archive.namelist():
        return dict(_ods_errors(archive.read("content.xml"), sheet))
    part = _xlsx_parts(archive).get(sheet)
    xml = archive.read(part) if part else b""
    if b't="e"' not in xml and b"t='e'" not in xml:
        return {}
    return {cell: value for cell, kind, value in _xlsx_cells(xml) if kind == "e"}


def sprawling(file: IO[bytes]) -> dict[str, InputError]:
    """Refusals by sheet: calamine would make room for every cell up to the farthest one."""
    if not zipfile.is_zipfile(file):
        return {}
    archive, found = zipfile.ZipFile(file), {}
    for sheet, part in _xlsx_parts(archive).items():
        xml = archive.read(part)
        last_row = re.search(rb'\br="[A-Z]*(\d+)"[^>]*>(?!.*\br=")', xml[-4000:], re.DOTALL)
        letters = 3 if re.search(rb' r="[A-Z]{3}', xml) else 2
        if last_row and int(last_row[1]) * 27**letters <= limits.SHEET_CELLS:
            continue
        used = set(re.findall(rb' r="([A-Z]+)\d+"[^>/]*>', xml))
        width = max((_position(name.decode() + "1")[1] + 1 for name in used), default=0)
        numbers = re.finditer(rb' r="[A-Z]+(\d+)"[^>/]*>', xml)
        height = max((int(number[1]) for number in numbers), default=0)
        if height * width > limits.SHEET_CELLS:
            found[sheet] = InputError(
                f"sheet '{sheet}' reaches row {height:,} and column {width:,}, past the limit of "
                f"{limits.SHEET_CELLS:,} cells. Delete any stray cell far from the data, or save "
                "the sheet as CSV."
            )
    return found


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _xlsx_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "").lstrip("/") for link in links}
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    stored = {name.lower(): name for name in archive.namelist()}
    paths = {
        sheet["name"]: "xl/" + targets.get(sheet.get("id"), "").removeprefix("xl/").lower()
        for sheet in map(_attributes, book.iterfind("{*}sheets/{*}sheet"))
    }
    return {sheet: stored[path] for sheet, path in paths.items() if path in stored}


def _position(reference: str) -> Cell:
    letters = reference.rstrip("0123456789")
    column = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(letters[::-1]))
    return int(reference[len(letters) :]) - 1, column - 1


def _xlsx_cells(xml: bytes) -> Iterator[tuple[Cell, str | None, str]]:
    """A row or cell with no reference follows the one before it."""
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if _local(element.tag) == "row":
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element.iterfind("{*}c"):
                column = _position(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                yield (row, column), cell.get("t"), cell.findtext("{*}v") or "#N/A"
            element.clear()


def _ods_errors(xml: bytes, sheet: str) -> Iterator[tuple[Cell, str]]:
    if b'value-type="error"' not in xml:
        return
    name, row = None, 0
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        if (event, _local(element.tag)) == ("start", "table"):
            name, row = _attributes(element).get("name"), 0
        elif (event, _local(element.tag)) == ("end", "table-row"):
            height, column = int(_attributes(element).get("number-rows-repeated", 1)), 0
            for cell in element:
                width = int(_attributes(cell).get("number-columns-repeated", 1))
                kinds = [value for key, value in cell.items() if _local(key) == "value-type"]
                if name == sheet and "error" in kinds:
                    text = cell.findtext("{*}p") or "#N/A"
                    for down in range(height):
                        yield from (
                            ((row + down, column + across), text) for across in range(width)
                        )
                column += width
            row += height
            element.clear()


def _xls_stream(raw: bytes) -> bytes:
    """The workbook's records, out of the sectors of a compound file."""
    size, end = 2 ** raw[30], 0xFFFFFFFA

    def numbers(data: bytes) -> list[int]:
        return list(struct.unpack_from(f"<{len(data) // 4}I", data))

    def chain(at: int, following: list[int], data: bytes, step: int) -> bytes:
        parts: list[bytes] = []
        while at < len(following) and len(parts) < len(following):
            parts.append(data[at * step : (at + 1) * step])
            at = following[at]
        return b"".join(parts)

    body = raw[size:]
    directory, _, smallest, small_table, _, more, count = numbers(raw[48:76])
    index = numbers(raw[76:512])
    for _ in range(min(count, len(body) // size)):
        *listed, more = numbers(body[more * size : (more + 1) * size])
        index += listed
    table = numbers(b"".join(body[at * size : (at + 1) * size] for at in index if at < end))
    entries = {
        name[: max(length - 2, 0)].decode("utf-16-le", "replace").lower(): (start, total)
        for name, length, start, total in struct.iter_unpack(
            "<64sH50xII4x", chain(directory, table, body, size)
        )
    }
    start, total = entries.get("workbook") or entries.get("book") or (end, smallest)
    if total >= smallest:
        return chain(start, table, body, size)
    small = chain(next(iter(entries.values()))[0], table, body, size)
    return chain(start, numbers(chain(small_table, table, body, size)), small, 64)


def _xls_records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Kinds and contents, up to the end of a sheet, which may have charts inside it."""
    depth = 0
    while at + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, at)
        yield kind, stream[at + 4 : at + 4 + length]
        at += 4 + length
        depth += (kind == 0x0809) - (kind == 0x000A)
        if depth == 0:
            return


def _xls_errors(stream: bytes, sheet: str) -> Iterator[tuple[Cell, str]]:
    for kind, entry in _xls_records(stream, 0):
        if kind != 0x0085 or sheet != entry[8:].decode(
            "utf-16-le" if entry[7] & 1 else "latin-1", "replace"
        ):
            continue
        for kind, cell in _xls_records(stream, int.from_bytes(entry[:4], "little")):
            typed = kind == 0x0205 and cell[7] == 1
            computed = kind == 0x0006 and cell[6] == 2 and cell[12:14] == b"\xff\xff"
            if typed or computed:
                row, column = struct.unpack_from("<HH", cell)
                yield (row, column), _ERROR_CODES.get(cell[6 if typed else 8], "#N/A")
