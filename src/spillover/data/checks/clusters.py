"""Clusters that are not what they seem: unnamed, misspelt, merged, or each of one unit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillover.base import thresholds
from spillover.base.arrays import Ints
from spillover.base.errors import Notice, listing
from spillover.data.checks import rounds
from spillover.data.checks.codes import unknown_levels
from spillover.data.checks.grouping import combined, count, is_nested, varies
from spillover.data.checks.values import about_levels
from spillover.data.sample.ledger import Selection
from spillover.data.table.records import Records


def about_clusters(selection: Selection, records: Records, has_rounds: bool) -> Iterator[Notice]:
    """`selection` has just dropped the rows with no cluster."""
    before, after = (step["units"] for step in selection.steps[-2:])
    if 1 - after / before > thresholds.MISSING_CLUSTERS and not has_rounds:
        yield Notice(
            "missing_clusters",
            f"{1 - after / before:.0%} of rows have no cluster, and were left out. If the file "
            "names a cluster only on its first row, as merged cells do, fill the others in.",
        )
    identifiers = selection.units["cluster_id"].iloc[np.unique(selection.units["cluster"], True)[1]]
    if len(names := records.data.cluster) == 1:
        yield from about_levels(identifiers, names[0], "data.cluster", records, "a cluster")
    decimals = identifiers[identifiers.str.endswith(".0")]
    if len(decimals) and decimals.str.removesuffix(".0").isin(identifiers).any():
        yield Notice(
            "similar_clusters",
            "Some cluster identifiers differ only by a final '.0'. They count as different "
            "clusters; if they are the same, write them alike.",
        )


def about_peers(sizes: Ints, records: Records, has_arms: bool) -> Iterator[Notice]:
    """In a trial, a row may well stand for a whole cluster."""
    if sizes.max() > 1 or has_arms:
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


def unit_column(records: Records, rows: pd.Index) -> str:
    """A column that tells all the units apart, for advice that makes each a cluster."""
    if records.data.unit:
        return ", ".join(records.data.unit_columns)
    columns = (each for each in records.sketches(rows) if not each.is_measured)
    unique = (each.name for each in columns if count(each.codes) == len(rows))
    return next(unique, "<a column that numbers the rows>")


def why_it_varies(records: Records, levels: pd.Series, cluster: Ints, name: str, key: str) -> str:
    """Why a column of clusters has several `levels` in some, if the file shows; else nothing."""
    rows, (codes, names) = levels.index, pd.factorize(levels)
    found = rounds.find_rounds(records, rows, cluster)
    if found and is_nested(codes, combined(cluster, found.column.codes)):
        return rounds.explain(found, cluster)
    unknown = unknown_levels(list(map(str, names)), np.bincount(codes[codes >= 0]))
    if unknown and is_nested(np.where(levels.isin(unknown), -1, codes), cluster):
        return (
            f"If {listing(unknown)} stands for 'unknown', set data.missing_values: {{{name}: "
            f"[{', '.join(unknown)}]}}, and the cluster's other rows will give its value."
        )
    mixed = varies(codes, cluster).sum() / count(cluster)
    if mixed > 0.2 and (block := _restarts_in(records, levels, cluster, name, key)):
        columns = ", ".join([block, *records.data.cluster])
        return (
            f"It has one value for each cluster within each '{block}', so the clusters' "
            f"identifiers seem to start again there. If so, set data.cluster: [{columns}]."
        )
    if mixed > 0.8 and key == "design.column":
        return (
            "If units were randomised within these clusters, make each unit a cluster of its own, "
            f"with data.cluster: [{unit_column(records, rows)}] and design.strata: "
            f"[{', '.join(records.data.cluster)}]; that assumes no spillover. If clusters were "
            "randomised to shares treated, design.column must name the column of those."
        )
    return ""


def _restarts_in(records: Records, levels: pd.Series, cluster: Ints, name: str, key: str) -> str:
    """The coarsest column within which each cluster has one of the `levels`."""
    rows, codes, options = levels.index, pd.factorize(levels)[0], []
    is_block = key == "design.strata"
    for column in records.sketches(rows):
        if column.is_measured or not column.has_levels(len(rows) // 2) or column.codes.min() < 0:
            continue
        cells = combined(cluster, column.codes)
        # A column trivially explains itself, or its copy; a stratum may still be the block.
        trivial = is_nested(codes, column.codes) and len(column.levels) <= 2 * count(codes)
        trivial &= not (is_block and records.lists([name], column.name))
        if 2 * count(cells) <= len(rows) and is_nested(codes, cells) and not trivial:
            # Of those that split the rows alike, the one with fewest values is the block.
            options.append((count(cells), len(column.levels), column.name))
    return min(options)[2] if options else ""
