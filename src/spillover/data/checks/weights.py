"""Survey weights that are on two scales, or that were made after units were lost."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillover.base import thresholds
from spillover.base.errors import Notice, plural
from spillover.data.checks.values import about_source_codes
from spillover.data.table.records import Records


def about_weights(units: pd.DataFrame, records: Records) -> Iterator[Notice]:
    for key in ("weights", "cluster_weights"):
        if name := getattr(records.data, key):
            coded = list(about_source_codes(records, name, f"data.{key}", units.index))
            weights = records.column(name, f"data.{key}")[units.index].parsed
            yield from coded or _two_scales(weights, units["cluster"].to_numpy(), name)
            yield from _zero_if_lost(weights, units.index, name, records)


def _two_scales(weights: np.ndarray, cluster: np.ndarray, name: str) -> Iterator[Notice]:
    ordered = np.sort(weights[weights > 0])
    # A few tiny weights do no harm.
    start = max(2, len(ordered) // 20)
    steps = ordered[start:] / ordered[start - 1 : -1]
    if not len(steps) or steps.max() < thresholds.WEIGHT_GAP:
        return
    at = start + int(steps.argmax())
    heavy = weights >= ordered[at]
    yield Notice(
        "weights_on_two_scales",
        f"The weights in '{name}' fall in two groups. {plural(int(heavy.sum()), 'unit')} in "
        f"{plural(len(np.unique(cluster[heavy])), 'cluster')} weigh about "
        f"{float(f'{np.median(ordered[at:]) / np.median(ordered[:at]):.1g}'):,.0f} times as much "
        f"as the rest, and make up {ordered[at:].sum() / ordered.sum():.0%} of every average. If "
        "one batch was left unscaled, put them on one scale.",
    )


def _zero_if_lost(
    weights: np.ndarray, rows: pd.Index, name: str, records: Records
) -> Iterator[Notice]:
    """A survey's final weights are zero for those it lost, who then seem to be outside it."""
    lost = records.column(records.data.first_outcome, "data.outcome")[rows].missing
    zero, modelled = weights == 0, records.sampling.attrition == "model"
    hidden = int((zero & lost).sum())
    if hidden < 0.8 * zero.sum() or hidden <= (0.01 if modelled else 0.1) * len(rows):
        return
    harm = (
        "'sample.attrition: model' does not correct for them"
        if modelled
        else "their loss is neither checked nor corrected"
    )
    yield Notice(
        "zero_weights_for_lost",
        f"{plural(hidden, 'unit')} with no outcome have weight 0 in '{name}'. They are outside "
        f"every average, so {harm}. Give the weights from before any loss, for every unit, with "
        "'sample.attrition: model'. If these weights already correct for the loss, they need no "
        "model.",
    )
