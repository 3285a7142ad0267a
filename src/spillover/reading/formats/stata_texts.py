"""Measuring Stata's long texts (strLs), which are stored once however many rows hold them."""

import re
import struct
from collections.abc import Sequence
from typing import IO

import numpy as np

_LONG_TEXT = 32768
# Any other type is text, and is its own width.
_WIDTHS = {_LONG_TEXT: 8, 65526: 8, 65527: 4, 65528: 4, 65529: 2, 65530: 1}
# How many of a reference's eight bytes number the variable; the rest number the row.
_VARIABLE_BYTES = {117: 4, 118: 2, 119: 3}
_BLOCK_BYTES = 2**24


def long_text_length(file: IO[bytes], positions: Sequence[int], columns: int, rows: int) -> int:
    """The bytes that the variables at `positions` hold as strLs, counting every copy."""
    file.seek(0)
    head = file.read(1000)
    found = re.search(rb"<release>(11[789])</release><byteorder>(LSF|MSF)", head)
    if found is None or b"</header><map>" not in head:
        return 0
    release, order = int(found[1]), "<" if found[2] == b"LSF" else ">"
    sections = struct.unpack_from(f"{order}14Q", head, head.index(b"</header><map>") + 14)
    file.seek(sections[2] + len("<variable_types>"))
    kinds = struct.unpack(f"{order}{columns}H", file.read(2 * columns))
    if not (wanted := [at for at in positions if kinds[at] == _LONG_TEXT]):
        return 0
    file.seek(sections[10] + len("<strls>"))
    lengths = _lengths(file, release, order)
    starts = np.cumsum([0, *(_WIDTHS.get(kind, kind) for kind in kinds)]).tolist()
    width, total = starts[-1], 0
    step = max(1, _BLOCK_BYTES // width)
    file.seek(sections[9] + len("<data>"))
    for first in range(0, rows, step):
        block = file.read(min(step, rows - first) * width)
        for at in wanted:
            references = np.ndarray(len(block) // width, f"{order}u8", block, starts[at], (width,))
            for reference, count in zip(*np.unique(references, return_counts=True), strict=True):
                total += lengths.get(int(reference), 0) * int(count)
    return total


def _lengths(file: IO[bytes], release: int, order: str) -> dict[int, int]:
    """By the reference that a row would hold."""
    entry = struct.Struct(f"{order}3sI{'I' if release == 117 else 'Q'}xI")
    bits, lengths = 8 * _VARIABLE_BYTES[release], {}
    while len(raw := file.read(entry.size)) == entry.size and raw.startswith(b"GSO"):
        _, variable, row, length = entry.unpack(raw)
        lengths[variable | row << bits if order == "<" else variable << 64 - bits | row] = length
        file.seek(length, 1)
    return lengths
