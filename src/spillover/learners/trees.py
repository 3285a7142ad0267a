"""Gradient boosting by XGBoost and LightGBM, and a random forest. Each uses one thread."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit

from spillover.base.arrays import Bools, Floats, Ints
from spillover.learners.family import Learner, Predictor


class _Booster(Learner):
    """One run of boosting serves every candidate: each is a stage along the way."""

    stages = np.array([5, 20, 60])
    candidates = tuple(f"{stage} trees" for stage in stages)
    learning_rate = 0.15

    def leaf_rows(self) -> int:
        return int(np.clip(len(self.target) // 20, 3, 30))


class LightGBM(_Booster):
    def settings(self) -> dict[str, Any]:
        return {
            "objective": "binary" if self.task.binary else "regression",
            "learning_rate": self.learning_rate,
            "num_leaves": int(np.clip(np.sqrt(len(self.target)) / 12, 4, 24)),
            "min_data_in_leaf": self.leaf_rows(),
            "lambda_l2": 1.0,
            "max_bin": 63,
            "feature_pre_filter": False,
            "force_col_wise": True,
            "deterministic": True,
            "num_threads": 1,
            "seed": self.seed,
            "verbosity": -1,
        }

    @cached_property
    def _binned(self) -> Any:
        import lightgbm

        return lightgbm.Dataset(self.inputs, self.target, params=self.settings()).construct()

    def fit(self, rows: Ints, wanted: Bools) -> Predictor:
        import lightgbm

        booster = lightgbm.Booster(self.settings(), self._binned.subset(rows.tolist()))
        for _ in range(self.stages[wanted].max()):
            if booster.update():
                break
        grown = booster.current_iteration()

        ends = [int(stage) for stage in self.stages[wanted]]
        link = expit if self.task.binary else np.asarray

        def predict(new: Floats) -> Floats:
            margins = np.zeros((len(new), len(ends)))
            for index, (start, end) in enumerate(pairwise([0, *ends])):
                if start < grown:
                    margins[:, index] = booster.predict(
                        new, start, end - start, raw_score=True, num_threads=1
                    )
            return link(margins.cumsum(axis=1))

        return predict


class XGBoost(_Booster):
    def settings(self) -> dict[str, Any]:
        return {
            "objective": "binary:logistic" if self.task.binary else "reg:squarederror",
            "learning_rate": self.learning_rate,
            "max_depth": 3,
            "min_child_weight": self.leaf_rows() * (self.target.var() if self.task.binary else 1),
            "subsample": 0.8,
            "max_bin": 64,
            "nthread": 1,
            "seed": self.seed,
            "verbosity": 0,
        }

    def fit(self, rows: Ints, wanted: Bools) -> Predictor:
        import xgboost

        matrix = xgboost.DMatrix(self.inputs[rows], self.target[rows], nthread=1)
        booster = xgboost.Booster(self.settings(), [matrix])
        ends = [int(stage) for stage in self.stages[wanted]]
        for iteration in range(ends[-1]):
            booster.update(matrix, iteration)
        return lambda new: np.column_stack(
            [booster.inplace_predict(new, iteration_range=(0, end)) for end in ends]
        ).astype(np.float64)


class RandomForest(Learner):
    """Breiman's forest. For a binary target, a leaf's mean is a probability."""

    trees = 50
    leaf_sizes = np.array([5, 20])
    candidates = tuple(f"leaves of {size}" for size in leaf_sizes)

    def fit(self, rows: Ints, wanted: Bools) -> Predictor:
        from sklearn import config_context
        from sklearn.tree import DecisionTreeRegressor

        # Growing the trees here skips RandomForestRegressor's checks for each one, which on a
        # small fold take longer than the tree.
        inputs, target = np.asfortranarray(self.inputs[rows], np.float32), self.target[rows]
        forests: list[list[Any]] = []
        with config_context(skip_parameter_validation=True, assume_finite=True):
            for size in self.leaf_sizes[wanted]:
                state = np.random.RandomState(self.seed)
                forests.append([])
                for _ in range(self.trees):
                    drawn = np.bincount(state.randint(len(rows), size=len(rows)), None, len(rows))
                    tree = DecisionTreeRegressor(
                        min_samples_leaf=int(size), max_features=1 / 3, random_state=state
                    )
                    tree.fit(inputs, target, drawn.astype(float), check_input=False)
                    forests[-1].append(tree.tree_)

        def predict(new: Floats) -> Floats:
            single = np.ascontiguousarray(new, np.float32)
            sums = [sum(tree.predict(single) for tree in forest) for forest in forests]
            return np.column_stack(sums) / self.trees

        return predict
