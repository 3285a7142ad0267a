"""The super learner against scikit-learn's StackingRegressor, on the paper's candidates."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from lightgbm import LGBMRegressor
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestRegressor, StackingRegressor
from sklearn.linear_model import ElasticNet, Lasso, LinearRegression, Ridge
from sklearn.model_selection import PredefinedSplit
from xgboost import XGBRegressor

from benchmarks.common import Measure, bogota, seconds
from spillover.data.sample.folds import assign_folds
from spillover.learners.catalogue import FAMILIES
from spillover.learners.ensemble import Ensemble, Preparation
from spillover.learners.family import Task
from spillover.pipeline.prepare import prepare

SPLITS = 6


class OneCandidate(RegressorMixin, BaseEstimator):
    """For the families that scikit-learn lacks."""

    def __init__(self, name: str, index: int) -> None:
        self.name, self.index = name, index

    def fit(self, x: np.ndarray, y: np.ndarray) -> "OneCandidate":
        self.family_ = FAMILIES[self.name](Task(x, y, True), 0)
        wanted = np.arange(len(self.family_.candidates)) == self.index
        self.predictor_ = self.family_.fit(np.arange(len(y)), wanted)
        return self

    def predict(self, x: np.ndarray) -> np.ndarray:
        family = self.family_
        return family.centre + family.spread * self.predictor_(family.encode(x))[:, 0]


def candidates(task: Task) -> list[Any]:
    family: dict[str, Any] = {name: make(task, 0) for name, make in FAMILIES.items()}
    forest, network = family["random_forest"], family["neural_network"]
    return [
        DummyRegressor(),
        LinearRegression(),
        *(Lasso(penalty) for penalty in family["lasso"].penalties),
        *(ElasticNet(penalty) for penalty in family["elastic_net"].penalties),
        *(Ridge(penalty * len(task.target)) for penalty in family["ridge"].penalties),
        *(
            OneCandidate(name, index)
            for name in ("mars", "polynomial_splines", "additive")
            for index in range(len(family[name].candidates))
        ),
        *(
            XGBRegressor(n_estimators=int(n), **family["xgboost"].settings())
            for n in family["xgboost"].stages
        ),
        *(
            LGBMRegressor(n_estimators=int(n), **family["lightgbm"].settings())
            for n in family["lightgbm"].stages
        ),
        *(
            RandomForestRegressor(
                forest.trees, min_samples_leaf=int(size), max_features=1 / 3, random_state=0
            )
            for size in forest.leaf_sizes
        ),
        *(network.estimator(int(width)) for width in network.widths),
    ]


def against_stacking() -> Iterator[Measure]:
    path, study = bogota()
    prepared = prepare(path, study)
    exposures = prepared.estimand.exposures
    sample = exposures.sample
    exposure = exposures.features(np.arange(len(sample)), exposures.observed)
    features = np.column_stack([*exposure.values(), prepared.features.to_numpy()])
    times, errors = np.zeros(2), np.zeros(2)
    for split in range(SPLITS):
        train = (assign_folds(sample, 2, study.seed, split // 2) == split % 2)[sample.cluster]
        x, y, clusters = features[train], sample.outcome[train], sample.cluster[train]
        fit = partial(
            Ensemble,
            x,
            y,
            clusters=clusters,
            strata=sample.cluster_type[clusters],
            learners=study.crossfit.learners,
            stack=True,
            has_treatment=True,
            seed=split,
        )
        ours, tidy = fit(), Preparation(x)
        task = Task(tidy(x), y, True)
        centre, spread = task.target_scale
        members = [(str(index), each) for index, each in enumerate(candidates(task))]
        assert len(members) == len(ours.records())
        peer = StackingRegressor(members, cv=PredefinedSplit(ours.inner_folds))
        times += (
            seconds(fit),
            seconds(partial(peer.fit, task.standard_features, (y - centre) / spread)),
        )
        theirs = centre + spread * peer.predict(task.standardise(tidy(features[~train])))
        errors += [
            np.mean((p - sample.outcome[~train]) ** 2)
            for p in (ours.predict(features[~train]), theirs)
        ]
    yield Measure("one fit", *times / SPLITS, 0.5)
    yield Measure("held-out error", *errors / SPLITS, 1.0, "mean squared")
