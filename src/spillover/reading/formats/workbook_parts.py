"""Finding the sheets and records inside a workbook, for what calamine does not tell."""

import struct
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

Cell = tuple[int, int]
COMPOUND_FILE = b"\xd0\xcf\x11\xe0"


def local(name: str) -> str:
    return name.rpartition("}")[2]


def attributes(element: ElementTree.Element) -> dict[str, str]:
    return {local(name): value for name, value in element.attrib.items()}


def xlsx_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    sheets = map(attributes, book.iterfind("{*}sheets/{*}sheet"))
    links = {sheet["name"]: sheet.get("id", "") for sheet in sheets}
    return _linked(archive, "xl/_rels/workbook.xml.rels", links)


def _linked(archive: zipfile.ZipFile, index: str, links: dict[str, str]) -> dict[str, str]:
    """The member of the archive that holds each sheet."""
    listed = ElementTree.fromstring(archive.read(index))
    targets = {link.get("Id"): link.get("Target", "").lstrip("/") for link in listed}
    stored = {name.lower(): name for name in archive.namelist()}
    paths = {
        sheet: "xl/" + targets.get(link, "").removeprefix("xl/").lower()
        for sheet, link in links.items()
    }
    return {sheet: stored[path] for sheet, path in paths.items() if path in stored}


def cell_at(reference: str) -> Cell:
    letters = reference.rstrip("0123456789")
    column = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(letters[::-1]))
    return int(reference[len(letters) :]) - 1, column - 1


def xls_stream(raw: bytes) -> bytes:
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


def xls_records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Kinds and contents, up to the end of a sheet, which may have charts inside it."""
    depth = 0
    while at + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, at)
        yield kind, stream[at + 4 : at + 4 + length]
        at += 4 + length
        depth += (kind == 0x0809) - (kind == 0x000A)
        if depth == 0:
            return


def xls_sheets(stream: bytes) -> Iterator[tuple[str, int]]:
    """Each sheet's name, and where its records start."""
    for kind, entry in xls_records(stream, 0):
        if kind == 0x0085 and len(entry) > 7:
            name = entry[8:].decode("utf-16-le" if entry[7] & 1 else "latin-1", "replace")
            yield name, int.from_bytes(entry[:4], "little")


def xlsb_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Kinds and contents. A kind and a length each take seven bits from every byte."""
    at = 0
    while at + 1 < len(data):
        kind, at = data[at], at + 1
        if kind > 127:
            kind, at = kind - 128 + (data[at] % 128 << 7), at + 1
        length = 0
        for shift in (0, 7, 14, 21):
            byte, at = data[at], at + 1
            length += byte % 128 << shift
            if byte < 128:
                break
        yield kind, data[at : at + length]
        at += length


def xlsb_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    if "xl/workbook.bin" not in archive.namelist():
        return {}
    links = {}
    for kind, entry in xlsb_records(archive.read("xl/workbook.bin")):
        if kind == 0x009C:
            end = 12 + 2 * int.from_bytes(entry[8:12], "little")
            name, link = entry[end + 4 :], entry[12:end]
            links[name.decode("utf-16-le", "replace")] = link.decode("utf-16-le", "replace")
    return _linked(archive, "xl/_rels/workbook.bin.rels", links)
