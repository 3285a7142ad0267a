"""A log-linear model of each cluster's number treated: P(T = t) ∝ exp(offset + Σ β term)."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spillover.base.arrays import Bools, Floats, Ints

# A term is kept if its score test is over this, which is two standard errors.
_ENTRY = 4.0
# A slight ridge gives the fit a maximum where terms coincide, or predict some counts perfectly.
_RIDGE = 1e-3
_ITERATIONS = 50


class CountFit(NamedTuple):
    """`log_propensity` (rows,) is log P(T = t), and `coefficients` has those of the terms used."""

    coefficients: dict[str, float]
    log_propensity: Floats
    deviance: float


class CountRegression:
    """There is a row for each count from 0 to each cluster's size, cluster by cluster.

    `offset` and each of `terms` are (rows,). `sizes` and `treated` are (clusters,).
    """

    def __init__(
        self, sizes: Ints, treated: Ints, offset: Floats, terms: Mapping[str, Floats]
    ) -> None:
        self._lengths, self._offset, self._names = sizes + 1, offset, list(terms)
        self._starts = np.cumsum(self._lengths) - self._lengths
        self._seen = self._starts + treated
        self._matrix = np.array(list(terms.values()), dtype=float)
        # Only differences within a cluster matter, and on this scale one ridge suits every term.
        probability = np.exp(self._normalised(offset))
        self._matrix -= np.repeat(self._means(self._matrix, probability), self._lengths, axis=1)
        spread = np.sqrt(self._matrix**2 @ probability / len(sizes))
        self._spread = np.where(spread > 1e-8, spread, np.inf)
        self._matrix /= self._spread[:, None]

    def _means(self, matrix: Floats, probability: Floats) -> Floats:
        return np.add.reduceat(matrix * probability, self._starts, axis=1)

    def _normalised(self, logs: Floats) -> Floats:
        logs = logs - np.repeat(np.maximum.reduceat(logs, self._starts), self._lengths)
        return logs - np.repeat(np.log(np.add.reduceat(np.exp(logs), self._starts)), self._lengths)

    def _derivatives(self, matrix: Floats, log_propensity: Floats) -> tuple[Floats, Floats]:
        """The score (terms,), and the information (terms, terms) with its ridge."""
        probability = np.exp(log_propensity)
        means = self._means(matrix, probability)
        information = (matrix * probability) @ matrix.T - means @ means.T
        score = (matrix[:, self._seen] - means).sum(axis=1)
        return score, information + _RIDGE * np.eye(len(matrix))

    def _maximise(self, used: list[int], offset: Floats, start: Floats) -> tuple[Floats, Floats]:
        """The coefficients and log chances, by Newton's method on a concave objective."""
        matrix = self._matrix[used]

        def at(values: Floats) -> tuple[Floats, float]:
            logs = self._normalised(offset + values @ matrix)
            return logs, logs[self._seen].sum() - _RIDGE * values @ values / 2

        values, (logs, height) = start, at(start)
        for _ in range(_ITERATIONS):
            score, information = self._derivatives(matrix, logs)
            score -= _RIDGE * values
            step = np.linalg.solve(information, score)
            if step @ score < 1e-8:
                break
            for length in 0.5 ** np.arange(40):
                trial, higher = at(values + length * step)
                if higher > height:
                    values, logs, height = values + length * step, trial, higher
                    break
            else:
                break
        return values, logs

    def fit(
        self, names: Sequence[str], optional: Sequence[str] = (), allowed: Bools | None = None
    ) -> CountFit:
        """With the terms in `names`, and those of `optional` that enter by forward selection.

        Only the rows that are `allowed` have any chance.
        """
        offset = self._offset if allowed is None else np.where(allowed, self._offset, -np.inf)
        used = [self._names.index(name) for name in names]
        waiting = [self._names.index(name) for name in optional if name not in names]
        values, logs = self._maximise(used, offset, np.zeros(len(used)))
        while waiting:
            score, information = self._derivatives(self._matrix, logs)
            shared = information[np.ix_(used, waiting)]
            explained = np.linalg.solve(information[np.ix_(used, used)], shared)
            variance = np.diag(information)[waiting] - (shared * explained).sum(axis=0)
            # A rare count that one cluster had would otherwise pass on a variance near zero.
            tests = (score[waiting] - score[used] @ explained) ** 2 / (variance + 0.1)
            if tests.max() <= _ENTRY:
                break
            # Terms that coincide tie but for rounding, which must not choose between them.
            used.append(waiting.pop(int(np.argmax(tests >= tests.max() * (1 - 1e-6)))))
            values, logs = self._maximise(used, offset, np.append(values, 0.0))
        found = {self._names[k]: b / self._spread[k] for k, b in zip(used, values, strict=True)}
        return CountFit(found, logs, -2 * logs[self._seen].sum())
