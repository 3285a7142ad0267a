"""A study's view of its file: stored and derived columns, and who was randomised."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools, Floats
from spillover.base.errors import InputError, Notice, Problems
from spillover.base.names import canonical_name, in_expression
from spillover.base.text import TEXT
from spillover.data.table.evaluate import Evaluator
from spillover.reading.raw import RawColumn
from spillover.reading.table import Table
from spillover.reading.values import read_warnings
from spillover.reading.values.codebook import Declared, interpret
from spillover.reading.values.column import Column
from spillover.reading.values.identifiers import joined
from spillover.reading.values.sketch import Sketch
from spillover.reading.values.storage import MISSING_WORDS
from spillover.reading.values.two_valued import TwoValued
from spillover.study.columns import Named, columns_in
from spillover.study.expressions import is_crossing, parse
from spillover.study.settings import Data, Sampling


def crossed(name: str, factors: Mapping[str, Column]) -> Column:
    """As in "water=1, soap=0"; missing if any part is."""
    first, *others = (f"{each}=" + column.as_levels(True) for each, column in factors.items())
    return Column(name, first.str.cat(others, sep=", "), next(iter(factors.values())).source)


class Records:
    """`table` holds the columns that `study/columns.py` lists. `rows` are those that are in
    view."""

    rolls_out = False

    def __init__(self, table: Table, data: Data, sampling: Sampling):
        self.table, self.data, self.sampling = table, data, sampling
        self.rows = table.rows
        self._derive = {canonical_name(name): text for name, text in sampling.derive.items()}
        self._columns: dict[str, Column] = {}
        self._deriving: list[str] = []
        self.notices: list[Notice] = []
        for name in sampling.derive:
            if self.table.position(name) is not None:
                raise InputError(
                    f"sample.derive: {self.table.source} already has a column '{name}'. Give the "
                    "derived column another name."
                )

    def afresh(self) -> "Records":
        """The same view, with nothing said of it yet."""
        return Records(self.table, self.data, self.sampling)

    def column(self, name: str, key: str) -> Column:
        if name not in self._columns:
            derived = canonical_name(name) in self._derive
            self._columns[name] = self._derived(name) if derived else self._stored(name, key)
        return self._columns[name]

    def _stored(self, name: str, key: str) -> Column:
        """A long file may give a unit's cluster, treatment and covariates in one round only."""
        column, data = self.table.column(name, key), self.data
        if data.period or not (data.unit and self.sampling.keep and column.missing.any()):
            return column
        of_round = [*data.outcomes, *filter(None, [data.denominator]), *data.unit_columns]
        of_round += columns_in(*self.sampling.keep)
        if self.used_by(of_round, name):
            return column
        if not column.missing[self._kept].all():
            return column
        return self.carried(column)

    def carried(self, column: Column) -> Column:
        """On all of a unit's rows, its one value if it has just one."""
        units = column.values.groupby(self.identifiers(self.data.unit_columns, "data.unit"))
        return replace(
            column, values=units.transform("first").where(units.transform("nunique") == 1)
        )

    @cached_property
    def _kept(self) -> Bools:
        truths = [self.condition(r, "sample.keep", self.table.rows) for r in self.sampling.keep]
        return np.all(np.equal(truths, 1), axis=0)

    def identifiers(
        self, names: Sequence[str], key: str, rows: pd.Index | None = None
    ) -> pd.Series:
        """One identifier from one column or several; missing if any part is."""
        columns = [self.column(name, key) for name in names]
        columns = columns if rows is None else [column[rows] for column in columns]
        return joined([column.as_identifiers(self.data.identifier_case) for column in columns])

    def cluster_ids(self, rows: pd.Index) -> pd.Series:
        """With no `data.cluster`, each unit is its own."""
        data = self.data
        if not (data.cluster or data.unit):
            return rows.to_series().astype(TEXT)
        key = "data.cluster" if data.cluster else "data.unit"
        return self.identifiers(data.cluster or data.unit_columns, key, rows)

    def sketches(self, rows: pd.Index) -> list[Sketch]:
        """The file's columns in `rows`, named by the study or not."""
        if rows.equals(self.table.rows):
            return list(self.table.sketches)
        places = self.table.rows.get_indexer(rows)
        return [each[places] for each in self.table.sketches]

    def require(self, named: Named) -> None:
        """Refuse at once every column that is absent or unusable."""
        problems = Problems()
        for key, names in named.items():
            for name in names:
                with problems.collect():
                    self.column(name, key)
        problems.raise_any()

    @property
    def variable_labels(self) -> Mapping[str, str]:
        """The file's description of each column that has one, by the study's name for it."""
        return self.table.variable_labels

    def _derived(self, name: str) -> Column:
        if canonical_name(name) in self._deriving:
            raise InputError(f"sample.derive: '{name}' is defined in terms of itself.")
        self._deriving.append(canonical_name(name))
        try:
            text, rows = self._derive[canonical_name(name)], self.table.rows
            key, factors = f"sample.derive.{name}", self.factors(name)
            if factors:
                return crossed(name, {each: self.column(each, key) for each in factors})
            value = Evaluator(text, key, self.column, rows, self.notices).values()
        finally:
            self._deriving.pop()
        if not isinstance(value, Column):
            value = Column(name, pd.Series(value, index=rows), self.table.source)
        declared = self.declared(name)
        if not (declared.labels or declared.missing_values):
            return replace(value, name=name)
        # Whatever text its source has kept is a value, even if it spells a missing one.
        declared = replace(declared, not_missing=[*declared.not_missing, *MISSING_WORDS])
        raw = RawColumn(value.values, value.labels)
        read = interpret(name, value.source, raw, declared, lambda _: value.decimal)
        read.unmatched.pop("not_missing")
        self.notices += [
            n for n in read_warnings.about_keys(read, self.data) if n not in self.notices
        ]
        return replace(read.column, stored_as=value.stored_as)

    def factors(self, name: str) -> tuple[str, ...]:
        """The columns whose combinations a derived one holds, if it does."""
        found = parse(self._derive.get(canonical_name(name), "0"))
        return found.columns if is_crossing(found.tree) else ()

    def identity(self, name: str) -> int | str:
        """The same for every spelling of one column's name."""
        position = self.table.position(name)
        return canonical_name(name) if position is None else position

    def lists(self, names: Iterable[str], name: str) -> bool:
        """Whether `names` has this column, in any spelling."""
        return self.identity(name) in map(self.identity, names)

    def declared(self, name: str) -> Declared:
        """What the study says about a column's values."""
        stored = canonical_name(name) not in self._derive
        return Declared.of(self.data, lambda named: self.lists([named], name), stored)

    def sources(self, name: str) -> list[str]:
        """The stored columns that a derived one comes from."""
        used = columns_in(self._derive.get(canonical_name(name)))
        return list(dict.fromkeys(each for part in used for each in self.sources(part) or [part]))

    def require_pretreatment(self, name: str, key: str) -> None:
        self.column(name, key)
        later = {"treatment": self.data.treatment, "outcome": self.data.first_outcome}
        for role, column in (later | {"take-up": self.data.take_up}).items():
            if column and self.identity(column) in self._origins(name):
                relation = (
                    "is" if self.identity(column) == self.identity(name) else "is derived from"
                )
                raise InputError(
                    f"{key}: '{name}' {relation} the {role}, so it cannot be a covariate or define "
                    "a group. Use only what was fixed before treatment."
                )

    def _origins(self, name: str) -> set[int | str]:
        """The column itself, and every column that it is derived from."""
        found, pending = set(), [name]
        while pending:
            if (identity := self.identity(each := pending.pop())) not in found:
                found.add(identity)
                pending += columns_in(self._derive.get(canonical_name(each)))
        return found

    def used_by(self, names: Iterable[str], name: str) -> bool:
        """Whether one of `names` is this column, or is derived from it."""
        return any(self.identity(name) in self._origins(each) for each in names)

    def condition(self, text: str, key: str, rows: pd.Index) -> Floats:
        """1, 0 or NaN (unknown) for each of `rows`."""
        return Evaluator(text, key, self.column, rows, self.notices).condition()

    @cached_property
    def entrants(self) -> pd.Index:
        """The rows that took part in the assignment."""
        return self.entered(self.rows)

    @property
    def all_entrants(self) -> pd.Index:
        """The same, in every round that is analysed."""
        return self.entrants

    def entered(self, rows: pd.Index) -> pd.Index:
        for key in ("randomised", "eligible"):
            if (rule := getattr(self.sampling, key)) is not None:
                rows = rows[self.condition(rule, f"sample.{key}", rows) == 1]
        return rows

    def treatment(self, rows: pd.Index) -> Floats:
        column = self.column(self.data.treatment, "data.treatment")
        return TwoValued(column[rows], self.data.treated, "data.treated").values

    def filled(self, name: str, key: str, rows: pd.Index) -> Column:
        """A column that has some value in `rows`."""
        whole = self.column(name, key)
        if not (column := whole[rows]).missing.all():
            return column
        if whole.missing.all():
            raise column.refusal("is empty", None, f"Leave it out of {key}, or name another.")
        raise whole.refusal(
            "is empty in the rows that the sample keeps, and has values only in others",
            ~whole.missing,
            "If a cluster's own values stand on a row apart from its members, as in a REDCap "
            "export with a repeating instrument, copy them to each member's row: the file needs "
            "one whole row for each unit.",
        )

    def known(self, name: str, key: str, rows: pd.Index) -> Column:
        """A column that may not be missing in `rows`."""
        column = self.column(name, key)[rows]
        if np.any(column.missing):
            raise column.refusal(
                f"is needed for {key} but has missing values",
                column.missing,
                "Fill them in, or leave those rows out with sample.keep: "
                f"{in_expression(name)} is not missing",
            )
        return column
