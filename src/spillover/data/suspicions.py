"""Data that can be analysed, but look as if they were not meant this way."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillover.base import thresholds
from spillover.base.errors import InputError, Notice, counted, listing
from spillover.data.codes import Codes
from spillover.data.ledger import Draw
from spillover.data.records import Records
from spillover.reading.column import Column
from spillover.reading.matching import key_number
from spillover.reading.two_valued import TwoValued


def about_clusters(draw: Draw) -> Iterator[Notice]:
    """`draw` has just dropped the rows with no cluster."""
    before, after = (step["units"] for step in draw.steps[-2:])
    if 1 - after / before > thresholds.MISSING_CLUSTERS:
        yield Notice(
            "missing_clusters",
            f"{1 - after / before:.0%} of rows have no cluster, and were left out. If the file "
            "names a cluster only on its first row, as merged cells do, fill the others in.",
        )
    identifiers = draw.units["cluster_id"]
    decimals = identifiers[identifiers.str.endswith(".0")]
    if len(decimals) and decimals.str.removesuffix(".0").isin(identifiers).any():
        yield Notice(
            "similar_clusters",
            "Some cluster identifiers differ only by a final '.0'. They count as different "
            "clusters; if they are the same, write them alike.",
        )


def about_losses(draw: Draw) -> Iterator[Notice]:
    """Rows that left the sample by no rule of the study's."""
    share = 1 - np.prod([1 - loss.share for loss in draw.losses])
    if share > thresholds.UNASKED_LOSS:
        reasons = " ".join(
            f"{counted(loss.units, 'unit')} in {counted(loss.clusters, 'cluster')}: {loss.why}"
            for loss in draw.losses
        )
        yield Notice(
            "large_loss",
            f"The sample lost {share:.0%} of its units, and the effects "
            f"describe only the rest. {reasons}",
        )


def about_peers(sizes: np.ndarray, records: Records) -> Iterator[Notice]:
    if sizes.max() > 1:
        return
    data = records.data
    wide = records.table.numbered(data.treatment) or records.table.numbered(data.first_outcome)
    example = f", as {listing(wide, 3)} suggest" if wide else ""
    yield Notice(
        "no_peers",
        "Nobody has a peer: every cluster has one unit, so spillover is 0 by construction, not by "
        f"evidence. If a row holds all of a cluster's members side by side{example}, reshape the "
        "file from wide to long, with one row for each. Otherwise check that data.cluster "
        f"({listing(data.cluster)}) names the group and not the person, or set exposure: none.",
    )


def about_treatment(records: Records, units: pd.DataFrame) -> Iterator[Notice]:
    """The ineligible may have a code of their own, and are not judged."""
    rows = units.index[units["eligible"]] if "eligible" in units else units.index
    column = records.column(records.data.treatment, "data.treatment")[rows]
    if doubt := TwoValued(column, records.data.treated, "data.treated").doubt:
        yield Notice("label_conflict", doubt)


def about_outcome(outcome: pd.Series, name: str, records: Records) -> Iterator[Notice]:
    """`outcome` is the column `name` as numbers, indexed by file row."""
    if outcome.nunique() == 1:
        yield Notice("constant_outcome", f"The outcome '{name}' is the same for every unit.")
    column = records.column(name, "data.outcome")[outcome.index]
    if column.labels and not np.array_equal(outcome, _numbers(column), equal_nan=True):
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
    codes = Codes(column, records.declared(name).not_missing)
    others = ~np.isin(codes.values, (0, 1))
    if len(others) == 3 and others.sum() == 1:
        codes.suspect |= others & ~codes.vouched & ((codes.values < 0) | (codes.values >= 7))
    doubts = list(_about_numbers(codes, column, records))
    if not records.lists(records.data.numeric, name):
        doubts += codes.as_categories(name)
    if doubts:
        yield Notice("outcome_codes", f"The outcome '{name}' {'. It also '.join(doubts)}.")


def about_covariate(values: pd.Series, name: str, key: str, records: Records) -> Iterator[Notice]:
    """`values` is the column `name` as numbers or categories, indexed by file row."""
    data, column = records.data, records.column(name, key)[values.index]
    if records.lists(data.numeric, name) and records.lists(data.categorical, name):
        yield Notice(
            "label_conflict",
            f"'{name}' is in both data.numeric and data.categorical, and was read as categories. "
            "Remove it from one.",
        )
    if values.dtype.kind == "f":
        codes = Codes(column, records.declared(name).not_missing)
        if doubts := list(_about_numbers(codes, column, records)):
            yield Notice("covariate_codes", f"The covariate '{name}' {'. It also '.join(doubts)}.")


def _numbers(column: Column) -> np.ndarray:
    try:
        return column.parsed
    except InputError:
        return np.full(len(column.values), np.nan)


def _about_numbers(codes: Codes, column: Column, records: Records) -> Iterator[str]:
    """Arithmetic hides a code, so a derived column is judged by those that it came from."""
    name, inherited = column.name, False
    for origin in records.sources(name):
        source = records.column(origin, "sample.derive")[column.values.index]
        if not np.isnan(_numbers(source)[~source.missing]).any():
            found = Codes(
                source[source.values.index[~column.missing]], records.declared(origin).not_missing
            )
            if found.suspect.any():
                inherited = True
                yield f"is derived from '{origin}', which {found.describe(origin)}"
    if codes.suspect.any() and not inherited:
        yield codes.describe(name)
    if column.stored_as == "times" and not records.lists(records.data.numeric, name):
        yield (
            "holds dates, read as the file's own count of days or other units of time. If that is "
            "meant, list it in data.numeric"
        )
