"""Codes and labels that would be misread, in each role that a column can have."""

import ast
from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillover.base import limits
from spillover.base.arrays import Bools
from spillover.base.errors import Notice, listing
from spillover.base.names import canonical
from spillover.data.checks.codes import Codes, unknown_levels
from spillover.data.table.records import Records
from spillover.reading.values.column import Column
from spillover.reading.values.matching import TRUTH, key_number
from spillover.reading.values.senses import which_is_yes
from spillover.study.expressions import parse


def about_outcome(outcome: pd.Series, name: str, records: Records) -> Iterator[Notice]:
    """`outcome` is the column `name` as numbers, indexed by file row."""
    if outcome.nunique() == 1:
        yield Notice("constant_outcome", f"The outcome '{name}' is the same for every unit.")
    column = records.column(name, "data.outcome")[outcome.index]
    if column.labels and not np.array_equal(outcome, column.parsed_quietly, equal_nan=True):
        # Its labels have given it other values, and the codes are no longer used.
        column = Column(name, outcome, column.source)
    elif unused := [
        code
        for code, label in column.labels.items()
        if label in records.declared(name).labels.values()
        and abs(key_number(label) - key_number(code)) > 0
    ]:
        yield Notice(
            "label_conflict",
            f"data.labels gives new numbers to only some values of the outcome '{name}' "
            f"({listing(unused)}), so none was recoded. Give every value its number, or compute "
            "the outcome under sample.derive.",
        )
    yield from about_backwards_labels(column, "The outcome", records)
    codes = Codes(column, records.declared(name).not_missing)
    others = ~np.isin(codes.values, (0, 1))
    if len(others) == 3 and others.sum() == 1:
        codes.suspect |= others & ~codes.vouched & ((codes.values < 0) | (codes.values >= 7))
    problems = list(_about_numbers(codes, column, records))
    if not records.lists(records.data.numeric, name):
        problems += codes.as_categories(name)
    if problems:
        yield Notice("outcome_codes", f"The outcome '{name}' {'. It also '.join(problems)}.")


def about_person_time(rows: pd.Index, name: str, records: Records) -> Iterator[Notice]:
    column = records.column(name, "data.person_time")[rows]
    codes = Codes(column, records.declared(name).not_missing)
    if problems := list(_about_numbers(codes, column, records)):
        yield Notice("outcome_codes", f"The person-time '{name}' {'. It also '.join(problems)}.")


def about_backwards_labels(column: Column, role: str, records: Records) -> Iterator[Notice]:
    """For a column that is read by its codes, 0 and 1."""
    name = column.name
    if (
        not column.labels
        or records.declared(name).labels
        or records.lists(records.data.numeric, name)
    ):
        return
    _, written, shown = column.by_value()
    if sorted(map(key_number, written)) != [0, 1] or all(
        canonical(text) in TRUTH for text in shown
    ):
        return
    yes = which_is_yes(
        [label if label != code else "" for code, label in zip(written, shown, strict=True)]
    )
    if yes is not None and key_number(written[yes]) == 0:
        yield Notice(
            "label_conflict",
            f"{role} '{name}' labels 0 as '{shown[yes]}' and 1 as '{shown[1 - yes]}', and 1 counts "
            f"as yes, so signs may be reversed. To count '{shown[yes]}', set data.labels: "
            f"{{{name}: {{0: 1, 1: 0}}}}; to keep the codes, list it in data.numeric.",
        )


def about_covariate(
    values: pd.Series, name: str, key: str, records: Records, for_precision: bool
) -> Iterator[Notice]:
    """`values` is the column `name` as numbers or categories, indexed by file row.

    A covariate that serves only `for_precision` cannot bias an estimate, so there a value that is
    as likely to be real as not gets a note.
    """
    data, column = records.data, records.column(name, key)[values.index]
    if records.lists(data.numeric, name) and records.lists(data.categorical, name):
        yield Notice(
            "label_conflict",
            f"'{name}' is in both data.numeric and data.categorical, and was read as categories. "
            "Remove it from one.",
        )
    if values.dtype.kind == "f":
        codes = Codes(column, records.declared(name).not_missing)
        if problems := list(_about_numbers(codes, column, records)):
            calm = for_precision and len(problems) == 1 and codes.could_end_a_scale
            message = f"The covariate '{name}' {'. It also '.join(problems)}."
            yield Notice("covariate_codes", message, is_note=calm)


