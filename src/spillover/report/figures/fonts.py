"""Installed fonts for the letters that the figures' own font lacks."""

import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fontTools.subset import Options
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, findfont, fontManager, get_font
from matplotlib.patheffects import Normal
from matplotlib.text import Text

_LAYOUT_TABLES = ["GPOS", "GSUB", "GDEF", "MATH", "kern"]
_UNREADABLE = (OSError, RuntimeError, ValueError, NotImplementedError)


def _held(file: str, letters: set[str]) -> set[str]:
    face = get_font(file)
    return {letter for letter in letters if face.get_char_index(ord(letter))}


def _regular_faces() -> dict[str, FontEntry]:
    """Each installed family's plainest face."""
    # Matplotlib lists the system's fonts once, so it misses any installed since.
    listed = {entry.fname for entry in fontManager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - listed):
        with suppress(*_UNREADABLE):
            fontManager.addfont(path)

    def oddness(entry: FontEntry) -> tuple[bool, float, str]:
        return entry.style != "normal", fontManager.score_weight(400, entry.weight), entry.fname

    return {
        entry.name: entry
        for entry in sorted(fontManager.ttflist, key=oddness, reverse=True)
        # A last-resort font has a box for every letter.
        if "LastResort" not in entry.name.replace(" ", "")
    }


def _is_postscript(entry: FontEntry) -> bool:
    """Matplotlib would embed such a font as TrueType, which not every PDF reader forgives."""
    with Path(entry.fname).open("rb") as file:
        return b"CFF " in file.read(1024)


def _preference(entry: FontEntry) -> tuple[bool, bool, bool, bool, str]:
    name, regular = entry.name, entry.weight in (400, "normal")
    return _is_postscript(entry), not regular, "Mono" in name, "Serif" in name, name


def _cover(letters: set[str]) -> tuple[list[FontEntry], set[str]]:
    """Few fonts that have the letters between them, and the letters that none has."""
    offers = []
    for entry in _regular_faces().values():
        with suppress(*_UNREADABLE):
            if held := _held(entry.fname, letters):
                offers.append((_preference(entry), entry, held))
    chosen = []
    while offers := [offer for offer in offers if offer[2] & letters]:
        _, entry, held = min(offers, key=lambda offer: (-len(offer[2] & letters), offer[0]))
        chosen.append(entry)
        letters = letters - held
    return chosen, letters


def add_fallback_fonts(figure: Figure) -> set[str]:
    """Give each text the fonts that it needs. Returns the letters that no installed font has."""
    needs = {}
    for text in figure.findobj(Text):
        letters = {c for c in text.get_text() if not c.isascii() and c.isprintable()}
        if letters and (lacking := letters - _held(findfont(text.get_fontproperties()), letters)):
            needs[text] = lacking
    if not needs:
        return set()
    fonts, uncovered = _cover(set().union(*needs.values()))
    for text in needs:
        text.set_fontfamily([*text.get_fontfamily(), *(font.name for font in fonts)])
        if any(map(_is_postscript, fonts)):
            text.set_path_effects([Normal()])  # Drawn as outlines, so no font is embedded.
    return uncovered


@contextmanager
def without_layout_tables() -> Iterator[None]:
    """A PDF places each glyph itself, yet cutting down a font's rules for placing them would take a
    fifth of a figure's time. Matplotlib has no setting for it, so this changes fontTools' default.
    """
    dropped = getattr(Options, "_drop_tables_default", [])
    dropped += _LAYOUT_TABLES
    try:
        yield
    finally:
        del dropped[-len(_LAYOUT_TABLES) :]


def missing_font_note(letters: set[str]) -> str:
    first = min(letters)
    return (
        f"No installed font has U+{ord(first):04X} ({unicodedata.name(first, 'unnamed').lower()})."
        "\nInstall one, such as a Noto font, then delete this figure and run again."
    )
