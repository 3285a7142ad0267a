"""What is averaged, and with what weight: the outcome, or take-up among the units that have it."""

import numpy as np
import pandas as pd

from spillover.base.arrays import Floats
from spillover.data.records import Records

BLANK_TAKE_UP = (
    "If a blank means that they did not take it up, name a column from sample.derive instead, as "
    "in {took_up: enrolled is not missing and enrolled == 1}."
)


def read_outcome(records: Records, rows: pd.Index) -> dict[str, np.ndarray]:
    """The columns `outcome` and, if the study has them, `weight` and `counted`.

    A unit whose weight is zero is as one with no outcome: only its peers' peer.
    """
    data, modelled = records.data, records.sampling.attrition == "model"
    outcome = records.filled(data.first_outcome, "data.outcome", rows).as_outcome()
    columns, counted = {}, np.ones(len(rows), dtype=bool)
    if data.weights:
        columns["weight"] = _weights(records, data.weights, rows, ~np.isnan(outcome) | modelled)
        counted = columns["weight"] > 0
    if data.take_up:
        outcome = np.where(np.isnan(outcome) & ~np.array(modelled), np.nan, take_up(records, rows))
    if modelled:
        columns["counted"] = counted
    return columns | {"outcome": np.where(counted, outcome, np.nan)}


def take_up(records: Records, rows: pd.Index) -> Floats:
    column = records.filled(str(records.data.take_up), "data.take_up", rows)
    values = column.as_outcome()
    if (other := ~np.isin(values, (0, 1)) & ~np.isnan(values)).any():
        raise column.refusal(
            "must say whether the treatment was received, as 1 or 0",
            other,
            "Recode it in data.labels, or list codes for 'unknown' in data.missing_values.",
        )
    return values


def _weights(records: Records, name: str, rows: pd.Index, needed: np.ndarray) -> Floats:
    """Scaled to average 1. One that no average uses may be unknown."""
    column = records.column(name, "data.weights")[rows]
    weights = column.as_numbers()
    if (wrong := (weights < 0) | (np.isnan(weights) & needed)).any():
        raise column.refusal(
            "has negative or unknown survey weights",
            wrong,
            "Correct them. A weight of 0 leaves a unit out of the averages, but as its peers' "
            "peer.",
        )
    if not weights[needed].any():
        raise column.refusal("has no weight above zero", None, "Name another in data.weights.")
    return np.nan_to_num(weights / weights[needed & (weights > 0)].mean(), nan=1.0)


def is_lost(units: pd.DataFrame) -> pd.Series:
    """Marks the units that should have an outcome, and have none."""
    return units["outcome"].isna() & (units.get("weight", 1) > 0)
