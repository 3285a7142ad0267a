"""How columns of codes nest in one another. Codes count from 0, and -1 is missing."""

import re

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools, Ints


def combined(first: Ints, *others: Ints) -> Ints:
    """One code for each combination that occurs; a missing value is one more value."""
    codes = first + 1
    for other in others:
        codes = pd.factorize(codes * (int(other.max(initial=0)) + 2) + other + 1)[0]
    return codes if others else pd.factorize(codes)[0]


def count(codes: Ints) -> int:
    return int(np.count_nonzero(np.bincount(codes[codes >= 0])))


def varies(codes: Ints, groups: Ints) -> Bools:
    """(groups,) Whether each holds two different known values."""
    known = (codes >= 0) & (groups >= 0)
    codes, inside = codes[known], groups[known]
    one = np.full(int(groups.max(initial=0)) + 1, -1)
    one[inside] = codes
    return np.bincount(inside[codes != one[inside]], minlength=len(one)) > 0


def is_nested(codes: Ints, groups: Ints) -> bool:
    """Whether each group has one value at most."""
    return not varies(codes, groups).any()


def pairs(codes: Ints) -> float:
    """How many pairs of rows share a code."""
    sizes = np.bincount(codes).astype(float)
    return float(sizes @ (sizes - 1) / 2)


def words(name: str) -> list[str]:
    """The words of a column's name: SurveyRound2 has survey and round."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
