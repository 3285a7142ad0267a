"""The general estimand Σ_k v_k(p_k) θ_k, for any weights w(a, x) fixed in advance."""

from collections.abc import Callable, Iterable

import numpy as np

from spillover.base import limits
from spillover.base.arrays import Bools, Floats, Ints
from spillover.base.errors import InputError
from spillover.estimators.estimand import Estimand
from spillover.estimators.formula import ClusterSums, Inputs, cluster_sums
from spillover.exposures.cells import Cell
from spillover.exposures.which_peer import WhichPeer
from spillover.inference.estimation import median_rule
from spillover.nuisance.fitted import EVERY
from spillover.policies.weights import Entries, Weights

# (treatment vector (size,), cluster number) -> a weight for each unit's outcome (size,)
WeightFunction = Callable[[Ints, int], Floats]
# (share of clusters, type's label) -> that type's weight
TypeWeight = Callable[[float, str], float]


class _EnumeratedWeights(Weights):
    """One weight function, evaluated at every treatment vector of every cluster."""

    def __init__(self, cell: Cell, function: WeightFunction) -> None:
        size, places = len(cell.units) // len(cell.clusters), np.arange(len(cell.units))
        super().__init__(cell, Entries(places, 0 * places, 0.0 * places), np.ones((4, 1, 1)))
        self._vectors = (np.arange(2**size)[:, None] >> np.arange(size)) & 1
        self._table = np.empty((len(cell.clusters), 2**size, size))
        for rows, cluster in zip(self._table, cell.clusters, strict=True):
            for row, vector in zip(rows, self._vectors, strict=True):
                values = np.asarray(function(vector.copy(), cluster), dtype=float)
                if values.shape != row.shape or not np.isfinite(values).all():
                    raise InputError(
                        f"weights must return one finite number for each of a cluster's units "
                        f"({size} here), not {values!r}."
                    )
                row[:] = values

    def ratios(self, log_propensity: Floats) -> Floats:
        own = self.cell.exposures.sample.treatment[self.units].reshape(len(self._table), -1)
        observed = self._table[np.arange(len(own)), own @ 2 ** np.arange(own.shape[1])]
        return observed.ravel() * super().ratios(log_propensity)

    def modelled(self, flat: Floats | None, unit_weights: Floats) -> Floats:
        assert flat is not None
        exposures, vectors = self.cell.exposures, self._vectors
        numbers = vectors * vectors.shape[1] + vectors.sum(axis=1, keepdims=True) - vectors
        if isinstance(exposures, WhichPeer):
            numbers = np.arange(len(vectors))[:, None]
        units = self.units.reshape(len(self._table), 1, -1)
        values = flat[exposures.starts[units] + numbers] * unit_weights[units]
        return np.einsum("cvj,cvj->c", self._table, values)[:, None]


def custom_effect(
    estimand: Estimand,
    support: Bools | None,
    repeats: Iterable[Inputs],
    weights: WeightFunction,
    type_weight: TypeWeight,
) -> tuple[float, float]:
    """The estimate and its standard error, combined over repeats by the median rule."""
    sample = estimand.sample
    if estimand.exposures.weights != "vector" or sample.has_eligibility:
        raise InputError(
            "custom_effect puts weights on whole treatment vectors, so it cannot be used with "
            "'exposure: none', exposure.weights: count, exposure.links, the arms design or "
            "sample.eligible."
        )
    if sample.is_weighted or sample.models_attrition:
        raise InputError("custom_effect cannot be used with data.weights or sample.attrition.")
    ruled_out = support is not None and not support[..., EVERY].all()
    if ruled_out or estimand.exposures.never_seen() is not None:
        raise InputError(
            "design: positivity fails. This estimand needs every treatment vector, and some "
            "cannot arise in this study."
        )
    if sample.sizes.max() > limits.ENUMERATED_CLUSTER_SIZE:
        raise InputError(
            "arbitrary weights enumerate every treatment vector, up to a limit of "
            f"{limits.ENUMERATED_CLUSTER_SIZE} units in a cluster."
        )
    functions: list[Weights] = [_EnumeratedWeights(cell, weights) for cell in estimand.cells]
    # Units with an outcome stand in for those without, as in the built-in averages.
    unit_weights = sample.observed * (sample.sizes / sample.total(sample.observed))[sample.cluster]
    splits = [
        _one_split(estimand, cluster_sums(functions, unit_weights, inputs), type_weight)
        for inputs in repeats
    ]
    estimate, error = median_rule(*(np.array(part) for part in zip(*splits, strict=True)))
    return float(estimate), float(error)


def _one_split(
    estimand: Estimand, terms: list[ClusterSums], type_weight: TypeWeight
) -> tuple[float, float]:
    sample, counts = estimand.sample, estimand.type_counts
    known = bool(estimand.settings.type_shares)
    shares = estimand.type_weights * counts / sample.clusters

    def type_weights(at: Floats) -> Floats:
        pairs = zip(at, sample.type_labels, strict=True)
        return np.array([float(type_weight(float(share), label)) for share, label in pairs])

    weights = type_weights(shares)
    values = np.empty(sample.clusters)
    parameters = np.empty((sample.clusters, len(terms[0].per_type)))
    slopes = np.zeros((len(counts), parameters.shape[1]))
    for cell, part in zip(estimand.cells, terms, strict=True):
        values[cell.clusters] = part.rows[:, 0]
        parameters[cell.clusters] = part.rows[:, part.weight_column + 2 :]
        slopes[cell.type] += part.slopes[:, 0] * weights[cell.type] / counts[cell.type]
    code = sample.cluster_type
    type_means = np.bincount(code, values) / counts
    influence = (weights / counts)[code] * (values - type_means[code])
    influence += (np.where(terms[0].per_type, slopes, slopes.sum(axis=0))[code] * parameters).sum(
        axis=1
    )
    if not known:
        step = 1e-5 * shares
        derivative = (type_weights(shares + step) - type_weights(shares - step)) / (2 * step)
        moved = derivative * type_means
        influence += (moved[code] - shares @ moved) / sample.clusters
    if not np.isfinite(influence).all():
        raise InputError("type_weight must be finite and differentiable at each type's share.")
    df = sample.clusters - (len(counts) if known else 1)
    return float(weights @ type_means), float(influence @ influence) * sample.clusters / df
