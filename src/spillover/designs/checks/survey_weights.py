"""Survey weights that already hold the inverse chance of treatment, which the design applies."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit, xlogy

from spillover.base import thresholds
from spillover.base.arrays import Floats, Ints
from spillover.base.errors import Notice
from spillover.data.sample.units import Sample
from spillover.data.table.records import Records


def weights_undo_design(
    sample: Sample, propensities: Floats, had: Ints, records: Records
) -> Iterator[Notice]:
    """`propensities` (units, conditions) is each unit's chance of each, and `had` (units,) its own.

    Weights that were fixed before the draw cannot rise with the surprise of a unit's condition.
    The slope of one logarithm on the other is 1 for design weights, whatever multiplies them.
    """
    if not sample.is_weighted:
        return
    used = (sample.survey_weights > 0) & sample.counted & (propensities.max(axis=1) < 1)
    if used.sum() < 4:
        return
    propensities, cluster = propensities[used], sample.cluster[used]
    surprise = -np.log(
        np.maximum(np.take_along_axis(propensities, had[used, None], 1)[:, 0], 1e-300)
    )
    luck = surprise + xlogy(propensities, propensities).sum(axis=1)
    if luck.std() < 1e-9 or (draws := len(np.unique(cluster))) < 4:
        return
    logs, surprise = (
        each - each.mean() for each in (np.log(sample.survey_weights[used]), surprise)
    )
    slope = luck @ logs / (luck @ surprise)
    error = np.linalg.norm(np.bincount(cluster, luck * (logs - slope * surprise))) / abs(
        luck @ surprise
    )
    if slope > max(0.3, -stdtrit(draws // 4, thresholds.FALSE_ALARMS) * error):
        key = "weights" if records.data.weights else "cluster_weights"
        yield Notice(
            "weights_counted_twice",
            f"The weights in '{getattr(records.data, key)}' follow the inverse of each unit's "
            "chance of its own arm. The design applies that inverse already, so it is counted "
            f"twice and the estimates are biased. Remove data.{key}, or give weights for the "
            "sampling alone.",
        )
