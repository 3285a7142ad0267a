"""A neural network with one hidden layer."""

from typing import Any

import numpy as np

from spillover.base.arrays import Bools, Floats, Ints
from spillover.learners.external import fit_quietly, predict_mean
from spillover.learners.family import Learner, Predictor


class NeuralNetwork(Learner):
    widths = np.array([3, 8])
    candidates = tuple(f"{width} hidden units" for width in widths)

    def estimator(self, width: int) -> Any:
        from sklearn.neural_network import MLPClassifier, MLPRegressor

        kind = MLPClassifier if self.task.binary else MLPRegressor
        return kind(
            hidden_layer_sizes=(width,),
            activation="tanh",
            solver="lbfgs",
            alpha=3.0,
            max_iter=50,
            random_state=self.seed,
        )

    def fit(self, rows: Ints, wanted: Bools) -> Predictor:
        inputs, target = self.inputs[rows], self.target[rows]
        fits = [fit_quietly(self.estimator(int(w)), inputs, target) for w in self.widths[wanted]]

        def predict(new: Floats) -> Floats:
            return np.column_stack([predict_mean(fit, new, self.task.binary) for fit in fits])

        return predict
