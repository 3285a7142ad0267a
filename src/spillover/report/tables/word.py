"""Tables as a Word document, ruled as journals rule them."""

import io
import zipfile
from collections.abc import Sequence
from typing import Any

from docx import Document
from docx.enum.section import WD_ORIENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt

from spillover.report.tables.on_scales import Content


def _printable(text: str) -> str:
    return "".join(mark if mark.isprintable() else " " for mark in text)


def _rule(cell: Any, edges: Sequence[str]) -> None:
    borders = OxmlElement("w:tcBorders")
    for edge in edges:
        borders.append(OxmlElement(f"w:{edge}", {qn("w:val"): "single", qn("w:sz"): "6"}))
    cell._tc.get_or_add_tcPr().append(borders)


def _add_table(document: Any, cells: list[list[str]], width: int) -> None:
    table = document.add_table(len(cells), len(cells[0]))
    table.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
    letters = [min(max(map(len, column)), 45) + 3 for column in zip(*cells, strict=True)]
    for at, (row, texts) in enumerate(zip(table.rows, cells, strict=True)):
        for place, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            cell.width = table.columns[place].width = (
                width * letters[place] // max(sum(letters), 110)
            )
            paragraph = cell.paragraphs[0]
            paragraph.add_run(_printable(text)).bold = not at
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if place else WD_ALIGN_PARAGRAPH.LEFT
            # A table stays on one page if it can.
            paragraph.paragraph_format.keep_with_next = at < len(cells) - 1
            if at in (0, len(cells) - 1):
                _rule(cell, ["bottom"] if at else ["top", "bottom"])


def word_document(contents: Sequence[Content]) -> bytes:
    """The same tables give the same bytes."""
    document, written, undated = Document(), io.BytesIO(), io.BytesIO()
    page, style = document.sections[0], document.styles["Normal"]
    page.orientation, page.page_width, page.page_height = WD_ORIENT.LANDSCAPE, Cm(29.7), Cm(21)
    page.left_margin = page.right_margin = Cm(2)
    style.font.size, style.paragraph_format.space_after = Pt(10), Pt(2)
    document.core_properties.author = document.core_properties.comments = ""
    for cells, note in contents:
        caption = document.add_paragraph(_printable(note)).paragraph_format
        caption.keep_with_next, caption.space_before, caption.space_after = True, Pt(18), Pt(6)
        _add_table(document, cells, Cm(25.7))
    document.save(written)
    with zipfile.ZipFile(written) as source, zipfile.ZipFile(undated, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)
    return undated.getvalue()
