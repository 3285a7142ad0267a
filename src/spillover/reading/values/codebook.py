"""Applying a file's labels, and what the study says about a column's values."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools
from spillover.base.errors import Notice, listing
from spillover.base.names import canonical, tidy
from spillover.reading.raw import RawColumn
from spillover.reading.values import numbers, storage
from spillover.reading.values.column import Column
from spillover.reading.values.matching import TRUTH, Distinct, key_number
from spillover.study.settings import Data


@dataclass(frozen=True)
class Declared:
    """The study's `labels`, `missing_values` and `not_missing` for one column."""

    labels: Mapping[str, str] = field(default_factory=dict)
    missing_values: Sequence[str] = ()
    not_missing: Sequence[str] = ()

    @classmethod
    def of(cls, data: Data, names_it: Callable[[str], bool], stored: bool = True) -> "Declared":
        """Codes given for every column are for the `stored` ones, not those derived from them."""

        def codes(given: Sequence[str] | Mapping[str, Sequence[str]]) -> list[str]:
            if not isinstance(given, Mapping):
                return list(given) if stored else []
            return [code for name, listed in given.items() if names_it(name) for code in listed]

        labels = {
            k: v for name, each in data.labels.items() if names_it(name) for k, v in each.items()
        }
        return cls(labels, codes(data.missing_values), codes(data.not_missing))


@dataclass(frozen=True)
class Interpreted:
    """`unmatched` holds the declared values that the column lacks, by the key that lists them."""

    column: Column
    blanked: pd.Series
    unmatched: dict[str, list[str]]
    notices: list[Notice]


class _Codebook:
    """A column's distinct values, each with the label that the file gives it, if any."""

    def __init__(self, name: str, stored: storage.Stored, raw: RawColumn) -> None:
        self.name, self.distinct, self.raw = name, Distinct(stored.values), raw
        self._truths = stored.kind == "truths"
        self.notices: list[Notice] = []
        self.labels = np.full(len(self.distinct.values), "", dtype=object)
        if raw.labels:
            by_code = {self._key(code): tidy(str(label)) for code, label in raw.labels.items()}
            self.labels[:] = [by_code.get(key, "") for key in self.keys()]

    def _key(self, code: Any) -> str:
        if isinstance(code, str):
            return canonical(code)
        single = self.distinct.values.dtype == np.float32
        return numbers.number_text(np.float32(code) if single else code)

    def keys(self) -> list[str]:
        """What `Column.labels` calls each value."""
        values = self.distinct.values
        return list(map(self._key, values.to_numpy() if values.dtype.kind == "f" else values))

    def by_label(self, key: str, labels: np.ndarray) -> Bools:
        found = labels != ""
        found[found] = [canonical(label) == canonical(key) for label in labels[found]]
        return found

    def by_truth(self, key: str) -> Bools:
        """`yes` names a true value, and `true` one that says yes."""
        found = np.zeros(len(self.labels), dtype=bool)
        for word, truth in TRUTH.items():
            if truth == TRUTH.get(canonical(key)):
                found |= self.distinct.spelt(word) | self.by_label(word, self.labels)
                found |= self._truths and self.distinct.find(str(truth), ".")
        return found

    def named(
        self, keys: Iterable[str], setting: str, decimal: str | None, shown: np.ndarray
    ) -> dict[str, Bools]:
        """The values that each key names, as a code or else as a label."""
        codes = {key: self.distinct.find(key, decimal) for key in keys}
        labels = {key: self.by_label(key, self.labels) | self.by_label(key, shown) for key in codes}
        # A factor of 0 and 1 has the codes 1 and 2, and its keys 0 and 1 can only be its labels.
        as_labels = all(map(np.any, labels.values())) and not all(map(np.any, codes.values()))
        found = {}
        for key in codes:
            options = [labels[key]] if as_labels else [codes[key], labels[key], self.by_truth(key)]
            found[key] = next(filter(np.any, options), options[0])
            if not as_labels and codes[key].any() and (labels[key] & ~codes[key]).any():
                self.warn(
                    f"'{key}' in {setting} is both a code of column '{self.name}' and the file's "
                    f"label for its code {listing(self.distinct.values[labels[key]])}. It was "
                    "taken as the code. If the label was meant, write that other code."
                )
        return found

    def warn(self, message: str) -> None:
        self.notices.append(Notice("label_conflict", message))

    def documents(self, key: str) -> bool:
        """Whether the file knows this code or label, though no row has it now."""
        if canonical(key) in storage.MISSING or storage.is_error(key):
            return True
        number = key_number(key)
        code = key if np.isnan(number) else number
        listed = {self._key(code) for code in self.raw.labels}
        listed |= {canonical(str(label)) for label in self.raw.labels.values()}
        return bool({self._key(code), canonical(key)} & listed) or any(
            low <= (key if isinstance(low, str) else number) <= high
            for low, high in self.raw.missing_ranges
        )

    def told_apart(self, present: Bools) -> np.ndarray:
        """The labels, with their codes where two values that are present share one."""
        if not self.raw.labels:
            return self.labels
        pairs = list(zip(self.keys(), self.labels, present, strict=True))
        uses = Counter(
            label for _, label in {(k, canonical(x)) for k, x, used in pairs if x and used}
        )
        return np.array(
            [f"{x} ({k})" if uses[canonical(x)] > 1 else x for k, x, _ in pairs], dtype=object
        )

    def relabelled(
        self, given: Mapping[str, str], found: Mapping[str, Bools], shown: np.ndarray
    ) -> np.ndarray:
        labels = shown.copy()
        # Where 01 and 1 are both keys, each keeps the value that is spelt like it.
        for exact in (False, True):
            for key, label in given.items():
                labels[found[key] & self.distinct.spelt(key) if exact else found[key]] = label
        for key, label in given.items():
            for own in set(self.labels[found[key] & ~self.by_label(key, self.labels)]) - {""}:
                truths = {TRUTH.get(canonical(own)), TRUTH.get(canonical(label), key_number(label))}
                swapped = (self.by_label(label, self.labels) & (labels != label)).any()
                if canonical(key) not in TRUTH and (truths == {0, 1} or swapped):
                    self.warn(
                        f"data.labels calls {key} '{label}' in column '{self.name}', but the file "
                        f"labels it '{own}'. The study's label was used. If that is meant, write "
                        f"{{{own}: {label}}}."
                    )
        return labels


