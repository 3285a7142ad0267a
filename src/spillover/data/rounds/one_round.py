"""One round of a long file, seen as a file of its own."""

from functools import cached_property

import numpy as np
import pandas as pd

from spillover.base.errors import InputError
from spillover.base.text import TEXT
from spillover.data.rounds.long_file import LongFile
from spillover.data.table.records import Records
from spillover.reading.table import Table
from spillover.reading.values.column import Column
from spillover.study.designs import CONDITION, CONDITIONS, ArmsDesign, Rollout
from spillover.study.settings import Data, Sampling, Study


class Round(Records):
    """Columns are the whole file's, and `rows` are the round's."""

    def __init__(self, file: LongFile, label: str) -> None:
        super().__init__(file.whole.table, file.whole.data, file.whole.sampling)
        self.file, self.label, self.at = file, label, file.labels.index(label)
        self.rows, self.rolls_out = file.rows_of(self.at), file.rollout is not None

    def afresh(self) -> "Round":
        return Round(self.file, self.label)

    def column(self, name: str, key: str) -> Column:
        if name not in self._columns:
            whole = self.file.whole
            found = self._condition if name == CONDITION else whole.column(name, key)
            self._columns[name] = self._filled(found)
            self.notices += [each for each in whole.notices if each not in self.notices]
        return self._columns[name]

    def _filled(self, column: Column) -> Column:
        """A long file may give a unit's cluster, arm and covariates in one round only."""
        data, whole = self.data, self.file.whole
        if not (data.unit and column.missing.any() and column[self.rows].missing.all()):
            return column
        if whole.used_by([*data.outcomes, *filter(None, [data.denominator])], column.name):
            return column
        return whole.carried(column)

    @property
    def _condition(self) -> Column:
        schedule = self.file.schedule
        assert schedule is not None
        cells = schedule.cells[schedule.cells["round"] == self.at]
        codes = np.nan_to_num(schedule.started[cells["cluster"], self.at], nan=-1).astype(np.int64)
        values = pd.Series(
            pd.array(CONDITIONS, dtype=TEXT).take(codes, allow_fill=True), cells.index
        )
        return Column(CONDITION, values.reindex(self.table.rows), self.table.source)

    @cached_property
    def all_entrants(self) -> pd.Index:
        return self.entered(self.file.rows_of(*self.file.analysed))


def records_of(
    table: Table, data: Data, sampling: Sampling, period: str | None, rollout: Rollout | None
) -> Records:
    whole = Records(table, data, sampling)
    return whole if period is None else Round(LongFile(whole, rollout), period)


def long_file(table: Table, study: Study) -> LongFile:
    """`study` has one outcome."""
    rollout = study.design if isinstance(study.design, Rollout) else None
    return LongFile(Records(table, study.data, study.sample), rollout)


def rounds_of(file: LongFile, study: Study) -> list[str]:
    labels = [file.labels[at] for at in file.analysed]
    if study.exposure.crosses and len(labels) > 1:
        raise InputError(
            "data.period: spillover across clusters cannot be used with several follow-up rounds. "
            "Choose one with sample.keep; data.baseline still applies."
        )
    if isinstance(study.design, ArmsDesign) and len(labels) > 1:
        file.require_lasting_arms(study.design.arm_column)
    return labels
