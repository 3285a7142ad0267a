"""The chance of each cluster's observed vector is given in a column."""

import numpy as np
import pandas as pd
from scipy.special import comb

from spillover.base.arrays import Floats
from spillover.base.errors import Notice, counted
from spillover.data import varying
from spillover.data.fitted import SUPPORT
from spillover.data.records import Records
from spillover.data.sample import Sample
from spillover.designs.assignment import Assignment, support_table
from spillover.study.designs import ClusterProbability

_ENOUGH_CLUSTERS = 10


def assign(design: ClusterProbability, sample: Sample, records: Records) -> Assignment:
    column = records.known(design.column, "design.column", sample.rows)
    values = column.as_chances(
        "It must hold the chance of the cluster's whole observed treatment vector, and no "
        "vector may be certain (positivity)."
    )
    # The same product, taken in another order for each member, differs in its last digits.
    first = values[sample.starts][sample.cluster]
    settled = pd.Series(np.where(np.isclose(values, first, 1e-6, 0), first, values), sample.rows)
    clusters = pd.Series(sample.cluster, index=sample.rows)
    varying.shared(settled, clusters, records, design.column, "design.column")
    chance = values[sample.starts]
    own = np.where(sample.treatment == 1, values, 1 - values) if sample.sizes.max() == 1 else None
    lost = int((sample.units["entrants"].to_numpy()[sample.starts] > sample.sizes).sum())
    message = (
        f"The sample leaves out some members of {counted(lost, 'cluster')}. The estimates are "
        f"biased unless '{design.column}' is the chance of the remaining members' treatments alone."
    )
    notices = [Notice("partial_clusters", message)] if lost else []
    return Assignment(np.log(chance), own, support=_support(sample, chance), notices=notices)


def _support(sample: Sample, chance: Floats) -> pd.DataFrame:
    """Numbers treated that never occur are impossible if those that do use up all probability.

    That can be seen only where the chance depends on the size and the number treated alone.
    """
    support = support_table(sample).copy()
    for size in np.unique(sample.sizes):
        members = sample.sizes == size
        seen = pd.Series(chance[members]).groupby(sample.treated[members]).agg(["min", "max"])
        exchangeable = np.allclose(seen["min"], seen["max"], 1e-6, 0)
        used = comb(size, seen.index) @ seen["min"]
        if members.sum() >= _ENOUGH_CLUSTERS and exchangeable and used > 1 - 2e-7:
            flags = [count in seen.index for count in (0, 1, size - 1, size)]
            support.loc[members, list(SUPPORT)] = [*flags, len(seen) == size + 1]
    return support
