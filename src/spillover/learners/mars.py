"""Multivariate adaptive regression splines (Friedman, 1991), with products of up to two hinges.

No maintained Python package offers the method. A forward pass adds the mirrored pair of hinges
that most reduces the squared error; a backward pass prunes by generalised cross-validation. For a
binary target, the chosen terms enter a logistic model.
"""

from functools import cached_property

import numpy as np

from spillover.base.arrays import Bools, Floats, Ints
from spillover.learners.family import Learner, Predictor
from spillover.learners.linear import JITTER, least_squares

_KNOTS = 7
_SEARCH_ROWS = 3000
_FEWEST_ROWS = 8
_NEGLIGIBLE = 1e-8
# A term is a product of hinges, each given by its column in `Mars.hinges`.
Term = tuple[int, ...]


class Mars(Learner):
    knot_costs = np.array([3.0, 8.0])
    candidates = tuple(f"knot cost {cost:g}" for cost in knot_costs)

    @cached_property
    def _knots(self) -> tuple[Ints, Floats, Floats]:
        """Each hinge's feature, knot and direction: all rising ones, then their mirror images."""
        features, knots = [], []
        levels = np.arange(_KNOTS + 1) / (_KNOTS + 1)
        for index, column in enumerate(self.inputs.T):
            # A knot at the minimum gives a straight line.
            found = np.unique(np.quantile(column, levels, method="lower").round(9))
            found = found[found < column.max() - 1e-6]
            features += [index] * len(found)
            knots += list(found)
        directions = np.repeat([1.0, -1.0], len(knots))
        return np.array(features * 2, dtype=np.int64), np.array(knots * 2), directions

    def hinges(self, inputs: Floats, which: Ints) -> Floats:
        features, knots, directions = self._knots
        values = directions[which] * (inputs[:, features[which]] - knots[which])
        return np.where(values > _NEGLIGIBLE, values, 0.0)

    def evaluate(self, inputs: Floats, terms: list[Term]) -> Floats:
        used = np.unique([hinge for term in terms for hinge in term]).astype(np.int64)
        values = dict(zip(used, np.asfortranarray(self.hinges(inputs, used)).T, strict=True))
        columns = np.ones((len(inputs), len(terms)), order="F")
        for column, term in zip(columns.T, terms, strict=True):
            for hinge in term:
                column *= values[hinge]
        return columns

    def fit(self, rows: Ints, wanted: Bools) -> Predictor:
        # Terms are proposed from a subsample, then pruned and fitted on every row.
        searched = rows
        if len(rows) > _SEARCH_ROWS:
            searched = np.random.default_rng(self.seed).choice(rows, _SEARCH_ROWS, replace=False)
        hinges = self.hinges(self.inputs[searched], np.arange(len(self._knots[0])))
        most_terms = int(np.clip(np.sqrt(len(searched)) / 1.5, 4, 30))
        terms = _forward(hinges, self._knots[0], self.target[searched], most_terms)
        columns, target = self.evaluate(self.inputs[rows], terms), self.target[rows]
        chosen = _backward(columns, target, self.knot_costs[wanted])
        fits = [least_squares(columns[:, kept], target, self.task.binary) for kept in chosen]
        used = np.unique(np.concatenate(chosen))

        def predict(new: Floats) -> Floats:
            values = self.evaluate(new, [terms[index] for index in used])
            parts = zip(fits, chosen, strict=True)
            return np.hstack([fit(values[:, np.searchsorted(used, kept)]) for fit, kept in parts])

        return predict


