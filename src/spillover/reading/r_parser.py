"""Parsing R files that hold more than data: models, functions and their byte code."""

import re
from typing import Any

import rdata
from rdata.parser import RData, RObject, RObjectInfo, RObjectType

from spillover.base import limits

# Kinds of object, as numbered in R's serialize.c.
_PAIR, _CALL, _BYTE_CODE, _WEAK_REFERENCE, _RAW = 2, 6, 21, 23, 24
_PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES, _REPEATED, _TO_BE_REPEATED = 239, 240, 243, 244
_PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 247, 248, 250, 252
_LANGUAGE = (_PAIR, _CALL, _PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES, _REPEATED, _TO_BE_REPEATED)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10


def _node(kind: RObjectType, value: Any = None, tag: RObject | None = None) -> RObject:
    return RObject(RObjectInfo(kind, False, False, tag is not None, 0, 0), value, None, tag)


class _Shorthands(dict[bytes, Any]):
    """R stores `1:n` by its ends. One that is too long, or of an unknown kind, is left out."""

    def __getitem__(self, name: bytes) -> Any:
        def expand(state: RObject) -> tuple[RObjectInfo, Any]:
            known = rdata.parser.DEFAULT_ALTREP_MAP
            if name == b"wrap_list":
                return known[b"wrap_real"](state)
            long = name.startswith(b"compact") and 50 * state.value[0] > limits.EXPANDED_BYTES
            if long or name not in known:
                return _node(RObjectType.NILVALUE).info, None
            return known[name](state)

        return expand


def parse(data: bytes) -> RData:
    try:
        return rdata.parser.parse_data(data, altrep_constructor_dict=_Shorthands())
    except Exception:
        start = re.match(rb"(?:RDX[23]\n)?X\n", data)
        if start is None:
            raise
    return _parse_past_code(memoryview(data)[start.end() :])


def _parse_past_code(data: memoryview) -> RData:
    # rdata does not export this class, so only files that it fails on depend on it.
    from rdata.parser._xdr import ParserXDR

    class Parser(ParserXDR):
        """Steps over the kinds that rdata does not know, which no data frame holds."""

        def __init__(self) -> None:
            super().__init__(data, expand_altrep=True, altrep_constructor_dict=_Shorthands())
            self._references: list[RObject] = []

        def parse_R_object(self, *_: Any, **__: Any) -> RObject:
            flags, nothing = self.parse_int(), _node(RObjectType.NILVALUE)
            kind = flags & 0xFF
            if kind == _PAIR:
                return self._pairs(flags)
            if kind in (_PERSISTENT, _PACKAGE):
                self.parse_int()
                for _name in range(self.parse_int()):
                    self.parse_R_object()
                self._references.append(nothing)
            elif kind == _WEAK_REFERENCE:
                self._references.append(nothing)
            elif kind == _RAW:
                self.parse_string(self.parse_int())
            elif kind == _BYTE_CODE:
                self.parse_int()
                self._skip_code()
            elif kind not in (_BASE_NAMESPACE, _UNBOUND):
                self.file.seek(-4, 1)
                return super().parse_R_object(self._references)
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object()
            return nothing

        def _pairs(self, flags: int) -> RObject:
            """In a loop: recursion would not reach the end of a large workspace."""
            items = []
            while flags & 0xFF == _PAIR:
                if flags & _HAS_ATTRIBUTES:
                    self.parse_R_object()
                tag = self.parse_R_object() if flags & _HAS_TAG else None
                items.append((tag, self.parse_R_object()))
                flags = self.parse_int()
            self.file.seek(-4, 1)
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

    return Parser().parse_all()
