"""The general estimand Σ_k v_k(p_k) θ_k, for any weights w(a, x) fixed in advance."""

from collections.abc import Callable, Iterable

import numpy as np

from spillover.base import limits
from spillover.base.arrays import Floats, Ints
from spillover.base.errors import InputError
from spillover.effects.cells import Cell
from spillover.effects.estimation import median_rule
from spillover.effects.policies import Weights, ratio
from spillover.effects.question import Question
from spillover.effects.terms import Inputs, Terms, make_terms

# (treatment vector (size,), cluster number) -> a weight for each unit's outcome (size,)
WeightFunction = Callable[[Ints, int], Floats]
# (share of clusters, type's label) -> that type's weight
TypeWeight = Callable[[float, str], float]


class _EnumeratedWeights:
    """One weight function, evaluated at every treatment vector of every cluster."""

    def __init__(self, cell: Cell, function: WeightFunction) -> None:
        self._cell = cell
        self._vectors = (np.arange(2**cell.size)[:, None] >> np.arange(cell.size)) & 1
        self._table = np.empty((len(cell.clusters), 2**cell.size, cell.size))
        for rows, cluster in zip(self._table, cell.clusters, strict=True):
            for row, vector in zip(rows, self._vectors, strict=True):
                values = np.asarray(function(vector.copy(), cluster), dtype=float)
                if values.shape != row.shape or not np.isfinite(values).all():
                    raise InputError(
                        f"weights must return one finite number for each of a cluster's units "
                        f"({cell.size} here), not {values!r}."
                    )
                row[:] = values

    def weighted(self, values: Floats, log_chance: Floats) -> Floats:
        observed = self._cell.observed[0] @ 2 ** np.arange(self._cell.size)
        weights = self._table[np.arange(len(values)), observed]
        return (weights * values * ratio(self._cell, -log_chance)).sum(axis=1, keepdims=True)

    def modelled(self, table: Floats) -> Floats:
        size, vectors = self._cell.size, self._vectors
        pattern = vectors * size + vectors.sum(axis=1, keepdims=True) - vectors
        if self._cell.patterns.kind == "which_peer":
            pattern = np.broadcast_to(np.arange(len(vectors))[:, None], vectors.shape)
        return np.einsum("cvj,cvj->c", self._table, table[:, np.arange(size), pattern])[:, None]


def custom_effect(
    question: Question,
    repeats: Iterable[Inputs],
    weights: WeightFunction,
    type_weight: TypeWeight,
) -> tuple[float, float]:
    """The estimate and its standard error, combined over repeats by the median rule."""
    sample = question.patterns.sample
    if not question.patterns.interference:
        raise InputError("weights over treatment vectors need an exposure other than 'none'.")
    if sample.sizes.max() > limits.ENUMERATED_CLUSTER_SIZE:
        raise InputError(
            "arbitrary weights enumerate every treatment vector, up to a limit of "
            f"{limits.ENUMERATED_CLUSTER_SIZE} units in a cluster."
        )
    functions: list[Weights] = [_EnumeratedWeights(cell, weights) for cell in question.cells]
    # Units with an outcome stand in for those without, as in the built-in averages.
    unit_weights = sample.observed * (sample.sizes / sample.total(sample.observed))[sample.cluster]
    splits = [
        _one_split(
            question, make_terms(question.cells, functions, unit_weights, inputs), type_weight
        )
        for inputs in repeats
    ]
    estimate, error = median_rule(*(np.array(part) for part in zip(*splits, strict=True)))
    return float(estimate), float(error)


def _one_split(
    question: Question, terms: list[Terms], type_weight: TypeWeight
) -> tuple[float, float]:
    sample, counts = question.patterns.sample, question.type_counts
    known = bool(question.estimand.type_shares)
    shares = question.type_weights * counts / sample.clusters

    def type_weights(at: Floats) -> Floats:
        pairs = zip(at, sample.type_labels, strict=True)
        return np.array([float(type_weight(float(share), label)) for share, label in pairs])

    weights = type_weights(shares)
    values = np.empty(sample.clusters)
    parameters = np.empty((sample.clusters, len(terms[0].per_type)))
    slopes = np.zeros((len(counts), parameters.shape[1]))
    for cell, part in zip(question.cells, terms, strict=True):
        values[cell.clusters] = part.rows[:, 0]
        parameters[cell.clusters] = part.rows[:, part.weight_column + 2 :]
        slopes[cell.type] += part.slopes[0] * weights[cell.type] / counts[cell.type]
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
    freedom = sample.clusters - (len(counts) if known else 1)
    return float(weights @ type_means), float(influence @ influence) * sample.clusters / freedom
