"""Deciding which of a column's two values means yes."""

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools, Floats
from spillover.base.errors import listing
from spillover.base.names import canonical
from spillover.reading.values import numbers
from spillover.reading.values.column import Column
from spillover.reading.values.matching import Distinct, key_number
from spillover.reading.values.senses import which_is_yes

_YES = {"yes", "y", "true", "t", "treated", "treatment", "checked"}
_NO = {"no", "n", "false", "f", "untreated", "control", "unchecked"}


def _meaning(text: str, number: float) -> str:
    """One word for every spelling of a level."""
    if canonical(text) in _YES | _NO:
        return "1" if canonical(text) in _YES else "0"
    return canonical(text) if np.isnan(number) else numbers.number_text(number)


def _meanings(texts: list[str], decimal: str | None) -> np.ndarray:
    pairs = zip(texts, numbers.parse_list(texts, decimal), strict=True)
    return np.array([_meaning(*pair) for pair in pairs], dtype=object)


class TwoValued:
    """`treated` names the level that means 1, through `key`. `warning` says why that may be
    wrong."""

    def __init__(self, column: Column, treated: str | None = None, key: str | None = None) -> None:
        self._column, self._key = column, key
        self._codes, self._written, self._shown = column.by_value()
        self._meanings = _meanings(self._written, column.decimal)
        # Labels such as 1 = yes, 2 = no outrank their codes, but only if all of them are plain.
        plain = all(canonical(text) in _YES | _NO | {"0", "1"} for text in self._shown)
        if plain or len(set(self._meanings)) > 2:
            self._meanings = _meanings(self._shown, "." if plain else column.decimal)
        self._levels = listing(sorted(dict(zip(self._meanings, self._shown, strict=True)).values()))
        self._require_two()
        self.warning: str | None = None
        self._ones = self._unnamed() if treated is None else self._named(treated)

    @property
    def values(self) -> Floats:
        """1, 0, and NaN where missing."""
        return np.array([*self._ones, np.nan], dtype=float)[self._codes]

    def _require_two(self) -> None:
        if (count := len(set(self._meanings))) > 2:
            counts = pd.Series(self._meanings[self._codes[self._codes >= 0]]).value_counts()
            rare = np.flatnonzero(~pd.Series(self._meanings).isin(counts.index[:2]))
            raise self._column.refusal(
                f"must have two values but has {count}: {self._levels}",
                np.isin(self._codes, rare),
                "Correct the values, list codes for 'unknown' in data.missing_values, or derive a "
                "two-valued column under sample.derive.",
            )

    def _alike(self, chosen: Bools | list[bool]) -> Bools:
        level = set(self._meanings[np.array(chosen, dtype=bool)])
        return np.array([meaning in level for meaning in self._meanings], dtype=bool)

    def _describe(self, chosen: Bools) -> tuple[str, str]:
        """A level's code and label."""
        at = int(chosen.argmax())
        return self._written[at], self._shown[at]

    def _unnamed(self) -> Bools:
        if not set(self._meanings) <= {"1", "0"}:
            key = self._key
            raise self._column.refusal(
                f"has the values {self._levels}, and it is not clear which means yes",
                None,
                f"Name the treated one in {key}." if key else "Code it as 1 and 0, or yes and no.",
            )
        return self._checked(self._meanings == "1")

    def _named(self, treated: str) -> Bools:
        column, key = self._column, self._key
        by_label = self._alike([canonical(label) == canonical(treated) for label in self._shown])
        by_code = self._alike(Distinct(column.values).find(treated, column.decimal))
        by_sense = self._meanings == _meaning(treated, key_number(treated))
        if by_label.any():
            if by_code.any() and (by_code != by_label).any():
                self.warning = (
                    f"{key} is '{treated}', which is both a code of column '{column.name}' and the "
                    f"label of its code {self._describe(by_label)[0]}. It was taken as the label. "
                    f"To be sure, write that code, or the other label: "
                    f"'{self._describe(by_code)[1]}'."
                )
            return by_label
        if by_code.any() and by_sense.any() and (by_code != by_sense).any():
            own, (code, label) = self._describe(by_code)[1], self._describe(by_sense)
            raise column.refusal(
                f"labels {treated} as '{own}' and {code} as '{label}', so '{key}: {treated}' "
                "conflicts with its labels",
                None,
                f"Set {key} to the label of the treated: '{own}' or '{label}'.",
            )
        if not (by_code | by_sense).any():
            remedy = f"Set {key} to one of: {self._levels}."
            raise column.refusal(f"has no value '{treated}'", None, remedy)
        return self._checked(by_code) if by_code.any() else self._checked(by_sense, treated)

    def _checked(self, ones: Bools, treated: str = "") -> Bools:
        """`ones`, which were not chosen by their label, and so may be at odds with it."""
        if canonical(treated) in _NO:
            return ones
        levels = [self._describe(each) for each in (ones, ~ones) if each.any()]
        labels = [label if label != code else "" for code, label in levels]
        if which_is_yes(labels) == 1:
            at = 0 if labels[0] else 1
            code, label = levels[at]
            remedy = f"Set {self._key} to the label of the treated, as in '{levels[1][1]}'."
            self.warning = (
                f"Code {code} of column '{self._column.name}' is labelled '{label}', but counts "
                f"as {('treated', 'untreated')[at]}. {remedy}"
            )
        return ones
