"""Vectors that R stores by a rule, as it stores `1:n` by its ends. They are expanded when used."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import rdata
from rdata.parser import CharFlags, RObject, RObjectInfo, RObjectType


class Unexpanded(NamedTuple):
    length: int
    expand: Callable[[], Any]


def info(kind: RObjectType, flags: int = 0) -> RObjectInfo:
    return RObjectInfo(kind, False, False, False, flags, 0)


def length(node: RObject) -> int:
    return node.value.length if isinstance(node.value, Unexpanded) else len(node.value)


def expanded(node: RObject) -> Any:
    return node.value.expand() if isinstance(node.value, Unexpanded) else node.value


def _sequence(state: RObject, kind: RObjectType) -> tuple[RObjectInfo, Unexpanded]:
    count, start, step = state.value[:3]
    dtype = np.int32 if kind == RObjectType.INT else np.float64
    return info(kind), Unexpanded(
        max(0, int(count)), lambda: (start + step * np.arange(count)).astype(dtype)
    )


def _numbers_as_text(state: RObject) -> tuple[RObjectInfo, Unexpanded]:
    numbers, penalty = state.value
    ascii_text = info(RObjectType.CHAR, CharFlags.ASCII)

    def written(number: float | None) -> bytes | None:
        if number is None:
            return None
        # Only a round number can be shorter with an exponent, and rdata is slow to find out.
        if isinstance(number, int) and number % 1000 and penalty.value[0] >= 0:
            return b"%d" % number
        one = RObject(numbers.info, [number], None)
        pair = RObject(state.info, (one, penalty), None)
        return rdata.parser.DEFAULT_ALTREP_MAP[b"deferred_string"](pair)[1][0].value

    def expand() -> list[RObject]:
        values = expanded(numbers).tolist()
        texts = {number: RObject(ascii_text, written(number), None) for number in set(values)}
        return [texts[number] for number in values]

    return info(RObjectType.STR), Unexpanded(length(numbers), expand)


class Shorthands(dict[bytes, Any]):
    """How rdata is to treat each kind. One that is unknown is left out."""

    def __getitem__(self, name: bytes) -> Callable[[RObject], tuple[RObjectInfo, Any]]:
        if name.startswith(b"wrap_"):
            return rdata.parser.DEFAULT_ALTREP_MAP[b"wrap_real"]
        known: dict[bytes, Callable[[RObject], tuple[RObjectInfo, Any]]] = {
            b"compact_intseq": lambda state: _sequence(state, RObjectType.INT),
            b"compact_realseq": lambda state: _sequence(state, RObjectType.REAL),
            b"deferred_string": _numbers_as_text,
        }
        return known.get(name, lambda state: (info(RObjectType.NILVALUE), None))
