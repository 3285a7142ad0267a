"""The fonts in figures: their type in a saved file, and letters of other scripts."""

import copy
import io
import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, get_data_path
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from support import fit, households

from spillover.report.figures.style import wrap

CHINESE, HINDI = "北京", "नगर"


@pytest.fixture(scope="module")
def result():
    frame = households(120)
    frame["region"] = frame["region"].map({"north": CHINESE, "south": HINDI})
    return fit(frame, types={"by": "region"}, report={"outcome": CHINESE}, estimators=["hajek"])


@pytest.fixture
def system_fonts(monkeypatch):
    """The machine's font files: none at first, and none that Matplotlib has listed."""
    files, manager = [], font_manager.fontManager
    own = [copy.copy(entry) for entry in manager.ttflist if get_data_path() in entry.fname]
    monkeypatch.setattr(manager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    manager._findfont_cached.cache_clear()
    yield files
    manager._findfont_cached.cache_clear()


def make_font(folder, family, letters):
    """Each letter is a triangle."""
    pen, builder = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0))
    pen.lineTo((400, 700))
    pen.lineTo((800, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", *(f"uni{ord(c):04X}" for c in letters)], pen.glyph())
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap({ord(c): f"uni{ord(c):04X}" for c in letters})
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (900, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": family, "styleName": "Regular", "psName": family})
    builder.setupOS2()
    builder.setupPost()
    builder.save(folder / f"{family}.ttf")
    return str(folder / f"{family}.ttf")


def saved(figure, file_format):
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format)
    return buffer.getvalue()


@pytest.mark.parametrize("name", ["effects", "populations"])
def test_each_script_is_drawn_in_a_font_that_has_it(name, result, system_fonts, tmp_path):
    (tmp_path / "damaged.ttf").write_text("not a font")
    system_fonts.append(str(tmp_path / "damaged.ttf"))
    system_fonts += [make_font(tmp_path, "Han", CHINESE), make_font(tmp_path, "Nagari", HINDI)]
    figure = result.plot(name)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        Figure.savefig(figure, io.BytesIO(), format="png")
    assert "No installed font" not in figure.get_suptitle()
    assert b"+Han" in saved(figure, "pdf")
    assert (b"+Nagari" in saved(figure, "pdf")) == (name == "populations")


def test_a_figure_says_when_no_font_has_a_letter(result, system_fonts):
    title = result.plot("populations").get_suptitle()
    assert title.startswith("Coverage: 70%. Reference: 50%\n")
    assert "No installed font has U+0917 (devanagari letter ga)" in title


@pytest.mark.parametrize(
    ("file_format", "wanted", "refused"),
    [("pdf", b"/CIDFontType2", b"/Type3"), ("eps", b"/FontType 42", b"TrueType to Type 3")],
)
def test_savefig_embeds_no_type_3_font(result, file_format, wanted, refused):
    content = saved(result.plot("overlap"), file_format)
    assert wanted in content
    assert refused not in content


def test_pages_of_a_pdf_are_drawn_for_the_fonts_that_it_will_embed(result):
    def pages(save):
        buffer = io.BytesIO()
        with PdfPages(buffer, metadata={"CreationDate": None}) as file:
            save(result.plot("flow"), file, format="pdf")
        return buffer.getvalue()

    assert pages(type(result.plot("flow")).savefig) == pages(Figure.savefig)


def test_wide_letters_wrap_sooner():
    assert wrap("北" * 20, 30).splitlines() == ["北" * 15, "北" * 5]
