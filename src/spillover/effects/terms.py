"""The one formula: each cluster's value under each of a policy's weights."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spillover.base.arrays import Bools, Floats
from spillover.data.fitted import Fitted
from spillover.effects.cells import Cell
from spillover.effects.policies import Weights


@dataclass(frozen=True)
class Inputs:
    """What tells the estimators apart: an outcome model or none, and normalised weights or not."""

    propensity: Fitted
    predictions: Fitted | None = None
    normalised: bool = False


def cluster_values(
    cell: Cell,
    weights: Weights,
    unit_weights: Floats,
    outcome: Floats | float,
    predictions: Floats | None,
    log_chance: Floats,
) -> Floats:
    """(clusters, width) Σ_j u_j [ w_j(A) (Y_j − g_j(A)) / e + Σ_a w_j(a) g_j(a) ]

    `unit_weights` (u), `outcome` and `log_chance` are (clusters, size); `predictions` is flat.
    """
    if predictions is None:
        return weights.weighted(unit_weights * outcome, log_chance)
    residual = outcome - cell.as_observed(predictions)
    table = unit_weights[..., None] * cell.table(predictions)
    return weights.weighted(unit_weights * residual, log_chance) + weights.modelled(table)


def row_keys(rows: Floats) -> Floats:
    """(rows,) One number for each row, by which equal rows sort together and others apart."""
    return rows @ np.cos(1 + np.arange(rows.shape[1]))


@dataclass(frozen=True, eq=False)
class Terms:
    """All that inference needs from one cell.

    `rows` has a row for each cluster, and these columns side by side:

    - `values`: the formula above;
    - if normalised, `totals`, the formula with Y = 1 and g = 0, and `masses`, with Y = g = 1;
    - the cluster's weight in the average, and a one;
    - the cluster's influence on each fitted parameter.

    `slopes` (columns of values and totals, parameters) holds the derivatives of their sums, and
    `per_type` (parameters,) says which parameters each type has for itself.
    """

    rows: Floats
    width: int
    normalised: bool
    slopes: Floats
    per_type: Bools

    @property
    def weight_column(self) -> int:
        return self.width * (3 if self.normalised else 1)

    def block(self, index: int) -> slice:
        """The columns of values (0), totals (1) or masses (2)."""
        return slice(index * self.width, (index + 1) * self.width)

    @cached_property
    def sums(self) -> Floats:
        return self.rows.sum(axis=0)

    @cached_property
    def counted(self) -> int:
        """How many clusters have a unit that counts."""
        return int(np.count_nonzero(self.rows[:, self.weight_column]))

    @cached_property
    def compact(self) -> Floats:
        """A few rows with the same cross-products as `rows`, and so the same variances."""
        tall = len(self.rows) > self.rows.shape[1]
        return np.asarray(np.linalg.qr(self.rows, mode="r")) if tall else self.rows

    def blend(self, other: "Terms", share: float) -> "Terms":
        """The mixture with `share` of `other`."""
        rows = self.rows + share * (other.rows - self.rows)
        return replace(self, rows=rows, slopes=self.slopes + share * (other.slopes - self.slopes))


def make_terms(
    cells: list[Cell], weights: list[Weights], unit_weights: Floats, inputs: Inputs
) -> list[Terms]:
    builders = [_Builder(*pair, unit_weights, inputs) for pair in zip(cells, weights, strict=True)]
    models = [
        (inputs.propensity, _Builder.design_slope),
        (inputs.predictions, _Builder.outcome_slope),
    ]
    slopes: list[list[Floats]] = [[] for _ in cells]
    influences, per_type = [], []
    for model, slope in models:
        if model is None or model.scores is None:
            continue
        influences.append(model.scores.influence)
        per_type += [model.scores.per_type] * model.scores.count
        for index in range(model.scores.count):
            gradient = model.scores.gradient(index)
            for found, builder in zip(slopes, builders, strict=True):
                found.append(slope(builder, gradient))
    return [
        builder.terms(influences, found, np.array(per_type, dtype=bool))
        for builder, found in zip(builders, slopes, strict=True)
    ]


class _Builder:
    def __init__(self, cell: Cell, weights: Weights, unit_weights: Floats, inputs: Inputs) -> None:
        self.cell, self.weights, self.normalised = cell, weights, inputs.normalised
        self.unit_weights = unit_weights[cell.members]
        # A unit with no outcome has no weight.
        self.outcome = np.where(
            self.unit_weights > 0, cell.patterns.sample.outcome[cell.members], 0
        )
        self.predictions = inputs.predictions.values if inputs.predictions else None
        self.log_chance = inputs.propensity.values[cell.members]

    def values(self, outcome: Floats | float, predictions: Floats | None) -> Floats:
        return cluster_values(
            self.cell, self.weights, self.unit_weights, outcome, predictions, self.log_chance
        )

    def design_slope(self, gradient: Floats) -> Floats:
        """1/e changes by −(d log e)/e, and only the residual is divided by e."""
        change, residual = -gradient[self.cell.members], self.outcome
        if self.predictions is not None:
            residual = residual - self.cell.as_observed(self.predictions)
        numerators = [residual * change, change] if self.normalised else [residual * change]
        return np.concatenate([self.values(part, None).sum(axis=0) for part in numerators])

    def outcome_slope(self, gradient: Floats) -> Floats:
        """The formula is linear in g."""
        return self.values(0.0, gradient).sum(axis=0)

    def terms(self, influences: list[Floats], slopes: list[Floats], per_type: Bools) -> Terms:
        blocks = [self.values(self.outcome, self.predictions)]
        if self.normalised:
            patterns = self.cell.possible[0].shape[1]
            constant = np.broadcast_to(
                self.unit_weights[..., None], (*self.outcome.shape, patterns)
            )
            blocks += [self.values(1.0, None), self.weights.modelled(constant)]
        weight, width = self.unit_weights.sum(axis=1), blocks[0].shape[1]
        own = [influence[self.cell.clusters] for influence in influences]
        rows = np.column_stack([*blocks, weight, np.ones(len(weight)), *own])
        matrix = np.reshape(slopes, (len(slopes), width * (1 + self.normalised))).T
        return Terms(rows, width, self.normalised, matrix, per_type)