def _stored_codes(
    records: Records, name: str, key: str, rows: pd.Index
) -> Iterator[tuple[Column, Codes]]:
    """The column, or those that it is derived from, where they are numbers with likely codes."""
    for origin in records.sources(name) or [name]:
        column = records.column(origin, key)[rows]
        if np.isnan(column.parsed_quietly[~column.missing]).any():
            continue
        if (codes := Codes(column, records.declared(origin).not_missing)).suspect.any():
            yield column, codes


def about_source_codes(records: Records, name: str, key: str, rows: pd.Index) -> Iterator[Notice]:
    """For a column that is used as a number, and is neither an outcome nor a covariate."""
    for column, codes in _stored_codes(records, name, key, rows):
        problem = codes.describe(column.name, "be taken at face value")
        yield Notice("unknown_codes", f"{key}: the column '{column.name}' {problem}.")


def about_condition(
    records: Records, rule: str, key: str, rows: pd.Index, chosen: Bools | None
) -> Iterator[Notice]:
    """Codes that a rule compares as if they were real, among the rows that it has `chosen`.

    With None, it matters on whichever side they fall.
    """
    expression = parse(rule)
    said = {
        canonical(str(n.value)) for n in ast.walk(expression.tree) if isinstance(n, ast.Constant)
    }
    numbers = {abs(key_number(text)) for text in said}
    picked = np.ones(len(rows), dtype=bool) if chosen is None else chosen
    for name in expression.columns:
        for column, codes in _stored_codes(records, name, key, rows):
            codes.suspect &= np.isin(codes.values, column.parsed[picked])
            codes.suspect &= [
                abs(value) not in numbers and canonical(codes.labels.get(value, "\0")) not in said
                for value in codes.values
            ]
            if codes.suspect.any():
                problem = codes.describe(column.name, "be compared as a real value")
                yield Notice("unknown_codes", f"{key}: in '{rule}', '{column.name}' {problem}.")
        column = records.column(name, key)[rows[picked]]
        if (
            column.is_text
            and np.isnan(column.parsed_quietly).all()
            and column.values.nunique() <= limits.CATEGORIES
        ):
            levels = column.as_levels().dropna()
            yield from about_levels(
                levels[~levels.isin([v for v in levels.unique() if canonical(v) in said])],
                name,
                key,
                records,
                "a real value",
            )


def about_levels(
    levels: pd.Series, name: str, key: str, records: Records, taken_for: str
) -> Iterator[Notice]:
    """`levels` has a column's category for each cluster, or for each unit."""
    counts = levels.value_counts(sort=False)
    real = set(map(canonical, records.declared(name).not_missing))
    unknown = unknown_levels(counts.index, counts.to_numpy())
    if unknown := [level for level in unknown if canonical(level) not in real]:
        listed = f"{{{name}: [{', '.join(unknown)}]}}"
        yield Notice(
            "unknown_codes",
            f"{key}: the column '{name}' holds {listing(unknown)}, which may stand for 'unknown' "
            f"but was taken for {taken_for}. If so, set data.missing_values: {listed}; if real, "
            f"data.not_missing: {listed}.",
        )


def _about_numbers(codes: Codes, column: Column, records: Records) -> Iterator[str]:
    """Arithmetic hides a code, so a derived column is judged by those that it came from."""
    name, inherited = column.name, False
    for origin in records.sources(name):
        source = records.column(origin, "sample.derive")[column.values.index]
        if not np.isnan(source.parsed_quietly[~source.missing]).any():
            found = Codes(
                source[source.values.index[~column.missing]], records.declared(origin).not_missing
            )
            if found.suspect.any():
                inherited = True
                yield f"is derived from '{origin}', which {found.describe(origin)}"
    if codes.suspect.any() and not inherited:
        yield codes.describe(name)
    if column.stored_as in ("times", "months", "quarters") and not records.lists(
        records.data.numeric, name
    ):
        yield (
            "holds dates, read as the file's own count of days or other units of time. If that is "
            "meant, list it in data.numeric"
        )
