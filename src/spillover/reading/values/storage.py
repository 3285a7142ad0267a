"""Reducing any format's storage to numbers or trimmed text, with one notion of missing."""

import datetime
import re
from collections.abc import Container
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from spillover.base.names import canonical
from spillover.base.text import TEXT
from spillover.reading.values.numbers import number_text

MISSING_WORDS = frozenset({"na", "n/a", "n.a", "nan", "null"})
MISSING = MISSING_WORDS | {"", ".", "n.a.", "<na>"} | {f".{chr(code)}" for code in range(97, 123)}
# #DIV/0!, #NAME? and #N/A, in the languages that spreadsheets speak.
_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/. ]{1,20}[!?]|#(?:N/?[ABDV]|Н/Д|I/T|YOK)|ERR:\d{3}")


class Stored(NamedTuple):
    """`kind` is plain, cells, categories, truths or dates. `blanked` is text read as missing."""

    values: pd.Series
    kind: str
    blanked: pd.Series


def is_error(text: str) -> bool:
    return _ERROR.fullmatch(text.upper()) is not None and (text.isupper() or text[-1] not in "!?")


def normalise(values: pd.Series, kept: Container[str] = ()) -> Stored:
    """Text in `kept`, which is folded, stays a value though it spells a missing one."""
    kind, blanked = "plain", pd.Series([], dtype=TEXT)
    if isinstance(values.dtype, pd.CategoricalDtype):
        inner = values.dtype.categories.dtype
        values, kind = values.astype(inner if inner.kind in "mM" else object), "categories"
    if values.dtype.kind in "mM":
        values, kind = values.astype(TEXT), "dates"
    elif values.dtype.kind == "b":
        values, kind = values.astype("Int64"), "truths"
    elif values.dtype.kind == "f":
        single = "32" in str(values.dtype) or str(values.dtype) == "float[pyarrow]"
        values = values.astype(np.float32 if single else np.float64)
    elif values.dtype.kind not in "iu" and not isinstance(values.dtype, pd.StringDtype):
        values, mixed, blanked = _from_objects(values.astype(object), kept)
        kind = mixed if kind == "plain" else kind
    if not isinstance(values.dtype, pd.StringDtype):
        return Stored(values, kind, blanked)
    values = values.astype(TEXT).str.strip()
    lower = values.str.lower()
    suspects = values[lower.isin(MISSING) | lower.str.startswith(("#", "err:"), na=False)]
    missing = values.isin([text for text in suspects.unique() if _is_missing(text, kept)])
    return Stored(values.mask(missing), kind, pd.concat([blanked, values[missing]]))


def _is_missing(text: str, kept: Container[str]) -> bool:
    folded = canonical(text)
    return not folded or (folded not in kept and (folded in MISSING or is_error(text.strip())))


def _from_objects(values: pd.Series, kept: Container[str]) -> Stored:
    """A spreadsheet's column, where each cell has a type of its own."""
    words = {cell for cell in values if isinstance(cell, str)}
    absent = {word for word in words if _is_missing(word, kept)}
    worded = np.array([isinstance(cell, str) and cell in absent for cell in values], dtype=bool)
    blanked = values[worded].astype(TEXT).str.strip()
    cells = [
        None if word or pd.isna(cell) is True else cell
        for cell, word in zip(values, worded, strict=True)
    ]
    present = [cell for cell in cells if cell is not None]
    if all(isinstance(cell, int | np.integer) and abs(int(cell)) < 2**63 for cell in present):
        whole = [None if cell is None else int(cell) for cell in cells]
        kind = "truths" if present and all(isinstance(c, bool) for c in present) else "cells"
        return Stored(pd.Series(whole, index=values.index, dtype="Int64"), kind, blanked)
    if all(isinstance(cell, Real) for cell in present):
        return Stored(pd.Series(cells, index=values.index, dtype=np.float64), "cells", blanked)
    dated = any(isinstance(cell, datetime.date | datetime.time) for cell in present)
    texts = pd.Series([None if c is None else _text(c) for c in cells], values.index, TEXT)
    return Stored(texts, "dates" if dated else "plain", blanked)


def _text(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    if isinstance(cell, float):
        text = number_text(cell)
        # A fourth decimal keeps a true number such as 1.234 from looking ambiguous as text.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    return str(cell)