def _forward(hinges: Floats, features: Ints, target: Floats, most_terms: int) -> list[Term]:
    """Greedy selection.

    For every candidate (parent, hinge), the arrays below track its part orthogonal to the terms so
    far: `norm` its squared length, `fit` its product with the residual, and `cross` its product
    with its mirror image's. A new term updates them all with one matrix product.
    """
    rows, count = hinges.shape
    half = count // 2
    squares, active = hinges**2, (hinges > 0).astype(np.float32)
    basis = np.full((rows, 1), rows**-0.5)
    residual = target - target.mean()
    total = residual @ residual
    parents: list[Term] = []
    parent_columns = np.empty((rows, 0))
    norm, fit, floor, cross = (np.empty((0, width)) for width in (count, count, count, half))
    pending: list[tuple[Term, Floats]] = [((), np.ones(rows))]
    terms: list[Term] = []
    while count and len(terms) < most_terms:
        for parent, column in pending:
            products = (np.column_stack([residual, basis]) * column[:, None]).T @ hinges
            raw = column**2 @ squares
            support = (column > 0).astype(np.float32) @ active
            barred = (support < _FEWEST_ROWS) | np.isin(features, features[list(parent)])
            inner = products[1:]
            parents.append(parent)
            parent_columns = np.column_stack([parent_columns, column])
            norm = np.vstack([norm, raw - (inner**2).sum(axis=0)])
            fit = np.vstack([fit, products[0]])
            floor = np.vstack([floor, np.where(barred, np.inf, 1e-6 * raw)])
            cross = np.vstack([cross, -(inner[:, :half] * inner[:, half:]).sum(axis=0)])
        pending = []
        gains = _pair_gains(norm, fit, cross, floor)
        # Equivalent candidates tie but for rounding; always take the first of them.
        best = int(np.argmax(gains >= gains.max() * (1 - 1e-7)))
        at, knot = divmod(best, half)
        if gains[at, knot] <= 1e-4 * total:
            break
        for hinge in (knot, knot + half):
            if norm[at, hinge] <= floor[at, hinge]:
                continue
            column = parent_columns[:, at] * hinges[:, hinge]
            direction = column - basis @ (basis.T @ column)
            direction /= np.linalg.norm(direction)
            basis = np.column_stack([basis, direction])
            explained = direction @ residual
            residual = residual - explained * direction
            inner = (parent_columns * direction[:, None]).T @ hinges
            norm -= inner**2
            fit -= explained * inner
            cross -= inner[:, :half] * inner[:, half:]
            terms.append((*parents[at], hinge))
            if not parents[at]:
                pending.append((terms[-1], column))
    return terms


def _pair_gains(norm: Floats, fit: Floats, cross: Floats, floor: Floats) -> Floats:
    """(parents, knots) The fall in squared error from adding a hinge and then its mirror image."""
    half = cross.shape[1]
    rising = np.where(norm[:, :half] > floor[:, :half], norm[:, :half], np.inf)
    falling = norm[:, half:] - cross**2 / rising
    falling = np.where(falling > floor[:, half:], falling, np.inf)
    left = fit[:, half:] - cross * fit[:, :half] / rising
    return fit[:, :half] ** 2 / rising + left**2 / falling


def _backward(columns: Floats, target: Floats, knot_costs: Floats) -> list[Ints]:
    """For each cost, the subset along the elimination path with the least GCV error."""
    rows = len(target)
    centred, target = columns - columns.mean(axis=0), target - target.mean()
    moments = centred.T @ target
    inverse = np.linalg.inv(centred.T @ centred + JITTER * np.eye(len(moments)))
    kept = np.arange(len(moments))
    subsets, errors = [], []
    while True:
        coefficients = inverse @ moments[kept]
        subsets.append(kept)
        errors.append(max(target @ target - coefficients @ moments[kept], 0.0))
        if not len(kept):
            break
        weakest = np.argmin(coefficients**2 / np.diag(inverse))
        inverse = inverse - np.outer(inverse[weakest], inverse[weakest]) / inverse[weakest, weakest]
        others = np.arange(len(kept)) != weakest
        inverse, kept = inverse[others][:, others], kept[others]
    sizes = np.array([len(subset) for subset in subsets])
    chosen = []
    for cost in knot_costs:
        df = np.maximum(1 - (1 + sizes + cost * sizes / 2) / rows, 1e-9)
        chosen.append(subsets[np.argmin(np.array(errors) / df**2)])
    return chosen
