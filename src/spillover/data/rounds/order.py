"""Putting rounds in their natural order, from their names."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spillover.base.names import canonical

EARLY = re.compile(r"base|^pre|before|enrol|screen|^bl$")
LATE = re.compile(r"end|post|after|final|exit|^el$")
_DAYS = {"d": 1, "w": 7, "m": 30.44, "y": 365.25}
_DURATION = re.compile(r"(?<![a-z])(day|week|wk|month|mo|year|yr|[dwmy])s?(?![a-z])")
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = re.compile(rf"\d+[-/.]\d+(?:[-/.]\d+.*)?|.*(?:{_MONTH}).*\d{{2}}.*|\d{{4}}.(?:{_MONTH}).*")


def _numbers(labels: Sequence[str]) -> list[Any] | None:
    values = pd.to_numeric(pd.Series(labels), errors="coerce")
    return None if values.hasnans else list(values)


def _dates(labels: Sequence[str]) -> list[Any] | None:
    """03/04 may be March or April, which matters only if it changes the order."""
    if not all(_DATE.fullmatch(canonical(label)) for label in labels):
        return None
    forms: tuple[str, ...] = (
        "ISO8601",
        "%b %Y",
        "%B %Y",
        "%b-%y",
        "%b-%Y",
        "%m/%Y",
        "%d %b %Y",
        "%d %B %Y",
        "%d%b%Y",
    )
    forms += tuple(
        mark.join(parts)
        for mark in "/.-"
        for year in ("%Y", "%y")
        for parts in (("%d", "%m", year), ("%m", "%d", year))
    )
    readings = (pd.to_datetime(pd.Series(labels), format=form, errors="coerce") for form in forms)
    orders = {tuple(each.rank()) for each in readings if not each.hasnans}
    return list(orders.pop()) if len(orders) == 1 else None


def _words(labels: Sequence[str]) -> list[Any] | None:
    """Baseline, midline and endline; and 'round 2', '6 months' or 'Q1 2020' within each."""
    # A follow-up may come before the endline, or after it.
    if any("follow" in canonical(label) for label in labels) and any(
        LATE.search(canonical(label)) and "follow" not in canonical(label) for label in labels
    ):
        return None
    keys = []
    stems: dict[int, set[str]] = {}
    for label in labels:
        text = canonical(label)
        if _DATE.fullmatch(text):
            return None
        for place, word in enumerate(_ORDINALS, start=1):
            text = text.replace(word, str(place))
        stage = 0 if EARLY.search(text) else 2 if LATE.search(text) else 1
        numbers = sorted(map(float, re.findall(r"\d+(?:\.\d+)?", text)), key=lambda n: n < 1900)
        if re.fullmatch(r"q[1-4]\D+\d\d", text):
            numbers.reverse()
        stem = re.sub(r"[\W\d_]+", "", text)
        if len(numbers) == 1 and (unit := _DURATION.search(text)):
            numbers, stem = [numbers[0] * _DAYS[unit[1][0]]], "a duration"
            stage = min(stage, 1)
        stems.setdefault(stage, set()).add(stem)
        keys.append((stage, *numbers))
    return keys if all(len(each) == 1 for each in stems.values()) else None


def natural_order(labels: Sequence[str], codes: Sequence[float] | None) -> list[str] | None:
    """None if it is unclear. `codes` are the numbers behind the labels, if there are any.

    Words outrank codes, since Stata numbers baseline, endline and midline by the alphabet.
    """
    readers: tuple[Callable[[Sequence[str]], Any], ...] = (
        _numbers,
        _dates,
        _words,
        lambda _: codes,
    )
    for reader in readers:
        if (keys := reader(labels)) is not None and len(set(keys)) == len(labels):
            return [label for _, label in sorted(zip(keys, labels, strict=True))]
    return None


def looks_like_baseline(label: str) -> bool:
    return bool(EARLY.search(canonical(label)) or np.equal(_numbers([label]) or [1], 0)[0])
