"""Any object with `fit` and `predict` as a learner."""

import warnings
from typing import Any

import numpy as np

from spillover.base.arrays import Bools, Floats, Ints
from spillover.learners.family import Learner, Predictor, Task


def fit_quietly(estimator: Any, inputs: Floats, target: Floats) -> Any:
    """A learner is judged by its out-of-fold error, not by whether it says it converged."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        estimator.fit(inputs, target)
    return estimator


def predict_mean(estimator: Any, inputs: Floats, binary: bool) -> Floats:
    if not (binary and hasattr(estimator, "predict_proba")):
        return np.asarray(estimator.predict(inputs), dtype=np.float64).reshape(len(inputs))
    classes = np.asarray(getattr(estimator, "classes_", (0, 1)), dtype=np.float64)
    return np.asarray(estimator.predict_proba(inputs))[:, : len(classes)] @ classes


class External(Learner):
    """The user's estimator sees features and target in their own units."""

    def __init__(self, task: Task, seed: int, estimator: Any) -> None:
        super().__init__(task, seed)
        self.estimator = estimator
        self.centre, self.spread, self.inputs = 0.0, 1.0, task.features

    def encode(self, features: Floats) -> Floats:
        return features

    def fit(self, rows: Ints, wanted: Bools) -> Predictor:
        from sklearn.base import clone

        fresh = clone(self.estimator, safe=False)
        if hasattr(fresh, "get_params"):
            unseeded = [
                key
                for key, value in fresh.get_params().items()
                if key.split("__")[-1] == "random_state" and value is None
            ]
            if unseeded:
                fresh.set_params(**dict.fromkeys(unseeded, self.seed))
        fit_quietly(fresh, self.inputs[rows], self.target[rows])
        return lambda new: predict_mean(fresh, new, self.task.binary)[:, None]
