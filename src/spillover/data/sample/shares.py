"""The share treated in each cluster of a trial, with or without survey weights."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from spillover.base import thresholds
from spillover.base.arrays import Bools, Floats
from spillover.data.sample.units import Sample


def treated_shares(sample: Sample, counted: Bools, weighted: bool) -> Floats:
    """(clusters,) The share treated among the `counted` units."""
    weights = counted * (sample.survey_weights if weighted else 1.0)
    total = sample.total(weights)
    return sample.total(weights * sample.treatment) / np.where(total > 0, total, 1)


def sampled_by_treatment(sample: Sample) -> bool:
    """Whether, in some arm, survey weights shift the clusters' shares treated more than by chance.

    Weights that were fixed before the draw do not, and the plain share is then each unit's exact
    chance. If they do, only the weighted share is that of the whole cluster.
    """
    if not sample.is_weighted or sample.arms is None:
        return False
    counted = sample.counted & sample.eligible
    shifts = treated_shares(sample, counted, True) - treated_shares(sample, counted, False)
    arms = pd.Series(shifts).groupby(sample.arms.of_cluster).agg(["mean", "sem", "size"])
    level = thresholds.FALSE_ALARMS / (2 * len(arms))
    return bool((arms["mean"].abs() > 1e-9 - stdtrit(arms["size"] - 1, level) * arms["sem"]).any())
