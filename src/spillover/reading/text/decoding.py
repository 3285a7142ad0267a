"""Turning bytes into text, by the name that people know an encoding by, or by a guess."""

import codecs
import re
from encodings.aliases import aliases
from typing import NamedTuple

from spillover.base.errors import InputError, Notice

# One byte is one character, so a wrong guess misspells labels but merges no values.
GUESS = "cp1252"
DAMAGED = "\ufffd"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Notepad, Excel, R and SAS call them.
_OTHER_NAMES = {
    **dict.fromkeys(("ansi", "wlatin1", "western"), "cp1252"),
    **dict.fromkeys(("utf8bom", "utf8withbom", "utf8sig", "utf8mb4", "65001"), "utf-8"),
    **dict.fromkeys(("unicode", "ucs2", "ucs2le", "utf16lebom"), "utf-16"),
    **{"wlatin2": "cp1250", "wcyrillic": "cp1251", "windows31j": "cp932", "mac": "mac-roman"},
    **{"macosroman": "mac-roman", "koi8u": "koi8-u"},
}
_NOT_FOR_FILES = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined"}


def _squashed(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower())


def codec(name: str) -> str:
    """Python's name for the encoding in `data.encoding`."""
    squashed = _squashed(name)
    known = {_squashed(each): to for alias, to in aliases.items() for each in (alias, to)}
    code_page = re.sub(r"^(?:windows|win|codepage|ibm|dos)?(?=\d+$)", "cp", squashed)
    for spelling in (_OTHER_NAMES.get(squashed), name, known.get(squashed), code_page):
        try:
            if spelling and (found := codecs.lookup(spelling).name) not in _NOT_FOR_FILES:
                b"a".decode(found, errors="replace")
                return found
        except (LookupError, ValueError):
            continue
    raise InputError(f"data.encoding: '{name}' is not an encoding. Try cp1252.")


def guessed(where: str) -> Notice:
    return Notice(
        "encoding",
        f"The data file is not UTF-8 (see {where}) and was read as Windows-1252. If accented "
        "labels look wrong, set data.encoding.",
    )


def undecodable(where: str, encoding: str | None) -> str:
    return (
        f"{where} is not {encoding or 'UTF-8'} text. Set data.encoding to the file's code page "
        "(such as cp1251 or shift_jis), or save it as UTF-8."
    )


class Decoded(NamedTuple):
    """If `damaged`, bytes that are not text stand as `DAMAGED`: they spoil only their columns."""

    text: str
    damaged: bool = False
    notices: tuple[Notice, ...] = ()


def decode(raw: bytes, encoding: str | None) -> Decoded:
    start = raw[:2000]
    if encoding in (None, "utf-16") and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), encoding)
    try:
        return Decoded(raw.decode(encoding or "utf-8"))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
    salvaged = raw.decode(encoding or "utf-8", errors="replace")
    accented = len(salvaged) - len(salvaged.encode("ascii", errors="ignore"))
    # Read in one code page, a file that is partly UTF-8 would spell one category in two ways.
    if encoding is None and accented < 2 * salvaged.count(DAMAGED):
        try:
            return Decoded(raw.decode(GUESS), notices=(guessed(f"line {line}"),))
        except UnicodeDecodeError:
            pass
    return Decoded(salvaged, damaged=True)


class Redecoder:
    """Decodes one string at a time, for formats that may hold each in a different encoding."""

    def __init__(self, encoding: str | None, utf8_first: bool) -> None:
        self._encoding, self._utf8_first = encoding, utf8_first or encoding is None
        self.guesses = self.failures = 0

    def __call__(self, raw: bytes) -> str:
        if self._utf8_first or raw.isascii():
            try:
                return raw.decode()
            except UnicodeDecodeError:
                self.guesses += self._encoding is None
        text = raw.decode(self._encoding or GUESS, errors="replace")
        self.failures += DAMAGED in text
        return text
