"""The peers that each unit names, from an edge list or from friend columns."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from spillover.base import limits
from spillover.base.errors import InputError, Notice, listing, note, plural
from spillover.base.text import TEXT
from spillover.data.checks.repeats import why_units_repeat
from spillover.data.sample.ledger import Selection
from spillover.data.sample.units import Sample
from spillover.data.table.evaluate import Evaluator
from spillover.data.table.records import Records
from spillover.reading.table import Table
from spillover.reading.values.identifiers import joined
from spillover.study.links import Links

# In place of a file row: an identifier that no row has, or only one that the sample leaves out.
UNKNOWN, LEFT_OUT = -1, -2
_HARMLESS = ("to oneself", "repeated")
# The columns that together name one end of each link.
_End: TypeAlias = list[pd.Series]


def unit_identifiers(records: Records, clusters: pd.Series) -> pd.Series | None:
    if not (names := records.data.unit_columns):
        return None
    columns = [records.known(name, "data.unit", clusters.index) for name in names]
    identifiers = records.identifiers(names, "data.unit", clusters.index)
    if (repeated := identifiers.duplicated(keep=False)).any():
        raise columns[-1].refusal(
            "gives the same identifier to several units",
            (identifiers == identifiers[repeated].iloc[0]).to_numpy(),
            why_units_repeat(records, identifiers, clusters.to_numpy()),
        )
    return identifiers


def read_links(
    records: Records,
    identifiers: pd.Series | None,
    keys: Links,
    edges: Table | None,
    notices: list[Notice],
) -> pd.DataFrame:
    """The file rows that each link goes `from` and `to`, and the `name` of an unknown end."""
    assert identifiers is not None
    data = records.data
    in_file = [records.column(name, "data.unit") for name in data.unit_columns]
    units = Units(
        [column.as_identifiers(data.identifier_case) for column in in_file], identifiers.index
    )
    # Of several columns, a link may give just the one that tells a cluster's units apart.
    own = [at for at, name in enumerate(data.unit_columns) if not records.lists(data.cluster, name)]
    last = (own or [len(in_file) - 1])[-1]
    if edges is None:
        origin, target = _from_columns(records, keys, identifiers.index, last)
    else:
        origin, target = _from_edges(records, keys, edges, last, notices)
    # A blank says that nobody was named.
    named = target[last].notna().to_numpy()
    origin, target = ([part[named] for part in end] for end in (origin, target))
    codes = [
        code
        for column in keys.columns or keys.ends[1]
        for code in records.declared(column).missing_values
    ]
    cells = _split(target[last], units.rows(target) == UNKNOWN, units.names(last), codes)
    if len(cells) != len(target[last]) or (cells.to_numpy() != target[last].to_numpy()).any():
        origin, target = ([part.iloc[cells.index] for part in end] for end in (origin, target))
        target[last] = cells
        notices.append(note("split_links", "Some cells name several peers, and were split."))
    start, end = units.rows(origin), units.rows(target)
    name = np.where(start == UNKNOWN, origin[last].to_numpy(), target[last].to_numpy())
    return pd.DataFrame({"from": start, "to": end, "name": pd.array(name, dtype=TEXT)})


def _from_columns(records: Records, keys: Links, rows: pd.Index, last: int) -> tuple[_End, _End]:
    def stacked(names: Sequence[str]) -> pd.Series:
        parts = [records.identifiers([name], "exposure.links", rows) for name in names]
        return pd.concat(parts, ignore_index=True)

    origin = [stacked([name] * len(keys.columns)) for name in records.data.unit_columns]
    return origin, [*origin[:last], stacked(keys.columns), *origin[last + 1 :]]


def _from_edges(
    records: Records, keys: Links, edges: Table, last: int, notices: list[Notice]
) -> tuple[_End, _End]:
    key, rows, unit = "exposure.links", edges.rows, records.data.unit_columns
    if keys.keep:
        rows = rows[
            Evaluator(keys.keep, f"{key}.keep", edges.column, rows, notices).condition() == 1
        ]
    ends = []
    for names in keys.ends:
        if len(names) < len(unit):
            names = (*unit[:last], *names, *unit[last + 1 :])
            if absent := [name for name in names if edges.position(name) is None]:
                raise InputError(
                    f"{key}: data.unit has several columns, and the edge list lacks "
                    f"{listing(map(repr, absent))}. Add it, or give 'from' and 'to' a column for "
                    "each of data.unit's."
                )
        columns = [edges.column(name, key)[rows] for name in names]
        ends.append([column.as_identifiers(records.data.identifier_case) for column in columns])
    return ends[0], ends[1]


class Units:
    """Finds a file's rows by their identifiers, which have `parts`. `kept` are in the sample."""

    def __init__(self, parts: _End, kept: pd.Index) -> None:
        self._parts, self._kept = parts, kept

    def names(self, part: int) -> pd.Index:
        return pd.Index(_without_decimals(self._parts[part].dropna()).unique())

    def rows(self, end: _End) -> np.ndarray:
        rows = self._find(joined(self._parts), joined(end))
        if (absent := rows == UNKNOWN).any():
            # A column with blanks is often saved with decimals, so 12.0 and 12 are one if need be.
            known = joined([_without_decimals(part) for part in self._parts])
            rows[absent] = self._find(known, joined([_without_decimals(p[absent]) for p in end]))
        return rows

    def _find(self, known: pd.Series, names: pd.Series) -> np.ndarray:
        codes, distinct = pd.factorize(names)
        own = known[self._kept].drop_duplicates(keep=False)
        rows = np.append(own.index, UNKNOWN)[pd.Index(own).get_indexer(distinct)]
        if (absent := np.flatnonzero(rows == UNKNOWN)).size:
            others = pd.Index(known.drop(self._kept).dropna().unique())
            rows[absent[others.get_indexer(distinct[absent]) >= 0]] = LEFT_OUT
        return np.append(rows, UNKNOWN)[codes]


