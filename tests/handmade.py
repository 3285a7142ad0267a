"""Files written record by record, in formats or at sizes that no library here will write.

A sheet is given as its shared `texts`, and `cells` of (row, column, value) from 0. A whole number
is the position of a shared text.
"""

import io
import struct
import zipfile
from itertools import groupby

TEXTS = ["id", "a", "v"]
CELLS = [(0, 0, 0), (0, 1, 1), (0, 2, 2), (1, 0, 1.0), (1, 1, 0.0), (1, 2, 1.5)]
_OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(content := io.BytesIO(), "w", method) as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member, method)
    return content.getvalue()


def _by_row(cells):
    return groupby(sorted(cells), key=lambda cell: cell[0])


def _links(*targets):
    links = (
        f'<Relationship Id="r{n}" Type="{_OFFICE}/{kind}" Target="{target}"/>'
        for n, (kind, target) in enumerate(targets)
    )
    return f"<Relationships>{''.join(links)}</Relationships>"


def _package(ending, book, texts, sheet):
    return {
        "[Content_Types].xml": "<Types/>",
        "_rels/.rels": _links(("officeDocument", f"xl/workbook.{ending}")),
        f"xl/_rels/workbook.{ending}.rels": _links(("worksheet", f"worksheets/s.{ending}")),
        f"xl/workbook.{ending}": book,
        f"xl/sharedStrings.{ending}": texts,
        f"xl/worksheets/s.{ending}": sheet,
    }


