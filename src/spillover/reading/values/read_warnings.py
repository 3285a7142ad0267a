"""Warnings about how a file's columns were read."""

import re
from collections.abc import Iterator, Mapping, Sequence

from spillover.base import thresholds
from spillover.base.errors import Notice, listing, plural
from spillover.base.names import canonical
from spillover.reading.values import storage
from spillover.reading.values.codebook import Interpreted
from spillover.reading.values.column import Column
from spillover.study.settings import Data

# As programs write a missing value. "Nan" is a province of Thailand, and "Null" a surname.
_MACHINE_SPELLINGS = {"NA", "na", "NaN", "nan", "NAN", "NULL", "null"}


def about_columns(read: Sequence[Interpreted], data: Data, typed: bool) -> Iterator[Notice]:
    """`typed` says that the file has a missing value of its own, and needs no word for one."""
    gappy = [each for each in read if len(each.blanked)]
    worded = [each for each in gappy if each.blanked.str.lower().isin(storage.MISSING_WORDS).any()]
    among_numbers = {
        text for each in worded if not _holds_words(each.column) for text in each.blanked.unique()
    }
    for each in read:
        yield from about_keys(each, data)
    for each in gappy:
        yield from _error_cells(each)
    for each in worded:
        if _holds_words(each.column):
            yield from _lost_categories(each, among_numbers, typed)


def about_unused_codes(read: Sequence[Interpreted], data: Data) -> Iterator[Notice]:
    """Codes that were given for every column, and that none holds."""
    for setting in ("missing_values", "not_missing"):
        codes = getattr(data, setting)
        if read and not isinstance(codes, Mapping):
            absent = [c for c in codes if all(c in each.unmatched[setting] for each in read)]
            if absent:
                yield Notice(
                    "unmatched_values",
                    f"data.{setting} lists {listing(map(repr, absent))}, which no column of the "
                    "study holds. Correct it, or remove it.",
                )


def about_keys(read: Interpreted, data: Data) -> Iterator[Notice]:
    """What the study says of this column by name, and does not fit it."""
    yield from read.notices
    for setting, absent in read.unmatched.items():
        if absent and isinstance(getattr(data, setting), Mapping):
            levels = read.column.as_levels().dropna().unique()
            few = 0 < len(levels) <= 20
            yield Notice(
                "unmatched_values",
                f"data.{setting} lists {listing(map(repr, absent))} for column "
                f"'{read.column.name}', which has no such value. Correct it, or remove it."
                + (f" The column reads as: {listing(sorted(levels), 20)}." if few else ""),
            )


def _error_cells(read: Interpreted) -> Iterator[Notice]:
    errors = read.blanked[read.blanked.isin(list(filter(storage.is_error, read.blanked.unique())))]
    if len(errors):
        firsts = (f"row {row}: {text}" for row, text in errors.sort_index().items())
        yield Notice(
            "error_cells",
            f"Column '{read.column.name}' has {plural(len(errors), 'spreadsheet error')}, read as "
            f"missing ({listing(firsts, 3)}). Mend the formulas, or accept this by listing the "
            "errors, in quotes, in data.missing_values.",
        )


def _holds_words(column: Column) -> bool:
    if not column.is_text or column.stored_as == "dates":
        return False
    sample = column.values.dropna().iloc[:1000]
    return bool(2 * sum(re.search(r"^[^\W\d]", text) is not None for text in sample) > len(sample))


def _lost_categories(read: Interpreted, among_numbers: set[str], typed: bool) -> Iterator[Notice]:
    """R writes NA for a missing value, so the word alone is no cause for doubt."""
    column, blanked = read.column, read.blanked
    others = column.values.dropna().drop_duplicates()
    initials = others.str.fullmatch("[A-Z]{2,5}").mean() > 0.5 and (others.str.len() == 2).any()
    has_blanks = (blanked == "").any() or column.missing.sum() > len(blanked)
    for text, count in blanked.value_counts().items():
        if canonical(text) not in storage.MISSING_WORDS:
            continue
        alike = (text == "NA" and initials) or (text.isalpha() and text not in _MACHINE_SPELLINGS)
        common = count > thresholds.MISSING_WORD * len(column.values)
        unusual = text not in among_numbers and (common or has_blanks or typed)
        if alike or (unusual and text not in ("nan", "NaN")):
            yield Notice(
                "category_as_missing",
                f"'{text}' in column '{column.name}' ({plural(count, 'row')}) was read as "
                f"missing, but may be a real category. Keep it with data.not_missing: "
                f"{{{column.name}: ['{text}']}}, or confirm it in data.missing_values.",
            )