def interpret(
    name: str,
    source: str,
    raw: RawColumn,
    declared: Declared,
    decimal_of: Callable[[pd.Series], str | None],
) -> Interpreted:
    """`decimal_of` gives the decimal mark of some values, or None if that cannot be known."""
    worded = {canonical(key) for key in declared.labels} & storage.MISSING_WORDS
    kept = {*worded, *map(canonical, declared.not_missing)} - set(
        map(canonical, declared.missing_values)
    )
    stored = storage.normalise(raw.values, kept)
    values, kind = stored.values, raw.counts_time or stored.kind
    if not (raw.labels or declared.labels or declared.missing_values or declared.not_missing):
        column = Column(name, values, source, {}, decimal_of(values), kind)
        return Interpreted(column, stored.blanked, {}, [])

    book = _Codebook(name, stored, raw)
    distinct, none = book.distinct, np.zeros(len(book.labels), dtype=bool)
    # A code such as -99.0 must not be what decides the decimal mark.
    plainly = np.any([none, *(distinct.find(key, None) for key in declared.missing_values)], axis=0)
    decimal = decimal_of(values[~distinct.rows(plainly)])
    shown = book.told_apart(~none)
    missing = book.named(declared.missing_values, "data.missing_values", decimal, shown)
    real = book.named(declared.not_missing, "data.not_missing", decimal, shown)
    gone = np.any([none, *missing.values()], axis=0) & ~np.any([none, *real.values()], axis=0)
    if gone.any():
        # A plain integer column would turn into floats, and round, on gaining a gap.
        values = values.convert_dtypes() if values.dtype.kind in "iu" else values
        values = values.mask(distinct.rows(gone))
    shown = book.told_apart(~gone)
    given = book.named(declared.labels, "data.labels", decimal, shown)
    labels = book.relabelled(declared.labels, given, shown)
    used = (labels != "") & ~gone
    by_code = (
        dict(zip(np.array(book.keys())[used].tolist(), labels[used], strict=True))
        if used.any()
        else {}
    )
    unmatched = {
        "labels": [
            key
            for key in given
            if not given[key].any() and not (raw.labels and canonical(key) and book.documents(key))
        ],
        "missing_values": [k for k in missing if not missing[k].any() and not book.documents(k)],
        "not_missing": [key for key in real if not real[key].any()],
    }
    blanked = stored.blanked
    blanked = blanked[~blanked.str.lower().isin(list(map(canonical, declared.missing_values)))]
    column = Column(name, values, source, by_code, decimal, kind)
    return Interpreted(column, blanked, unmatched, book.notices)