def xlsx_members(texts=TEXTS, cells=CELLS):
    def letters(column):
        return (letters(column // 26 - 1) if column > 25 else "") + chr(65 + column % 26)

    def cell(row, column, value):
        kind = {int: "s", float: "n", str: "e"}[type(value)]
        return f'<c r="{letters(column)}{row + 1}" t="{kind}"><v>{value}</v></c>'

    rows = "".join(
        f'<row r="{row + 1}">{"".join(cell(*each) for each in held)}</row>'
        for row, held in _by_row(cells)
    )
    return _package(
        "xml",
        f'<workbook xmlns:r="{_OFFICE}"><sheets><sheet name="S" r:id="r0"/></sheets></workbook>',
        f"<sst>{''.join(f'<si><t>{text}</t></si>' for text in texts)}</sst>",
        f"<worksheet><sheetData>{rows}</sheetData></worksheet>",
    )


def xlsb_members(texts=TEXTS, cells=CELLS):
    def sevens(number):
        return (
            bytes([number]) if number < 128 else bytes([number % 128 + 128]) + sevens(number >> 7)
        )

    def record(kind, content=b""):
        return sevens(kind) + sevens(len(content)) + content

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    def cell(row, column, value):
        kind, form = (7, "<III") if isinstance(value, int) else (5, "<IId")
        return record(kind, struct.pack(form, column, 0, value))

    rows = b"".join(
        record(0, struct.pack("<I21x", row)) + b"".join(cell(*each) for each in held)
        for row, held in _by_row(cells)
    )
    shared = b"".join(record(0x13, b"\0" + wide(text)) for text in texts)
    return _package(
        "bin",
        record(0x9C, bytes(8) + wide("r0") + wide("S")) + record(0x90) + record(0x84),
        record(0x9F, struct.pack("<II", len(texts), len(texts))) + shared,
        record(0x94, bytes(16)) + record(0x91) + rows + record(0x92),
    )


def xls(texts=TEXTS, cells=CELLS):
    def record(kind, content=b""):
        return struct.pack("<HH", kind, len(content)) + content

    def cell(row, column, value):
        if isinstance(value, str):
            return record(0x205, struct.pack("<3H2B", row, column, 0, 7, 1))
        kind, form = (0xFD, "<3HI") if isinstance(value, int) else (0x203, "<3Hd")
        return record(kind, struct.pack(form, row, column, 0, value))

    pieces = [struct.pack("<II", len(texts), len(texts))]
    for text in texts:
        pieces[-1] += struct.pack("<HB", len(text), 0) + text[:100].encode()
        # The rest runs on, in two bytes for each character.
        rest = range(100, len(text), 4000)
        pieces += [b"\1" + text[at : at + 4000].encode("utf-16-le") for at in rest]
    shared = record(0xFC, pieces[0]) + b"".join(record(0x3C, piece) for piece in pieces[1:])
    book, sheet = (record(0x809, struct.pack("<HH12x", 0x600, kind)) for kind in (5, 0x10))
    book += record(0x85, struct.pack("<IH", 37 + len(shared), 0) + b"\1\0S") + shared + record(10)
    return _compound(book + sheet + b"".join(cell(*each) for each in sorted(cells)) + record(10))


def _compound(stream):
    count = max(8, -(-len(stream) // 512))
    tables = count // 127 + 1
    first = tables + 1
    following = [-3] * tables + [-2, *range(first + 1, first + count), -2]

    def entry(name, kind, child, start, size):
        title = (name + "\0").encode("utf-16-le")
        return struct.pack("<64sHBB3i36xiQ", title, len(title), kind, 1, -1, -1, child, start, size)

    head = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack("<16x5H6x", 62, 3, 0xFFFE, 9, 6)
    head += struct.pack(f"<{9 + tables}i", 0, tables, tables, 0, 4096, -2, 0, -2, 0, *range(tables))
    entries = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, first, 512 * count)
    return (
        head.ljust(512, b"\xff")
        + struct.pack(f"<{len(following)}i", *following).ljust(512 * tables, b"\xff")
        + entries.ljust(512, b"\0")
        + stream.ljust(512 * count, b"\0")
    )


def ods_cell(text="", across=1, more=""):
    kind = 'office:value-type="string"' * bool(text)
    start = f'table:table-cell {kind} {more} table:number-columns-repeated="{across}"'
    return f"<{start}>{f'<text:p>{text}</text:p>' * bool(text)}</table:table-cell>"


def ods_row(cells, down=1):
    return f'<table:table-row table:number-rows-repeated="{down}">{cells}</table:table-row>'


def ods_members(more="", other_sheet=""):
    """A header and one row, and `more` rows below."""
    rows = "".join(ods_row("".join(map(ods_cell, row))) for row in (TEXTS, ["1", "0", "1.5"]))
    sheets = f'<table:table table:name="S">{rows}{more}</table:table>'
    sheets += f'<table:table table:name="T">{other_sheet}</table:table>'
    spaces = " ".join(f'xmlns:{n}="urn:{n}"' for n in ("office", "table", "text", "calcext"))
    return {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<m/>",
        "content.xml": f"<office:body {spaces}>{sheets}</office:body>",
    }


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


R_NULL = ints(254)


def r_text(text):
    return ints(0x40009, len(text)) + text.encode()


def r_texts(*texts):
    return ints(16, len(texts)) + b"".join(map(r_text, texts))


def r_pairs(**values):
    named = (ints(0x402, 1) + r_text(n.replace("_", ".")) + value for n, value in values.items())
    return b"".join(named) + R_NULL


def r_shorthand(kind, state, attributes=R_NULL):
    return ints(238, 2, 1) + r_text(kind) + R_NULL + state + attributes


def r_sequence(count, **attributes):
    state = ints(14, 3) + struct.pack(">3d", count, 1, 1)
    return r_shorthand("compact_intseq", state, r_pairs(**attributes))


def r_as_text(numbers):
    return r_shorthand("deferred_string", ints(2) + numbers + ints(13, 1, 0))


def r_factor(codes, levels):
    attributes = r_pairs(levels=r_texts(*levels), **{"class": r_texts("factor")})
    return ints(0x30D, len(codes), *codes) + attributes


def r_frame(rows, **columns):
    attributes = r_pairs(
        names=r_texts(*columns),
        row_names=ints(13, 2, -(2**31), -rows),
        **{"class": r_texts("data.frame")},
    )
    return ints(0x313, len(columns)) + b"".join(columns.values()) + attributes


def rds(content):
    return b"X\n" + ints(2, 0x40000, 0x20300) + content
