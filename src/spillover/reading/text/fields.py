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
Record = tuple[int, list[str]]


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


def count_lines(text: str) -> int:
    ends = text.count("\n")
    return ends + text.count("\r") - text.count("\r\n") if "\r" in text else ends


def _too_long() -> InputError:
    return InputError(
        f"has a line past the limit of {limits.LINE_LENGTH:,} characters. A data file needs one "
        "line for each unit."
    )


def _pieces(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        found = _LINE_END.search(text, start + _PIECE, start + _PIECE + limits.LINE_LENGTH)
        end = found.end() if found else len(text)
        if end - start > _PIECE + limits.LINE_LENGTH:
            raise _too_long()
        yield text[start:end]
        start = end


def lines(text: str) -> Iterator[str]:
    """StringIO takes four bytes for each character, so it gets a piece at a time."""
    return chain.from_iterable(io.StringIO(piece, newline="") for piece in _pieces(text))


def records(text: str, dialect: Dialect) -> Iterator[Record]:
    """Each record with the line that it starts on."""

    def pieces() -> Iterator[io.StringIO]:
        """Quoted line breaks can join short lines into one endless record."""
        length, last = 0, 0
        for piece in _pieces(text):
            # The csv module's own limit comes first for one long field, which has a remedy.
            if length > 2 * limits.LINE_LENGTH + _PIECE and line == last:
                raise _too_long()
            length, last = length * (line == last) + len(piece), line
            yield io.StringIO(piece, newline="")

    source: Iterator[str] = chain.from_iterable(pieces())
    if dialect.aligned:
        source = (each.rstrip(" \r\n") + "\n" for each in source)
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


def _field(dialect: Dialect, closable: bool) -> re.Pattern[str]:
    """With `closable`, a misquoted field runs to any closing mark on its line."""
    mark = re.escape(dialect.delimiter)
    last = rf"(?={mark}|[\r\n]|\Z)"
    closed = rf'"[^\r\n]*?"{last}' if closable else "(?!)"
    return re.compile(
        (" *+" if dialect.padded else "")
        + rf'(?:"(?P<quoted>(?:[^"]++|"")*+)" *?{last}'
        + rf'|(?P<misquoted>{closed})|(?P<unclosed>"[^{mark}\r\n]*)'
        + rf"|(?P<plain>[^{mark}\r\n]*))"
        + (r"(?: *+(?=[\r\n]|\Z))?" if dialect.aligned else "")
        + rf"(?P<end>{mark}|\r\n?|\n|\Z)"
    )


def _untidy_records(text: str, at: int, line: int, dialect: Dialect) -> Iterator[Record]:
    """Slower, but a stray quotation mark spoils only its own field."""
    usual, hopeless = _field(dialect, closable=True), _field(dialect, closable=False)
    while at < len(text):
        cells, start, field, end = [], at, usual, dialect.delimiter
        while end == dialect.delimiter:
            found = field.match(text, at)
            assert found is not None
            quoted, misquoted, unclosed, plain, end = found.groups()
            if quoted is not None:
                cells.append(quoted.replace('""', '"'))
                field = usual if "\n" in quoted or "\r" in quoted else field
            else:
                cells.append(plain if plain is not None else MISQUOTED + (misquoted or unclosed))
                # The line has no closing mark. To search it again for each field would take hours.
                field = hopeless if unclosed else field
            at = found.end()
            if at - start > 2 * limits.LINE_LENGTH:
                raise _too_long()
        yield line, cells
        line += len(_LINE_END.findall(text, start, at))
