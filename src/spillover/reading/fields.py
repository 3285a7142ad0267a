"""Splitting delimited text into records and fields."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import NamedTuple

from spillover.base import limits
from spillover.base.errors import InputError

# Starts a field whose quotation marks do not pair up. Unicode keeps it for such private uses.
MISQUOTED = "\ufdd0"
_PIECE = 2**20
_LINE_END = re.compile(r"\r\n?|\n")


class Dialect(NamedTuple):
    """With `padded`, spaces after a delimiter are no part of a field; so runs of spaces are one."""

    delimiter: str
    padded: bool = True

    @property
    def aligned(self) -> bool:
        return self.delimiter == " " and self.padded


@contextmanager
def long_fields() -> Iterator[None]:
    """The csv module's limit is shared with whatever program called us."""
    before = csv.field_size_limit(limits.LINE_LENGTH)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _pieces(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        found = _LINE_END.search(text, start + _PIECE, start + _PIECE + limits.LINE_LENGTH)
        end = found.end() if found else len(text)
        if end - start > _PIECE + limits.LINE_LENGTH:
            raise InputError(
                f"has a line past the limit of {limits.LINE_LENGTH:,} characters. A data file "
                "needs one line for each unit."
            )
        yield text[start:end]
        start = end


def lines(text: str) -> Iterator[str]:
    """StringIO takes four bytes for each character, so it gets a piece at a time."""
    return chain.from_iterable(io.StringIO(piece, newline="") for piece in _pieces(text))


def records(text: str, dialect: Dialect) -> Iterator[tuple[int, list[str]]]:
    """Each record with the line that it starts on."""
    source = (
        (line.rstrip(" \r\n") + "\n" for line in lines(text)) if dialect.aligned else lines(text)
    )
    reader = csv.reader(
        source, delimiter=dialect.delimiter, skipinitialspace=dialect.padded, strict=True
    )
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
        return
    except csv.Error:
        # The lenient csv reader would let an open quotation mark swallow the rows below it.
        start = sum(map(len, islice(lines(text), line - 1)))
    yield from _untidy_records(text, start, line, dialect)


def _untidy_records(
    text: str, at: int, line: int, dialect: Dialect
) -> Iterator[tuple[int, list[str]]]:
    """Slower, but a stray quotation mark spoils only its own field."""
    mark = re.escape(dialect.delimiter)
    last = rf"(?={mark}|[\r\n]|\Z)"
    field = re.compile(
        (" *+" if dialect.padded else "")
        + rf'(?:"(?P<quoted>(?:[^"]++|"")*+)" *?{last}'
        + rf'|(?P<misquoted>"[^\r\n]*?"{last}|"[^{mark}\r\n]*)'
        + rf"|(?P<plain>[^{mark}\r\n]*))"
        + (r"(?: *+(?=[\r\n]|\Z))?" if dialect.aligned else "")
        + rf"(?P<end>{mark}|\r\n?|\n|\Z)"
    )
    while at < len(text):
        cells, start = [], at
        for found in field.finditer(text, at):
            quoted, misquoted, plain, end = found.groups()
            if quoted is not None:
                cells.append(quoted.replace('""', '"'))
            else:
                cells.append(plain if misquoted is None else MISQUOTED + misquoted)
            at = found.end()
            if end != dialect.delimiter:
                break
        yield line, cells
        line += len(_LINE_END.findall(text, start, at))
