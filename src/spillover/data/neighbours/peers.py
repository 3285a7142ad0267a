"""Summaries of a unit's peers, and the covariates that learners see."""

import numpy as np
import pandas as pd

from spillover.base import limits, thresholds
from spillover.base.arrays import Floats
from spillover.data.sample.units import Sample


def peer_sum(sample: Sample, values: Floats) -> Floats:
    """(units,) The sum over the other members of each unit's cluster, or over those it names."""
    if sample.links is not None:
        return sample.links @ np.asarray(values, dtype=float)
    return sample.total(values)[sample.cluster] - values


def peer_mean(sample: Sample, values: Floats) -> Floats:
    """(units,) The mean over the peers whose value is known; NaN if there are none."""
    known = ~np.isnan(values)
    peers = peer_sum(sample, known.astype(float))
    sums = peer_sum(sample, np.where(known, values, 0.0))
    return np.divide(sums, peers, out=np.full(len(sample), np.nan), where=peers > 0)


def peer_features(sample: Sample, strata: bool = True) -> pd.DataFrame:
    """One row per unit: own, cluster and peers' covariates and size, with NaN where unknown."""
    own = {k: v for name in sample.names("unit") for k, v in sample.encoded(name).items()}
    shared = {k: v for name in sample.names("cluster") for k, v in sample.encoded(name).items()}
    for name in sample.names("by"):
        if name not in sample.names("unit", "cluster"):
            shared |= sample.encoded(name, ("by",))
    if (
        strata
        and sample.arms
        and not sample.is_matched
        and sample.arms.stratum.max() < limits.CATEGORIES
    ):
        labels = sample.units["stratum_label"]
        shared |= {f"stratum {k}": (labels == k).to_numpy(float) for k in labels.unique()[1:]}
    if sample.has_eligibility:
        own["is eligible"] = sample.eligible.astype(float)
    # Peers' means are nearly constant in a cluster, so each takes clusters, not units, to learn.
    few = sample.arms and sample.clusters < thresholds.CLUSTERS_PER_FEATURE * len(own | shared)
    return pd.DataFrame(
        {f"own:{label}": values for label, values in own.items()}
        | {f"cluster:{label}": values for label, values in shared.items()}
        | {f"peers:{label}": peer_mean(sample, values) for label, values in own.items() if not few}
        | ({"size": sample.sizes[sample.cluster].astype(float)} if sample.size_is_baseline else {}),
        index=range(len(sample)),
    )


def trial_features(sample: Sample) -> Floats:
    """(units, columns) Strata are absorbed, never learned, and do not count against the rest."""
    return peer_features(sample, strata=False).to_numpy()


def complete_covariate(sample: Sample, name: str, peers: str | None = None) -> dict[str, Floats]:
    """A covariate, or its `sum` or `mean` over peers, with gaps filled by the sample's mean."""
    columns = {}
    for label, values in sample.encoded(name).items():
        centre = float(np.nanmean(values)) if not np.isnan(values).all() else 0.0
        filled = np.where(np.isnan(values), centre, values)
        if peers == "sum":
            filled = peer_sum(sample, filled)
        elif peers == "mean":
            filled = np.nan_to_num(peer_mean(sample, filled), nan=centre)
        columns[f"peer_{peers}({label})" if peers else label] = filled
    return columns
