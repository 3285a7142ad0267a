"""Single-core comparisons of parts of the library."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from doubleml import DoubleMLData, DoubleMLIRM
from doubleml.irm.datasets import make_irm_data
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

import spillover
from benchmarks.common import Measure, bogota, in_r, in_turns, reference
from spillover.data.sample.folds import Split, assign_folds
from spillover.designs.catalogue import apply_design
from spillover.estimators.estimand import Estimand
from spillover.inference.table import effects_table
from spillover.outcomes.crossfit import predict_fold
from spillover.pipeline.fit import fit_models
from spillover.pipeline.prepare import open_records, prepare
from spillover.results.outcome import begin, estimate_outcome, finish
from spillover.simulation.policies import mixed_models
from spillover.study.load import parse_study
from spillover.study.settings import Fitting
from tests.by_arm import ByArm
from tests.support import households

_GLMER = """
fit <- function() glmer(a ~ w1 + w2 + c + (1 | cluster), d, binomial, nAGQ = 25)
m <- fit(); cat(median(replicate(3, system.time(fit())[["elapsed"]])), logLik(m))
"""


_CLUB = """
test <- function() coef_test(lm(Y ~ A * Z, d), "CR2", cluster = d$id)
found <- test(); cat(median(replicate(3, system.time(test())[["elapsed"]])), found$SE[2])
"""


def against_clubsandwich() -> Iterator[Measure]:
    path = reference("rsby/india.csv")
    (peer, error), frame = in_r("clubSandwich", _CLUB, path), pd.read_csv(path)
    keys = {"design": {"kind": "arms", "column": "A"}, "estimand": {"average": "person"}}
    ours = partial(
        spillover.estimate,
        frame,
        cluster="id",
        treatment="Z",
        outcome="Y",
        estimators="hajek",
        **keys,
    )
    # A regression weighs every unit alike, and hajek every village's untreated as its whole size.
    assert abs(ours().tidy().query("effect == 'indirect'")["std_error"].max() / error - 1) < 0.2
    yield Measure("RSBY", in_turns(ours)[0], peer, 0.25)


def time_to_accuracy() -> Iterator[Measure]:
    """DoubleML has the data and the forests of its user guide."""
    shape = {"n_estimators": 100, "max_features": 20, "max_depth": 5, "min_samples_leaf": 2}
    forests = RandomForestRegressor(**shape), RandomForestClassifier(**shape)
    times, errors = np.zeros(2), []
    for seed in range(60):
        np.random.seed(seed)  # noqa: NPY002 (the only way to seed DoubleML)
        frame = make_irm_data(500, 20, theta=0.5, return_type="DataFrame")
        started = time.perf_counter()
        ours = spillover.estimate(
            frame.assign(id=frame.index),
            cluster="id",
            treatment="d",
            outcome="y",
            unit_covariates=list(frame.columns[:20]),
            design={"kind": "super_learner", "learners": "fast"},
            exposure="none",
            policy={"alpha": 0.5},
            crossfit={"learners": "fast", "folds": 5, "repeats": 1, "steady": True},
        ).tidy()
        between = time.perf_counter()
        peer = DoubleMLIRM(DoubleMLData(frame, "y", "d"), *forests).fit()
        times += between - started, time.perf_counter() - between
        errors.append(
            [ours.query("effect == 'direct'")["estimate"].iloc[0] - 0.5, peer.coef[0] - 0.5]
        )
    yield Measure("make_irm_data, each of 60 data sets", *times / len(errors), 0.5)
    yield Measure(
        "its root mean squared error", *np.sqrt(np.mean(np.square(errors), axis=0)), 1.0, ""
    )


def against_doubleml() -> Iterator[Measure]:
    frame, rng = households(5000, (1,)), np.random.default_rng(0)
    names = ["x", "girl", *(f"z{index}" for index in range(6))]
    frame[names[2:]] = rng.normal(size=(len(frame), 6))
    frame["a"] = (rng.random(len(frame)) < expit(frame["x"] / 2)) * 1
    shape = {"n_estimators": 50, "min_samples_leaf": 20, "random_state": 0}
    outcome, treatment = RandomForestRegressor(**shape), RandomForestClassifier(**shape)
    study = parse_study(
        {
            "data": {"cluster": "home", "treatment": "a", "outcome": "y", "unit_covariates": names},
            "design": {"kind": "super_learner", "learners": [treatment]},
            "crossfit": {
                "folds": 5,
                "repeats": 1,
                "learners": [ByArm(outcome)],
                "ensemble": "best",
            },
        }
    )

    def ours() -> None:
        prepared = prepare(frame, study)
        estimate_outcome(prepared.estimand, fit_models(prepared), study.estimators)

    def peer() -> None:
        DoubleMLIRM(DoubleMLData(frame, "y", "a", names), outcome, treatment, n_folds=5).fit()

    yield Measure("5,000 units, 5 folds, forests", *in_turns(ours, peer), 1.15)


def against_glmer() -> Iterator[Measure]:
    frame = mixed_models.generate(np.random.default_rng(0))
    columns = {
        "cluster": "cluster",
        "treatment": "a",
        "outcome": "y",
        "unit_covariates": ["w1", "w2", "c"],
    }
    study = parse_study({"data": columns, "design": {"kind": "mixed_logistic"}})
    records = open_records(frame, study)
    fit = partial(apply_design, study.design, prepare(frame, study).estimand.exposures, records)
    with tempfile.TemporaryDirectory() as scratch:
        frame.to_csv(Path(scratch, "d.csv"), index=False)
        peer, likelihood = in_r("lme4", _GLMER, Path(scratch, "d.csv"))
    assert abs(fit().parameters[-1][3] - likelihood) < 0.01
    yield Measure("2,000 clusters, 25 nodes", in_turns(fit)[0], peer, 0.1)


def policy_grid() -> Iterator[Measure]:
    """Every effect, population, error and band, from 100 repeats' stored predictions."""
    path, study = bogota()
    quick = study.crossfit.model_copy(update={"learners": ("ridge",)})
    prepared = prepare(path, study.model_copy(update={"crossfit": quick}))
    models = fit_models(prepared)
    exposures, targets = prepared.estimand.exposures, prepared.estimand.targets

    def grid() -> None:
        estimand = Estimand(exposures, targets, study.policy, study.estimand)
        effects = finish(begin(estimand, models, needs_events=False), ("crossfit",))
        effects.add_bands(study.inference, 1)
        effects_table(estimand, effects, study.inference.level)

    split = Split(assign_folds(exposures.sample, 2, 1, 0) == 0, 0, 0, 1)
    one_fit = partial(predict_fold, exposures, prepared.features.to_numpy(), split, Fitting())
    yield Measure("441 policies, 100 repeats", *in_turns(grid, one_fit), 5.0)
