"""One column, and the ways to read it: as numbers, categories, yes/no or identifiers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from spillover.base import limits
from spillover.base.arrays import Bools, Floats
from spillover.base.errors import InputError, listing
from spillover.base.names import canonical, tidy
from spillover.base.text import TEXT
from spillover.reading.values import identifiers, numbers
from spillover.reading.values.matching import TRUTH
from spillover.reading.values.numbers import number_text, parse_list
from spillover.reading.values.senses import which_is_yes

_QUANTITY = r"[-+(]?[$€£¥]? ?[-+]?[\d.,]*\d ?[%$€£¥]?\)?|\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*"
_NUMBER_START = re.compile(r"[-+(]?(?:\d|inf(?:inity)?$)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    """`values` holds numbers or trimmed text, is NA where missing, and is indexed by file row.

    `stored_as` is plain, cells, categories, truths or dates; or, for dates left as numbers, times,
    months or quarters.
    """

    name: str
    values: pd.Series
    source: str
    labels: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = "."
    stored_as: str = "plain"

    def __getitem__(self, rows: pd.Index) -> "Column":
        same = self.values.index.equals(rows)
        return self if same else replace(self, values=self.values.loc[rows])

    @property
    def is_text(self) -> bool:
        return isinstance(self.values.dtype, pd.StringDtype)

    @cached_property
    def missing(self) -> Bools:
        return self.values.isna().to_numpy()

    def refusal(self, problem: str, where: Bools | None, remedy: str) -> InputError:
        shown = ""
        if where is not None:
            examples = self.values[where].sort_index()
            firsts = [f"row {row}: {_shown(value)}" for row, value in examples.iloc[:3].items()]
            more = f" and {len(examples) - 3:,} more" if len(examples) > 3 else ""
            shown = f" ({', '.join(firsts)}{more})"
            remedy += _about_headings(examples, self.values.sort_index().index)
        return InputError(f"{self.source}: column '{self.name}' {problem}{shown}. {remedy}")

    @cached_property
    def parsed(self) -> Floats:
        """Numbers, and NaN where a value is missing or is not a number."""
        if not self.is_text:
            return self.values.to_numpy(dtype=np.float64, na_value=np.nan)
        if self.decimal is None and (ambiguous := numbers.is_ambiguous(self.values)).any():
            raise self.refusal(
                "has numbers whose mark could be a decimal or a thousands separator",
                ambiguous,
                "Set data.decimal to '.' or ','.",
            )
        values = numbers.parse(self.values, self.decimal or ".")
        words = np.isnan(values) & ~self.missing
        values[words] = self.values[words].str.lower().map(TRUTH).to_numpy(float, na_value=np.nan)
        return values

    @property
    def parsed_quietly(self) -> Floats:
        """The same, but all NaN if the decimal mark is unclear. For checks, which refuse
        nothing."""
        try:
            return self.parsed
        except InputError:
            return np.full(len(self.values), np.nan)

    @property
    def non_numeric(self) -> Bools:
        return np.isnan(self.parsed) & ~self.missing

    def as_numbers(self) -> Floats:
        """Finite numbers, and NaN where missing."""
        if self.non_numeric.any():
            raise self.refusal(
                "must hold numbers",
                self.non_numeric,
                "Correct these values, or list codes for 'unknown' in data.missing_values.",
            )
        if (infinite := np.abs(self.parsed) > 1e100).any():
            raise self.refusal(
                "holds infinite values", infinite, "Correct them, or leave those cells empty."
            )
        return self.parsed

    def as_chances(self, remedy: str) -> Floats:
        """Numbers strictly between 0 and 1."""
        chances = self.as_numbers()
        if (outside := (chances <= 0) | (chances >= 1)).any():
            raise self.refusal("has chances outside (0, 1)", outside, remedy)
        return chances

    def as_outcome(self) -> Floats:
        """Numbers; but labels outrank codes, as 1 = yes and 2 = no would reverse every sign."""
        codes, written, shown = self.by_value() if self.labels else (None, [], [])
        labelled = bool(shown) and all(
            text != label or canonical(text) in self.labels
            for text, label in zip(written, shown, strict=True)
        )
        truths = np.array([TRUTH.get(canonical(label), np.nan) for label in shown])
        meant = np.where(np.isnan(truths), parse_list(shown, "."), truths)
        if labelled and not np.isnan(meant).any():
            return np.append(meant, np.nan)[codes]
        if labelled and {0.0, 1.0} <= set(truths):
            raise self.refusal(
                f"is yes or no, but also {listing(np.array(shown)[np.isnan(meant)])}",
                np.isin(np.asarray(codes), np.flatnonzero(np.isnan(meant))),
                "List those labels in data.missing_values.",
            )
        named = labelled and not np.isin(self.parsed[~self.missing], (0, 1)).all()
        if named or (self.is_text and self.non_numeric.sum() == (~self.missing).sum()):
            levels = sorted(self.as_levels().dropna().unique())
            if len(levels) == 2:
                event = which_is_yes(levels)
                levels = levels[::-1] if event == 0 else levels
                raise self.refusal(
                    f"has the values {listing(levels)}, and it is not clear which is the event",
                    None,
                    "Say so in data.labels, as in: "
                    f"{{{self.name}: {{{levels[0]}: 0, {levels[1]}: 1}}}}"
                    + (", or the other way round." if event is None else ""),
                )
        return self.as_numbers()

    def by_value(self) -> tuple[np.ndarray, list[str], list[str]]:
        """Codes (-1 where missing), and each distinct value as written and as labelled."""
        codes, distinct = pd.factorize(self.values)
        if self.is_text:
            written = [tidy(value) for value in distinct]
            keys = written
            if self.labels:
                as_numbers = parse_list(written, self.decimal)
                keys = [
                    text
                    if canonical(text) in self.labels or np.isnan(number)
                    else number_text(number)
                    for text, number in zip(written, as_numbers, strict=True)
                ]
        else:
            keys = written = [number_text(value) for value in np.asarray(distinct)]
        shown = [
            self.labels.get(canonical(key), text) for key, text in zip(keys, written, strict=True)
        ]
        return codes, written, shown

    def as_levels(self, outlined: bool = False) -> pd.Series:
        """Category labels. Spellings that differ in case or spaces become the commonest one.

        With `outlined`, 1.1 and 1.10 are two categories, as in a numbered outline.
        """
        codes, written, shown = self.by_value()
        if not self.labels and not (self.is_text and any(map(_has_leading_zero, written))):
            shown = self._as_numbered(written, outlined) or shown
        counts = np.bincount(codes[codes >= 0], minlength=len(shown))
        spelling: dict[str, str] = {}
        for _, text in sorted(zip(counts, shown, strict=True)):
            spelling[canonical(text)] = text
        levels = pd.array([*(spelling[canonical(text)] for text in shown), None], dtype=TEXT)
        return pd.Series(levels.take(codes), index=self.values.index)

    def _as_numbered(self, written: list[str], outlined: bool) -> list[str] | None:
        """1 and 1.0 are one category, as they would be in a file that stores numbers."""
        if not self.is_text:
            return written if self.values.dtype.kind != "f" else numbers.merge_copies(written)
        values = parse_list(written, self.decimal)
        if not np.all(np.abs(values) < 1e15) or numbers.is_ambiguous(self.values).any():
            return None
        shown = numbers.merge_copies([number_text(value) for value in values])
        if outlined:
            shared = pd.Series(values).duplicated(keep=False).to_numpy()
            apart = shared & (values > 1) & (values % 1 != 0)
            shown = np.where(apart, written, shown).tolist()
        return shown

    def as_identifiers(self, case: str | None) -> pd.Series:
        """Text exactly as written: 007 is not 7."""
        if case not in self._identifiers:
            self._identifiers[case] = self._read_identifiers(case)
        return self._identifiers[case].copy()

    @cached_property
    def _identifiers(self) -> dict[str | None, pd.Series]:
        return {}

    def _read_identifiers(self, case: str | None) -> pd.Series:
        if self.is_text:
            texts, rounded = identifiers.from_text(self.values)
        else:
            texts, rounded = identifiers.from_numbers(self.values, self.stored_as == "cells")
        if rounded.any():
            raise self.refusal(
                "holds identifiers too long for the way they are stored, so they may have been "
                "rounded and clusters merged",
                rounded,
                "Save the file again with this column as text.",
            )
        if not self.is_text:
            return texts
        folded = texts.str.lower()
        if case is None and folded.nunique() < texts.nunique():
            clashing = texts.groupby(folded).transform("nunique") > 1
            first = folded == folded[clashing].iloc[0]
            raise self.refusal(
                "has identifiers that differ only in letter case",
                (first & ~texts.duplicated()).to_numpy(),
                "Set data.identifier_case to 'ignore' if they are one cluster, or 'keep' if not.",
            )
        return folded if case == "ignore" else texts

    def as_covariate(self, declared: str | None) -> pd.Series:
        """Floats or category labels, by the declared kind or else by what the values are."""
        if declared is None:
            declared = self._covariate_kind()
        if declared == "numeric":
            return pd.Series(self.as_numbers(), index=self.values.index)
        levels = self.as_levels()
        if levels.nunique() > limits.CATEGORIES:
            raise self.refusal(
                f"has {levels.nunique():,} categories, past the limit of {limits.CATEGORIES}",
                None,
                "Merge its categories, or leave it out of the covariates.",
            )
        return levels

    def _covariate_kind(self) -> str:
        if self.stored_as == "dates":
            raise self.refusal(
                "holds dates", ~self.missing, "Turn them into a number, such as an age in years."
            )
        if self.stored_as == "categories":
            return "categorical"
        if self.labels:
            _, written, shown = self.by_value()
            if written and all(a != b for a, b in zip(written, shown, strict=True)):
                return "categorical"
        if not self.non_numeric.any():
            return "numeric"
        quantities = numbers.is_like(self.values, _QUANTITY)
        if 2 * quantities.sum() >= (~self.missing).sum():
            raise self.refusal(
                "looks numeric, but some values are not plain numbers",
                self.non_numeric,
                "Correct them, list codes for 'unknown' in data.missing_values, or name the "
                "column in data.categorical.",
            )
        return "categorical"


def _about_headings(faulty: pd.Series, rows: pd.Index) -> str:
    """Words at fault in the top rows, and in no others, are likely to describe the column."""
    count = len(faulty)
    on_top = 0 < count <= 3 and count < len(rows) / 2 and rows[count - 1] == faulty.index[-1] < 20
    if on_top and all(isinstance(text, str) and not _NUMBER_START.match(text) for text in faulty):
        return f" If these are more headings, set data.first_row: {rows[count]}."
    return ""


def _shown(value: str | float) -> str:
    if pd.isna(value):
        return "empty"
    return repr(value[:40]) if isinstance(value, str) else number_text(value)


def _has_leading_zero(text: str) -> bool:
    return len(text) > 1 and text[0] == "0" and text[1].isdigit()
