"""A cluster draws a saturation, then its units are treated independently at that rate."""

import numpy as np
from scipy.special import logsumexp, xlog1py, xlogy

from spillover.base.errors import InputError, listing
from spillover.data.records import Records
from spillover.data.sample import Sample
from spillover.designs.assignment import Assignment, support_table
from spillover.study.designs import TwoStage


def assign(design: TwoStage, sample: Sample, records: Records) -> Assignment:
    shares = np.array(design.shares) / sum(design.shares)
    rates, shares = np.array(design.saturations)[shares > 0], shares[shares > 0]
    sizes, treated = sample.sizes[:, None], sample.treated[:, None]
    given_rate = xlogy(treated, rates) + xlog1py(sizes - treated, -rates)
    if (impossible := np.isinf(given_rate).all(axis=1)).any():
        raise InputError(
            "design.saturations: the treatments in cluster "
            f"{listing(sample.cluster_ids(impossible))} cannot arise from these saturations. "
            "Correct the design or the data."
        )
    mean, square = shares @ rates, shares @ rates**2
    variance = sample.sizes * (mean - square) + sample.sizes**2 * (square - mean**2)
    support = None
    if not np.any((rates > 0) & (rates < 1)):
        none, everyone, alone = bool(0 in rates), bool(1 in rates), sample.sizes == 1
        support = support_table(
            sample, none, alone & everyone, alone & none, everyone, alone & none & everyone
        )
    log_chance = logsumexp(given_rate + np.log(shares), axis=1)
    return Assignment(log_chance, np.full(len(sample), mean), variance, support)
