"""The chance of each cluster's observed vector is given in a column."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import comb

from spillover.base.arrays import Bools, Floats
from spillover.base.errors import Notice, plural
from spillover.data.sample import varying
from spillover.data.table.records import Records
from spillover.designs.interface import Assignment, known_propensities
from spillover.exposures.treatment_vector import TreatmentVector
from spillover.study.designs import ClusterProbability

_ENOUGH_CLUSTERS = 10


def assign(design: ClusterProbability, exposures: TreatmentVector, records: Records) -> Assignment:
    sample = exposures.sample
    rows, cluster = sample.rows[sample.eligible], sample.cluster[sample.eligible]
    column = records.known(design.column, "design.column", rows)
    values = column.as_chances(
        "It must hold the chance of the cluster's whole observed treatment vector, and no "
        "vector may be certain (positivity)."
    )
    # A cluster with nobody eligible is certain to have nobody treated.
    propensity = np.ones(sample.clusters)
    propensity[sample.treatable > 0] = values[sample.rank[sample.eligible] == 0]
    # The same product, taken in another order for each member, differs in its last digits.
    first = propensity[cluster]
    settled = pd.Series(np.where(np.isclose(values, first, 1e-6, 0), first, values), rows)
    varying.shared(settled, pd.Series(cluster, index=rows), records, design.column, "design.column")
    own = (
        np.where(sample.treated == 1, propensity, 1 - propensity)[sample.cluster] * sample.eligible
    )
    propensities, alone = (
        known_propensities(exposures, np.log(propensity), own, None),
        sample.treatable.max() == 1,
    )
    lost = int((sample.units["entrants"].to_numpy()[sample.starts] > sample.sizes).sum())
    message = (
        f"The sample leaves out some members of {plural(lost, 'cluster')}. The estimates are "
        f"biased unless '{design.column}' is the chance of the remaining members' treatments alone."
    )
    notices = [Notice("partial_clusters", message)] if lost else []
    return Assignment(
        propensities if alone else {"vector": propensities["vector"]},
        own if alone else None,
        _support(exposures, propensity),
        notices=notices,
    )


def _support(exposures: TreatmentVector, propensity: Floats) -> Bools:
    """Numbers treated that never occur are impossible if those that do use up all probability.

    That can be seen only where the chance depends on the size and the number treated alone.
    """
    sample = exposures.sample
    support = np.ones((len(sample), 2, 3), dtype=bool)
    for size in np.unique(sample.treatable):
        members = sample.treatable == size
        seen = pd.Series(propensity[members]).groupby(sample.treated[members]).agg(["min", "max"])
        exchangeable = np.allclose(seen["min"], seen["max"], 1e-6, 0)
        used = comb(size, seen.index) @ seen["min"]
        if members.sum() >= _ENOUGH_CLUSTERS and exchangeable and used > 1 - 2e-7:
            for peers, own in product((size - 1, size), (0, 1)):
                occurs = np.isin(own + np.arange(peers + 1), seen.index)
                units = members[sample.cluster] & (exposures.peers == peers)
                if units.any():
                    support[units, own] = occurs[0], occurs[-1], occurs.all()
    return support
