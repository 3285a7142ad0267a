"""Numbers written as text, with a decimal point or a decimal comma."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spillover.base.arrays import Floats
from spillover.base.text import TEXT

_SPACES = "[ '\u00a0\u202f\u2019]"
_INFINITE = r"[-+]?(?i:inf|infinity)"
# 1.234 and 1,234 each mean one thing in London and another in Berlin.
_AMBIGUOUS = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"
# Arrow compiles a pattern anew for each call, which costs more than matching this many texts.
_FEW = 300


def number_text(value: float | np.floating) -> str:
    exact = isinstance(value, int | np.integer) or abs(float(value)) < 1e15
    return str(int(value)) if exact and float(value).is_integer() else str(value)


def _pattern(mark: str) -> str:
    point = re.escape(mark)
    grouping = f"(?:{re.escape(',' if mark == '.' else '.')}|{_SPACES})"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{grouping}[0-9]{{3}})+)"
    return rf"[-+]?(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?|{_INFINITE}"


def _padding(mark: str) -> str:
    return f"{_SPACES}|[{',' if mark == '.' else '.'}+]"


def is_like(texts: pd.Series, pattern: str) -> np.ndarray:
    if len(texts) < _FEW:
        matches = re.compile(pattern, re.ASCII).fullmatch
        return np.array(
            [isinstance(t, str) and bool(matches(t)) for t in texts.tolist()], dtype=bool
        )
    return texts.str.fullmatch(f"(?:{pattern})").to_numpy(dtype=bool, na_value=False)


def decimal_marks(texts: pd.Series) -> frozenset[str]:
    """The decimal marks that some value among `texts` proves to be in use."""
    texts = texts.astype(TEXT)
    texts = texts[texts.str.contains("[.,]", na=False)].str.strip().str.replace("\u2212", "-")
    with_point, with_comma = is_like(texts, _pattern(".")), is_like(texts, _pattern(","))
    proved = {".": with_point & ~with_comma, ",": with_comma & ~with_point}
    return frozenset(mark for mark, proof in proved.items() if proof.any())


def is_ambiguous(texts: pd.Series) -> np.ndarray:
    return is_like(texts, _AMBIGUOUS)


def parse(texts: pd.Series, mark: str) -> Floats:
    """Correctly rounded values, and NaN for whatever is not a number."""
    if len(texts) < _FEW:
        return parse_list(texts.tolist(), mark)
    if pc.all(pc.ascii_is_decimal(digits := pa.array(texts)), skip_nulls=False).as_py():
        return np.array(digits.cast(pa.float64()))
    texts = texts.str.replace("\u2212", "-")
    valid = is_like(texts, _pattern(mark))
    plain = texts[valid].str.replace(_padding(mark), "", regex=True)
    values = np.full(len(texts), np.nan)
    values[valid] = pa.array(plain.str.replace(",", ".")).cast(pa.float64()).to_numpy(False)
    return values


def parse_list(texts: list[str], mark: str | None) -> Floats:
    mark = mark or "."
    if len(texts) >= _FEW:
        return parse(pd.Series(texts, dtype=TEXT), mark)
    matches, values = re.compile(_pattern(mark), re.ASCII).fullmatch, np.full(len(texts), np.nan)
    for at, text in enumerate(texts):
        if isinstance(text, str) and matches(text := text.replace("\u2212", "-")):
            values[at] = float(re.sub(_padding(mark), "", text).replace(",", "."))
    return values


def merge_copies(texts: list[str]) -> list[str]:
    """Numbers as text, with 0.30000001 written as 0.3 where that stands among them too.

    Files that were appended in Stata often hold a value in both single and double precision.
    """
    short = {text for text in texts if len(text) <= 8}
    if len(short) == len(set(texts)):
        return texts
    rounded = {text: f"{float(text):.6g}" for text in texts if len(text) > 8 and "." in text}
    copies = {
        text: near
        for text, near in rounded.items()
        if near in short and abs(float(text) - float(near)) <= 1.2e-7 * abs(float(near))
    }
    return [copies.get(text, text) for text in texts]
