"""The super learner: the convex combination of candidates with the least out-of-fold error."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import nnls

from spillover.base.arrays import Bools, Floats, Ints
from spillover.base.errors import InputError
from spillover.base.streams import integer_seed, stream
from spillover.data.sample.folds import deal
from spillover.learners.catalogue import makers
from spillover.learners.family import Learner, Predictor, Task
from spillover.learners.loading import libraries_of, load_failure
from spillover.learners.matrix import varies

INNER_FOLDS = 5


class Preparation:
    """Fills gaps with training means, flags them, and drops columns constant in training."""

    def __init__(self, features: Floats) -> None:
        gaps = np.isnan(features)
        self._means = np.nansum(features, axis=0) / np.maximum((~gaps).sum(axis=0), 1)
        # Peers' summaries are all missing together in one-person clusters: one flag is enough.
        patterns = {gaps[:, at].tobytes(): at for at in np.flatnonzero(gaps.any(axis=0))}
        self._flagged = list(patterns.values())
        self._kept = varies(self._complete(features))
        self._kept[0] = True

    def _complete(self, features: Floats) -> Floats:
        gaps = np.isnan(features)
        return np.hstack([np.where(gaps, self._means, features), gaps[:, self._flagged]])

    def __call__(self, features: Floats) -> Floats:
        return np.ascontiguousarray(self._complete(features)[:, self._kept])


@dataclass
class _Member:
    name: str
    family: Learner
    weights: Floats
    out_of_fold: Floats | None = None
    predictor: Predictor | None = None
    failure: str = ""
    inner: list[Predictor] = field(default_factory=list)
    errors: Floats = field(default_factory=lambda: np.full(1, np.nan))

    def predictions(self, predictor: Predictor, inputs: Floats) -> Floats:
        family = self.family
        values = family.centre + family.spread * predictor(inputs)
        if not np.isfinite(values).all():
            raise FloatingPointError("its predictions are not finite")
        return np.clip(values, family.task.target.min(), family.task.target.max())

    def cross_validate(self, folds: Ints) -> None:
        everyone = np.ones(len(self.weights), dtype=bool)
        values = np.empty((len(folds), len(everyone)))
        for fold in range(folds.max() + 1):
            predictor = self.family.fit(np.flatnonzero(folds != fold), everyone)
            self.inner.append(predictor)
            values[folds == fold] = self.predictions(predictor, self.family.inputs[folds == fold])
        self.out_of_fold = values
        self.errors = ((values - self.family.task.target[:, None]) ** 2).mean(axis=0)

    def fail(self, error: Exception) -> None:
        self.failure = f"{type(error).__name__}: {error}".splitlines()[0][:200]
        self.weights[:] = 0


class Ensemble:
    """Fitted on construction. `clusters` and `strata` (rows,) shape the inner folds.

    With `stack` false, the best single candidate is used, and the mean is not added. A `cautious`
    stack falls back towards the mean, as far as the clusters leave its gain in doubt.
    """

    def __init__(
        self,
        features: Floats,
        target: Floats,
        *,
        clusters: Ints,
        strata: Ints,
        learners: Sequence[Any],
        stack: bool,
        has_treatment: bool,
        seed: int,
        cautious: bool = False,
    ) -> None:
        self._prepare = Preparation(features)
        self._task = Task(self._prepare(features), target, has_treatment)
        self._stack = stack
        _, firsts, codes = np.unique(clusters, return_index=True, return_inverse=True)
        self._clusters = codes if cautious and stack else None
        self.inner_folds = deal(strata[firsts], INNER_FOLDS, stream(seed, "inner folds"))[codes]
        if len(firsts) < 2 or np.ptp(target) == 0:
            learners = ["mean"]
        self._members = []
        for name, make in makers(["mean", *learners] if stack else learners).items():
            family = make(self._task, integer_seed(seed, name))
            failure = "".join(map(load_failure, libraries_of([name])))
            weights = np.zeros(len(family.candidates))
            self._members.append(_Member(name, family, weights, failure=failure))
        if sum(len(member.weights) for member in self._members) > 1:
            for member in self._members:
                try:
                    if not member.failure:
                        member.cross_validate(self.inner_folds)
                except Exception as error:  # Any learner may fail, in any way.
                    member.fail(error)
        self._choose()

    def _choose(self) -> None:
        """Set the weights and refit those that have any; start again if one of them fails."""
        while working := [member for member in self._members if not member.failure]:
            weights = np.ones(1)
            if working[0].out_of_fold is not None:
                table = np.hstack([m.out_of_fold for m in working if m.out_of_fold is not None])
                errors = table - self._task.target[:, None]
                best = np.arange(table.shape[1]) == np.argmin((errors**2).sum(axis=0))
                weights = convex_weights(errors) if self._stack else best.astype(float)
                if self._clusters is not None:
                    weights = _shrunk(weights, errors, self._clusters)
            rows = np.arange(len(self._task.target))
            for member in working:
                member.weights, weights = np.split(weights, [len(member.weights)])
                wanted: Bools = member.weights > 0
                try:
                    member.predictor = member.family.fit(rows, wanted) if wanted.any() else None
                except Exception as error:
                    member.fail(error)
                    break
            else:
                return
        reasons = "; ".join(f"{member.name}: {member.failure}" for member in self._members)
        raise InputError(f"crossfit.learners: every learner failed ({reasons}). Choose others.")

    def predict(self, features: Floats) -> Floats:
        prepared = self._prepare(features)
        total = np.zeros(len(prepared))
        for member in self._members:
            if member.predictor is None or member.failure:
                continue
            try:
                values = member.predictions(member.predictor, member.family.encode(prepared))
            except Exception as error:
                member.fail(error)
                self._choose()
                return self.predict(features)
            total += values @ member.weights[member.weights > 0]
        return np.clip(total, self._task.target.min(), self._task.target.max())

    def predict_out_of_fold(self, features: Floats) -> Floats:
        """For the training rows, perhaps with other `features`, by the fits that left each out."""
        prepared, total = self._prepare(features), np.zeros(len(features))
        used = [member for member in self._members if member.weights.any()]
        if not used[0].inner:
            return self.predict(features)
        for member in used:
            inputs = member.family.encode(prepared)
            for fold, predictor in enumerate(member.inner):
                rows = self.inner_folds == fold
                total[rows] += member.predictions(predictor, inputs[rows]) @ member.weights
        return total

    def records(self) -> list[dict[str, Any]]:
        """Each candidate's weight, out-of-fold mean squared error, and failure if any."""
        return [
            {
                "learner": member.name,
                "candidate": candidate,
                "weight": weight,
                "out_of_fold_error": error,
                "failure": member.failure,
            }
            for member in self._members
            for candidate, weight, error in zip(
                member.family.candidates,
                member.weights,
                np.broadcast_to(member.errors, len(member.weights)),
                strict=True,
            )
        ]


def convex_weights(errors: Floats) -> Floats:
    """The weights, non-negative and summing to 1, that minimise |errors @ weights|.

    The objective is homogeneous, so a soft constraint on the sum changes only the solution's scale.
    """
    triangle = np.asarray(np.linalg.qr(errors, mode="r"))
    system = np.vstack([triangle / (np.abs(triangle).max() or 1.0), np.ones(errors.shape[1])])
    weights = nnls(system, np.r_[np.zeros(len(triangle)), 1.0], maxiter=100 * len(system))[0]
    return weights / weights.sum()


def _shrunk(weights: Floats, errors: Floats, clusters: Ints) -> Floats:
    """`weights` moved towards the first candidate, the mean: all the way unless t exceeds 2.

    t tests, over clusters, that the stack's departures from the mean follow the target's. Among a
    few clusters, some candidate always gains by luck, and adds variance to the estimate.
    """
    gains = np.bincount(clusters, errors[:, 0] * (errors[:, 0] - errors @ weights))
    signal, noise = max(gains.mean(), 0.0) ** 2, 4 * gains.var(ddof=1) / len(gains)
    trust = 1 - noise / signal if signal > noise else 0.0
    return trust * weights + (1 - trust) * (np.arange(len(weights)) == 0)
