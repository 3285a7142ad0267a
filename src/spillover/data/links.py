"""The peers that each unit names, from an edge list or from friend columns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from spillover.base.errors import InputError, Notice, counted, listing
from spillover.data.ledger import Draw
from spillover.data.records import Records
from spillover.data.sample import Sample
from spillover.reading.table import Table
from spillover.study.links import Links

# In place of a file row: an identifier that no row has, or only one that the sample leaves out.
_UNKNOWN, _LEFT_OUT = -1, -2


class LinkSource(NamedTuple):
    keys: Links
    edges: Table | None


def unit_identifiers(records: Records, rows: pd.Index) -> pd.Series | None:
    if (name := records.data.unit) is None:
        return None
    column = records.known(name, "data.unit", rows)
    identifiers = column.as_identifiers(records.data.identifier_case)
    if (repeated := identifiers.duplicated(keep=False)).any():
        raise column.refusal(
            "gives the same identifier to several units",
            (identifiers == identifiers[repeated].iloc[0]).to_numpy(),
            f"{counted(int(repeated.sum()), 'row')} share one. Remove repeated rows, choose one "
            "survey round with sample.keep, or make the identifiers unique over all clusters.",
        )
    return identifiers


def read_links(records: Records, identifiers: pd.Series | None, source: LinkSource) -> pd.DataFrame:
    """The file rows that each link goes `from` and `to`, and the `name` of an unknown end."""
    assert identifiers is not None
    keys, case, key = source.keys, records.data.identifier_case, "exposure.links"
    if source.edges is not None:
        ends = [source.edges.column(name, key).as_identifiers(case) for name in keys.ends]
    else:
        named = [records.column(name, key)[identifiers.index] for name in keys.columns]
        ends = [
            pd.concat([identifiers] * len(named), ignore_index=True),
            pd.concat([column.as_identifiers(case) for column in named], ignore_index=True),
        ]
    # A blank says that nobody was named.
    ends = [end[ends[1].notna().to_numpy()] for end in ends]
    in_file = records.column(str(records.data.unit), "data.unit")
    origin, target = (_rows(end, identifiers) for end in ends)
    others = in_file[in_file.values.index.difference(identifiers.index)].as_identifiers(case)
    for rows, end in zip((origin, target), ends, strict=True):
        absent = np.flatnonzero(rows == _UNKNOWN)
        rows[absent[_rows(end.iloc[absent], others.dropna().drop_duplicates()) >= 0]] = _LEFT_OUT
    name = ends[0].where(origin == _UNKNOWN, ends[1]).array
    return pd.DataFrame({"from": origin, "to": target, "name": name})


def _rows(names: pd.Series, identifiers: pd.Series) -> np.ndarray:
    """A column with blanks is often saved with decimals, so 12.0 stands for 12 if it must."""
    codes, distinct = pd.factorize(names)
    known = pd.Index(identifiers)
    places = known.get_indexer(distinct)
    places[places < 0] = known.get_indexer(distinct[places < 0].str.removesuffix(".0"))
    return np.append(identifiers.index, _UNKNOWN)[np.append(places, -1)[codes]]


def with_links(
    sample: Sample, pairs: pd.DataFrame, keys: Links, draw: Draw, notices: list[Notice]
) -> Sample:
    """Keeps the sound links, and records the others in the ledger and in `notices`."""
    origin, target = (sample.rows.get_indexer(pairs[end]) for end in ("from", "to"))
    unknown = (pairs[["from", "to"]] == _UNKNOWN).any(axis=1).to_numpy()
    faults = {
        "to or from an unknown unit": unknown,
        "to or from a unit that the sample leaves out": (origin < 0) | (target < 0),
        "to oneself": origin == target,
        "across clusters": sample.cluster[origin] != sample.cluster[target],
        "repeated": pd.Index(origin * len(sample) + target).duplicated(),
    }
    kept, said = np.ones(len(pairs), dtype=bool), []
    draw.note("links listed", counted(len(pairs), "link"))
    for fault, flags in faults.items():
        if count := int((kept & flags).sum()):
            draw.note(f"links {fault}", f"{counted(count, 'link')} left out")
            said.append(f"{count:,} {fault}")
        kept &= ~flags
    summary = f"{'; '.join(said)}."
    if unknown.any():
        examples = listing(map(repr, pairs["name"][unknown].unique()), 3)
        summary += f" Identifiers that data.unit lacks: {examples}."
    if not kept.any():
        raise InputError(f"exposure.links: none of the {len(pairs):,} links can be used. {summary}")
    if said:
        message = (
            f"Of {counted(len(pairs), 'link')}, {(~kept).sum():,} were left out: {summary} Any "
            "spillover along those is not measured."
        )
        notices.append(Notice("unusable_links", message))
    links = csr_array((np.ones(kept.sum()), (origin[kept], target[kept])), (len(sample),) * 2)
    if not keys.directed:
        links = links.maximum(links.T).tocsr()
    links.sort_indices()
    draw.note("links used", f"{counted(links.nnz, 'link')}, counting each direction")
    if alone := int((sample.counted & (links @ sample.eligible.astype(float) == 0)).sum()):
        message = (
            f"{counted(alone, 'unit')} ({alone / sample.counted.sum():.0%}) have no peer who could "
            "be treated. Their spillover is 0 by construction, which dilutes the average. The "
            "table 'peers' counts them."
        )
        notices.append(Notice("no_treatable_peer", message))
    return replace(sample, links=links)
