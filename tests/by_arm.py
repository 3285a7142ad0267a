"""One model for each arm, as DoubleML fits them, in the shape of a single learner."""

import numpy as np
from sklearn.base import BaseEstimator, clone


class ByArm(BaseEstimator):
    def __init__(self, learner):
        self.learner = learner

    def fit(self, x, y):
        self.arms_ = [
            clone(self.learner).fit(x[x[:, 0] == arm, 1:], y[x[:, 0] == arm]) for arm in (0, 1)
        ]
        return self

    def predict(self, x):
        values = np.empty(len(x))
        for arm, model in enumerate(self.arms_):
            if (rows := x[:, 0] == arm).any():
                values[rows] = model.predict(x[rows, 1:])
        return values
