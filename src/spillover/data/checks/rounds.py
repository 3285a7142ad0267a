"""Finding a column of survey rounds among the rows that would be analysed as one sample."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from spillover.base.arrays import Ints
from spillover.base.errors import Notice, listing, note
from spillover.base.names import canonical
from spillover.data.checks.grouping import combined, count, is_nested, varies, words
from spillover.data.rounds.order import EARLY, LATE
from spillover.data.table.records import Records
from spillover.reading.values.sketch import Sketch
from spillover.study.columns import columns_in

_MOST_ROUNDS = 60
# What a column's name or values say by themselves, and what they say only with more evidence.
NOTHING, PERHAPS, SURELY = range(3)
_ROUND = {
    *("round", "wave", "period", "timepoint", "timeperiod", "sweep", "phase", "step", "post"),
    *("endline", "surveyround", "ronda", "ronde", "rodada", "vague", "ola", "periodo", "welle"),
}
_YEAR = {"year", "yr", "año", "ano", "anio", "année", "annee", "jahr"}
_TIME = {
    *("time", "t", "tp", "visit", "event", "month", "week", "day", "quarter", "date", "term"),
    *("survey", "baseline", "followup", "follow", "fu", "after", "pre", "session", "season"),
}
_FILLERS = {
    *("data", "collection", "study", "trial", "interview", "calendar", "redcap", "point", "up"),
    *("number", "num", "no", "nr", "n", "id", "name", "code", "index", "is", "of", "dummy"),
}
_STAGE = re.compile(
    r"base.?line|end.?line|mid.?line|follow.?up|^(?:pre|post|before|after)(?:.?test)?$"
    r"|^(?:round|wave|period|visit|month|week|year|time)[ _]?\d"
)
_PERSON = {
    *("id", "pid", "uid", "personid", "childid", "person", "individual", "participant", "subject"),
    *("record", "respondent", "child", "pupil", "student", "patient"),
}
# These tell a household's members apart, or households, just as rounds tell a person's rows apart.
_PLACES = {
    *("line", "member", "person", "child", "roster", "role", "relation", "sex", "gender", "order"),
    *("female", "male", "spouse", "head", "twin", "hh", "hhid", "household", "class", "id", "age"),
}


class Rounds(NamedTuple):
    """`unit` is the column that follows units over rounds, if any. With `rolled_out`, whole
    clusters change treatment from one round to the next."""

    column: Sketch
    unit: str | None
    rolled_out: bool

    @property
    def ordered(self) -> list[float]:
        def order(value: float) -> tuple[float, ...]:
            text = canonical(self.column.text(value))
            stage = 1 - bool(EARLY.search(text)) + bool(LATE.search(text))
            return (stage, *map(float, re.findall(r"\d+", text)))

        levels = list(self.column.levels)
        return levels if self.column.is_numeric else sorted(levels, key=order)

    @property
    def listed(self) -> str:
        return f"'{self.column.name}' ({listing(map(self.column.text, self.ordered), 4)})"

    def choice(self, place: int = -1) -> str:
        value = self.ordered[place]
        if not self.column.is_numeric and value not in self.column.texts:
            return f"sample.keep on '{self.column.name}'"
        return f"sample.keep: {self.column.compared('==', value)}"


def speaks_of_time(column: Sketch) -> int:
    named, levels = set(words(column.name)) - _FILLERS, column.levels
    stages = sum(bool(_STAGE.search(canonical(column.text(value)))) for value in levels)
    if stages >= 2 or (named & _ROUND and named <= _ROUND | _TIME):
        return SURELY
    if not named or not named <= _YEAR | _TIME:
        return NOTHING
    if named & _YEAR:
        return SURELY if levels[0] > 1900 and len(levels) <= 12 else PERHAPS
    numbered = levels[-1] <= 6 and not column.is_measured
    # A visit of 0 or 1 may say who made one.
    sure = named == {"time"} or (named in ({"visit"}, {"survey"}) and levels[-1] > 1)
    return SURELY if numbered and sure else PERHAPS


def _identifiers(columns: list[Sketch], cluster: Ints, declared: Ints | None) -> dict[str, Ints]:
    """The columns that could name a unit, and that repeat. `declared` is `data.unit`."""
    found = {} if declared is None else {"": declared}
    for column in columns:
        named = words(column.name)
        if not (set(named) & _PERSON or "".join(named).endswith("id")) or column.is_measured:
            continue
        # Numbers may start again in each cluster.
        whole = is_nested(cluster, column.codes)
        codes = column.codes if whole else combined(cluster, column.codes)
        found[column.name] = np.where(column.codes < 0, -1, codes)
    return {n: c for n, c in found.items() if 10 <= count(c) <= 0.85 * np.count_nonzero(c >= 0)}


def _is_unique_to_clusters(columns: list[Sketch], name: str, cluster: Ints) -> bool:
    """A line number repeats in each household, which is no sign of rounds."""
    return is_nested(cluster, next(each.codes for each in columns if each.name == name))


def _followed(
    column: Sketch, columns: list[Sketch], identifiers: dict[str, Ints], cluster: Ints, time: int
) -> str | None:
    """The identifier whose repeated rows `column` tells apart."""
    if len(column.levels) > 24 or (time == NOTHING and set(words(column.name)) & _PLACES):
        return None
    for name, codes in identifiers.items():
        personal = not name or set(words(name)) <= _PERSON | _FILLERS | {"unique"}
        if name == column.name or (time == NOTHING and not personal):
            continue
        known = codes >= 0
        repeats = known.sum() - count(codes)
        clashes = known.sum() - count(combined(codes[known], column.codes[known]))
        told_apart = repeats >= 5 * len(column.levels) and clashes <= 0.02 * repeats
        if told_apart and (
            time > NOTHING or not name or _is_unique_to_clusters(columns, name, cluster)
        ):
            return name
    return None


def is_rolled_out(column: Sketch, place: Ints, treated: Ints, time: int) -> bool:
    """Whether treatment is one in each place and round, but changes over rounds."""
    first = slice(2000)
    if not is_nested(treated[first], combined(place[first], column.codes[first])):
        return False
    if is_nested(treated, column.codes) or not is_nested(treated, combined(place, column.codes)):
        return False
    switching = varies(treated, place)
    if time > NOTHING:
        return bool(switching.sum() >= 2)
    # With no word to go by, it must look like a stepped wedge: several starts, and no stop.
    if switching.sum() < 6 or not column.is_numeric:
        return False
    known = (place >= 0) & (column.codes >= 0)
    starts, waits = np.full((2, len(switching)), [[np.inf], [-1]])
    for found, extreme, side in ((starts, np.minimum, 1), (waits, np.maximum, 0)):
        rows = known & (treated == side)
        extreme.at(found, place[rows], column.codes[rows].astype(float))
    switched = (waits >= 0) & np.isfinite(starts)
    return not (waits > starts).any() and len(np.unique(starts[switched])) >= 3


def _place(column: Sketch, columns: list[Sketch], cluster: Ints) -> Ints | None:
    """Where clusters are a place in one round, as with `cluster: [city, period]`: the place."""
    known = cluster >= 0
    for other in columns:
        if other is column or not other.has_levels(int(cluster.max() + 1) * 2 // 3):
            continue
        crossed = other.codes[known], column.codes[known]
        if is_nested(other.codes, cluster) and count(combined(*crossed)) == count(cluster):
            return other.codes
    return None


def followed_unit(column: Sketch, columns: list[Sketch], cluster: Ints) -> str | None:
    """The column that follows people over the rounds in `column`, if any does."""
    identifiers = _identifiers(columns, cluster, None)
    own = {n: c for n, c in identifiers.items() if _is_unique_to_clusters(columns, n, cluster)}
    return _followed(column, columns, own, cluster, SURELY)


def find_rounds(records: Records, rows: pd.Index, cluster: Ints) -> Rounds | None:
    """`cluster` is -1 in the rows that have none."""
    data, columns = records.data, records.sketches(rows)
    own = [data.treatment, *data.outcomes, *filter(None, [data.denominator])]
    candidates = [
        each
        for each in columns
        if each.has_levels(_MOST_ROUNDS) and not records.lists(own, each.name)
    ]
    if not candidates:
        return None
    declared = None
    if data.unit:
        declared = pd.factorize(records.identifiers(data.unit_columns, "data.unit", rows))[0]
    identifiers = _identifiers(columns, cluster, declared)
    treated = pd.factorize(records.column(data.treatment, "data.treatment").values[rows], True)[0]
    measured = ~records.column(data.first_outcome, "data.outcome")[rows].missing
    for time, _, column in sorted((-speaks_of_time(c), at, c) for at, c in enumerate(candidates)):
        time, place = -time, cluster
        unit = _followed(column, columns, identifiers, cluster, time)
        if is_nested(column.codes[:2000], cluster[:2000]) and is_nested(column.codes, cluster):
            crossed = time == SURELY or records.lists(data.cluster, column.name)
            found = _place(column, columns, cluster) if crossed else None
            if found is None and unit is None:
                continue
            place = cluster if found is None else found
        rolled_out = is_rolled_out(column, place, treated, time)
        repeated = time == SURELY and 2 * varies(
            column.codes[measured], place[measured]
        ).sum() >= count(place)
        if rolled_out or repeated or unit is not None:
            return Rounds(column, ", ".join(data.unit_columns) if unit == "" else unit, rolled_out)
    return None


def explain(rounds: Rounds, cluster: Ints) -> str:
    """What the file is, and what to do about it."""
    each = f"Each '{rounds.unit}'" if rounds.unit else "Each cluster"
    if rounds.rolled_out:
        middle = rounds.choice((len(rounds.ordered) - 1) // 2)
        return (
            f"Whole clusters change treatment over the rounds in {rounds.listed}, as in a stepped "
            "wedge. Pooling them takes a trend in time for an effect, and a cluster's rounds are "
            "not independent. If they started in a random order, set "
            f"data.period: {rounds.column.name}, and 'design: {{kind: rollout}}'. Or analyse one "
            "round that has both treated and untreated clusters, as a trial with "
            f"'design: {{kind: arms}}' and {middle}."
        )
    said = f"{each} has rows in {len(rounds.ordered)} rounds, told apart by {rounds.listed}."
    if rounds.unit and count(rounds.column.codes[cluster >= 0]) < len(rounds.ordered):
        return (
            f"{said} Some rounds have no cluster, and were left out, so the outcome may be the "
            f"baseline's. Set data.unit: {rounds.unit}, and {rounds.choice()}. What that round "
            "leaves blank is then taken from each unit's other rows."
        )
    return (
        f"{said} Pooled as one sample, a baseline among them dilutes the effect. For the effect "
        f"in each, set data.period: {rounds.column.name}, and name any baseline in data.baseline. "
        "Or choose one, as in "
        f"{rounds.choice()}."
    )


def about_rounds(rounds: Rounds | None, records: Records, cluster: Ints) -> Iterator[Notice]:
    if rounds is None:
        return
    name = rounds.column.name
    in_file = next(each for each in records.table.sketches if each.name == name)
    first_left_out = rounds._replace(column=in_file).ordered[0] not in rounds.ordered
    chosen = first_left_out and records.used_by(columns_in(*records.sampling.keep), name)
    if chosen and not rounds.rolled_out and not records.lists(records.data.cluster, name):
        yield note(
            "several_rounds",
            f"The rounds that sample.keep chose in {rounds.listed} are pooled as one sample. A "
            "unit that was seen in several counts once for each.",
        )
    else:
        yield Notice("several_rounds", explain(rounds, cluster))
