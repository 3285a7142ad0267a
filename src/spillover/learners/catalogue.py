"""The built-in learners, by their names in a study file."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from spillover.learners import linear, splines, trees
from spillover.learners.external import External
from spillover.learners.family import Learner, Mean, Task
from spillover.learners.kernel import Kernel
from spillover.learners.mars import Mars
from spillover.learners.network import NeuralNetwork

Maker = Callable[[Task, int], Learner]
FAMILIES: dict[str, Maker] = {
    "mean": Mean,
    "linear": linear.Linear,
    "lasso": linear.Lasso,
    "elastic_net": linear.ElasticNet,
    "ridge": linear.Ridge,
    "mars": Mars,
    "polynomial_splines": splines.PolynomialSplines,
    "additive": splines.Additive,
    "xgboost": trees.XGBoost,
    "lightgbm": trees.LightGBM,
    "random_forest": trees.RandomForest,
    "neural_network": NeuralNetwork,
    "kernel": Kernel,
}


def makers(learners: Sequence[Any]) -> dict[str, Maker]:
    found: dict[str, Maker] = {}
    for learner in learners:
        if isinstance(learner, str):
            found[learner] = FAMILIES[learner]
        else:
            name = type(learner).__name__
            name = f"{name} {len(found) + 1}" if name in found else name
            found[name] = partial(External, estimator=learner)
    return found
