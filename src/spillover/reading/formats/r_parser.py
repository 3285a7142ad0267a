"""Parsing R files that hold more than data: models, functions and their byte code."""

import re
import struct
from typing import Any

from rdata.parser import RData, RObject, RObjectInfo, RObjectType

# rdata does not export these, but its own entry points cannot be held to a limit.
from rdata.parser._ascii import ParserASCII
from rdata.parser._binary import ParserBinary
from rdata.parser._parser import Parser
from rdata.parser._xdr import ParserXDR

from spillover.base import limits
from spillover.reading.allowance import Allowance
from spillover.reading.formats.r_shorthands import Shorthands, info

# Kinds of object, as numbered in R's serialize.c.
_PAIR, _CALL, _TEXT, _TEXTS, _BYTE_CODE, _WEAK_REFERENCE, _RAW = 2, 6, 9, 16, 21, 23, 24
_PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES, _REPEATED, _TO_BE_REPEATED = 239, 240, 243, 244
_PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 247, 248, 250, 252
_LANGUAGE = (_PAIR, _CALL, _PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES, _REPEATED, _TO_BE_REPEATED)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10


def _node(kind: RObjectType, value: Any = None, tag: RObject | None = None) -> RObject:
    return RObject(RObjectInfo(kind, False, False, tag is not None, 0, 0), value, None, tag)


def parse(data: bytes, allowance: Allowance) -> RData:
    start = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", data)
    if start is None:
        raise ValueError("not a format of R's")
    parser = {b"X": _Portable, b"A": _Text, b"B": _Native}[start[1]]
    return parser(memoryview(data)[start.end() :], allowance).parse_all()


class _Parser(Parser):
    """Counts what it makes, and steps over the kinds that rdata does not know."""

    def __init__(self, data: memoryview, allowance: Allowance) -> None:
        super().__init__(data, expand_altrep=True, altrep_constructor_dict=Shorthands())
        self._allowance = allowance
        self._references: list[RObject] = []
        self._unread: int | None = None
        self._objects = self._texts = 0

    def parse_int(self) -> int:
        number, self._unread = self._unread, None
        return self._next_int() if number is None else number

    def _next_int(self) -> int:
        return super().parse_int()

    def _require_objects(self, more: int) -> None:
        advice = "Save the data frame alone, without columns of lists, with saveRDS()."
        self._allowance.require(self._objects + more, limits.R_OBJECTS, "objects or more", advice)

    def _parse_vector_value(self, *_: Any, **__: Any) -> list[RObject]:
        self._require_objects(count := self.parse_int())
        return [self.parse_R_object() for _item in range(count)]

    def parse_R_object(self, *_: Any, **__: Any) -> RObject:
        self._objects += 1
        self._require_objects(0)
        flags, found = self.parse_int(), _node(RObjectType.NILVALUE)
        kind = flags & 0xFF
        if kind == _PAIR:
            return self._pairs(flags)
        if kind == _TEXTS:
            found = _node(RObjectType.STR, self._text_vector())
        elif kind in (_PERSISTENT, _PACKAGE):
            self.parse_int()
            self._text_vector()
            self._references.append(found)
        elif kind == _WEAK_REFERENCE:
            self._references.append(found)
        elif kind == _RAW:
            self.parse_string(self.parse_int())
        elif kind == _BYTE_CODE:
            self.parse_int()
            self._skip_code()
        elif kind not in (_BASE_NAMESPACE, _UNBOUND):
            self._unread = flags
            return super().parse_R_object(self._references)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = self.parse_R_object()
        return found

    def _text_vector(self) -> list[RObject]:
        """Equal texts share one object: rdata's own take 400 bytes each."""
        count = max(0, self.parse_int())
        self._texts += count
        self._allowance.require_rows(count)
        self._allowance.require(self._texts, limits.VALUES, "texts or more")
        made: dict[tuple[int, bytes | None], RObject] = {}
        infos: dict[int, RObjectInfo] = {}
        texts = []
        for _ in range(count):
            flags, length = self._two_ints()
            if flags & 0xFF != _TEXT or length < -1:
                raise ValueError("a vector of texts holds something else")
            key = flags, None if length < 0 else self.parse_string(length)
            if (text := made.get(key)) is None:
                if flags not in infos:
                    infos[flags] = info(RObjectType.CHAR, flags >> 12 & 0xFFFF)
                text = made[key] = RObject(infos[flags], key[1], None)
            texts.append(text)
        return texts

    def _two_ints(self) -> tuple[int, ...]:
        return self.parse_int(), self.parse_int()

    def _pairs(self, flags: int) -> RObject:
        """In a loop: recursion would not reach the end of a large workspace."""
        items = []
        while flags & 0xFF == _PAIR:
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object()
            tag = self.parse_R_object() if flags & _HAS_TAG else None
            items.append((tag, self.parse_R_object()))
            flags = self.parse_int()
        self._unread = flags
        rest = self.parse_R_object()
        for tag, value in reversed(items):
            rest = _node(RObjectType.LIST, (value, rest), tag)
        return rest

    def _skip_code(self) -> None:
        self.parse_R_object()
        for _ in range(self.parse_int()):
            kind = self.parse_int()
            if kind == _BYTE_CODE:
                self._skip_code()
            else:
                self._skip_language(kind)

    def _skip_language(self, kind: int) -> None:
        while kind in _LANGUAGE:
            if kind in (_REPEATED, _TO_BE_REPEATED):
                self.parse_int()
                if kind == _REPEATED:
                    return
                kind = self.parse_int()
            if kind in (_PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES):
                self.parse_R_object()
            self.parse_R_object()
            self._skip_language(self.parse_int())
            kind = self.parse_int()
        self.parse_R_object()


class _Portable(_Parser, ParserXDR):
    """R's usual format. rdata would make an array for every number that it reads."""

    def _next_int(self) -> int:
        return struct.unpack(">i", self.file.read(4))[0]

    def _two_ints(self) -> tuple[int, ...]:
        return struct.unpack(">ii", self.file.read(8))


class _Text(_Parser, ParserASCII):
    def _parse_array_values(self, dtype: Any, length: int) -> Any:
        """Each number is a line to be parsed, though a file of zeros takes no room."""
        self._allowance.require_rows(length)
        return super()._parse_array_values(dtype, length)


class _Native(_Parser, ParserBinary):
    pass
