"""Data that can be analysed, but look as if they were not meant this way."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillover.base import thresholds
from spillover.base.errors import Notice, listing
from spillover.data.ledger import Draw
from spillover.data.records import Records

_REMEDY = "List codes for 'unknown' in data.missing_values"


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


def about_outcome(outcome: pd.Series, records: Records) -> Iterator[Notice]:
    name, share = records.data.outcome, outcome.isna().mean()
    if share > thresholds.MISSING_OUTCOMES:
        yield Notice(
            "missing_outcomes",
            f"{share:.0%} of units have no outcome. The effects describe the units that have one, "
            "and are biased if treatment changed who was measured.",
        )
    values = np.sort(outcome.dropna().unique())
    if len(values) == 1:
        yield Notice("constant_outcome", f"The outcome '{name}' is the same for every unit.")
    labels = records.column(name, "data.outcome").labels
    others = values[~np.isin(values, (0, 1))]
    if values.tolist() == [1, 2]:
        doubt = "is coded 1 and 2, so a positive effect means more 2s. data.labels can recode it"
    elif len(values) == 3 and len(others) == 1 and not 0 < others[0] < 7:
        doubt = f"is 0 or 1, but also {others[0]:g}. {_REMEDY}"
    elif 0 < len(labels) < len(values) / 2:
        named = listing(f"{code} ({label})" for code, label in labels.items())
        doubt = f"has the labelled values {named}, which count as numbers. {_REMEDY}"
    else:
        return
    yield Notice("outcome_codes", f"The outcome '{name}' {doubt}.")
