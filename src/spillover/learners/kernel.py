"""The paper's Nadaraya–Watson regression for mixed data.

Units are compared only with those of the same own treatment. Continuous columns have a Gaussian
kernel; each two-valued column that differs multiplies the weight by the discrete bandwidth. Every
pair of bandwidths is a candidate, so the inner folds, which hold whole clusters, choose among them.
"""

from functools import cached_property
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from spillover.base.arrays import Bools, Floats, Ints
from spillover.learners.family import Learner, Predictor

_PAIRS_AT_ONCE = 500_000


class Kernel(Learner):
    multiples = tuple(product((0.35, 0.7, 1.4, 2.8), (0.1, 1.0, 5.0)))
    candidates = tuple(f"bandwidths x{smooth:g}, x{discrete:g}" for smooth, discrete in multiples)

    @cached_property
    def _discrete(self) -> Bools:
        return np.array([len(np.unique(column.round(9))) <= 2 for column in self.inputs.T])

    def bandwidths(self, rows: int) -> Floats:
        """(candidates, 2) Multiples of the rates n^(-1/(4+p)) and n^(-2/(4+p))."""
        rate = rows ** (-1 / (4 + (~self._discrete).sum()))
        return np.minimum(np.array(self.multiples) * [rate, rate**2], [np.inf, 1.0])

    def fit(self, rows: Ints, wanted: Bools) -> Predictor:
        inputs, target = self.inputs[rows], self.target[rows]
        bandwidths, discrete = self.bandwidths(len(rows))[wanted], self._discrete
        chunk = max(1, _PAIRS_AT_ONCE // len(rows))

        def smooth(new: Floats, peers: Bools) -> Floats:
            known = inputs[peers]
            distance = cdist(new[:, ~discrete], known[:, ~discrete], "sqeuclidean")
            # Standardised, a two-valued column's values have opposite signs.
            unlike = cdist(new[:, discrete] > 0, known[:, discrete] > 0, "cityblock")
            means = np.empty((len(new), len(bandwidths)))
            for index, (continuous, categorical) in enumerate(bandwidths):
                log_weight = unlike * np.log(categorical) - distance / (2 * continuous**2)
                weight = np.exp(log_weight - log_weight.max(axis=1, keepdims=True))
                means[:, index] = weight @ target[peers] / weight.sum(axis=1)
            return means

        def arm(values: Floats) -> Bools:
            return (values[:, 0] > 0) & self.task.has_treatment

        def predict(new: Floats) -> Floats:
            means = np.empty((len(new), len(bandwidths)))
            for treated in np.unique(arm(new)):
                peers, queries = arm(inputs) == treated, np.flatnonzero(arm(new) == treated)
                if not peers.any():
                    raise ValueError("no training unit has this treatment")
                for start in range(0, len(queries), chunk):
                    part = queries[start : start + chunk]
                    means[part] = smooth(new[part], peers)
            return means

        return predict