def _without_decimals(names: pd.Series) -> pd.Series:
    return names.str.replace(r"\.0+$", "", regex=True)


def _split(cells: pd.Series, unknown: np.ndarray, known: pd.Index, codes: list[str]) -> pd.Series:
    """One peer in each, indexed by the place of its cell, as from '3 5' or '[3, 5]'."""
    cells = cells.reset_index(drop=True)
    lists = {}
    for cell in cells[unknown & cells.str.contains(r"[\s,;|\[]").to_numpy(bool)].unique():
        # A name may hold spaces, so those part it only if nothing else does.
        for marks in (r"[,;|\n]", r"[\s,;|]"):
            parts = [part.strip("[](){}'\" \t\r") for part in re.split(marks, cell)]
            parts = [part for part in parts if part and part not in codes]
            if not parts or any(part.removesuffix(".0") in known for part in parts):
                lists[cell] = parts
                break
    if not lists:
        return cells
    return (
        cells.astype(object)
        .map(lambda cell: lists.get(cell, [cell]))
        .explode()
        .dropna()
        .astype(TEXT)
    )


def with_links(
    sample: Sample, pairs: pd.DataFrame, keys: Links, selection: Selection, notices: list[Notice]
) -> Sample:
    """Keeps the sound links, and records the others in the ledger and in `notices`."""
    origin, target = (sample.rows.get_indexer(pairs[end]) for end in ("from", "to"))
    unknown = (pairs[["from", "to"]] == UNKNOWN).any(axis=1).to_numpy()
    faults = {
        "to or from an unknown unit": unknown,
        "to or from a unit that the sample leaves out": (origin < 0) | (target < 0),
        "to oneself": origin == target,
        "across clusters": (sample.cluster[origin] != sample.cluster[target])
        & (not keys.across_clusters),
        "repeated": pd.Index(origin * len(sample) + target).duplicated(),
    }
    kept, said = np.ones(len(pairs), dtype=bool), []
    selection.note("links listed", plural(len(pairs), "link"))
    for fault, flags in faults.items():
        if count := int((kept & flags).sum()):
            selection.note(f"links {fault}", f"{plural(count, 'link')} left out")
            said.append(f"{count:,} {fault}")
        kept &= ~flags
    summary = f"{'; '.join(said)}."
    if unknown.any():
        examples = listing(map(repr, pairs["name"][unknown].unique()), 3)
        summary += (
            f" Identifiers that data.unit lacks: {examples}. List any code for 'nobody' in "
            "data.missing_values."
        )
    if "across clusters" in summary:
        summary += " To follow links across clusters, set exposure.links.across_clusters: true."
    if not kept.any():
        raise InputError(f"exposure.links: none of the {len(pairs):,} links can be used. {summary}")
    if said:
        # Nothing is lost with a link to oneself, or with the second copy of one.
        lost = np.any([faults[each] for each in faults if each not in _HARMLESS])
        message = f"Of {plural(len(pairs), 'link')}, {(~kept).sum():,} were left out: {summary}"
        message += " Any spillover along those is not measured." if lost else ""
        notices.append(Notice("unusable_links", message, is_note=not lost))
    links = csr_array((np.ones(kept.sum()), (origin[kept], target[kept])), (len(sample),) * 2)
    if not keys.directed:
        links = links.maximum(links.T).tocsr()
    links.sort_indices()
    selection.note("links used", f"{plural(links.nnz, 'link')}, counting each direction")
    if keys.across_clusters:
        require_few_pairs(links.nnz, keys.key, "Choose fewer with exposure.links.keep.")
    notices += about_units_alone(sample, links)
    return replace(sample, links=links, distances=links.data if keys.across_clusters else None)


def require_few_pairs(pairs: float, key: str, remedy: str) -> None:
    if pairs > limits.PAIRS:
        raise InputError(
            f"{key}: this makes about {pairs:,.0f} pairs of a unit and a peer, past the limit of "
            f"{limits.PAIRS:,}. {remedy}"
        )


def about_units_alone(sample: Sample, links: csr_array) -> Iterator[Notice]:
    if alone := int((sample.counted & (links @ sample.eligible.astype(float) == 0)).sum()):
        message = (
            f"{plural(alone, 'unit')} ({alone / sample.counted.sum():.0%}) have no peer who could "
            "be treated. Their spillover is 0 by construction, which dilutes the average. The "
            "table 'peers' counts them."
        )
        yield Notice("no_treatable_peer", message, 2 * alone < sample.counted.sum())
