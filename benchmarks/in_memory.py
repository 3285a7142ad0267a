"""Single-core comparisons of parts of the library."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from doubleml import DoubleMLData, DoubleMLIRM
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from benchmarks.common import Measure, Skip, bogota, in_turns
from spillover.analysis.fit import fit_models
from spillover.analysis.prepare import open_records, prepare
from spillover.data.folds import Split, assign_folds
from spillover.designs.catalogue import apply_design
from spillover.diagnostics.findings import estimate_all
from spillover.effects.question import Question
from spillover.effects.table import effects_table
from spillover.outcomes.crossfit import predict_fold
from spillover.simulation import mixed_models
from spillover.study.load import parse_study
from spillover.study.settings import Fitting
from tests.by_arm import ByArm
from tests.support import households

_GLMER = """
suppressMessages(library(lme4)); d <- read.csv(commandArgs(TRUE)[1])
fit <- function() glmer(a ~ w1 + w2 + c + (1 | cluster), d, binomial, nAGQ = 25)
m <- fit(); cat(median(replicate(3, system.time(fit())[["elapsed"]])), logLik(m))
"""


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
        estimate_all(prepared.question, fit_models(prepared, study), study.estimators)

    def peer() -> None:
        DoubleMLIRM(DoubleMLData(frame, "y", "a", names), outcome, treatment, n_folds=5).fit()

    yield Measure("5,000 units, 5 folds, forests", *in_turns(ours, peer), 1.0)


def against_glmer() -> Iterator[Measure]:
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(lme4)"], capture_output=True).returncode
    ):
        raise Skip("R's lme4 is not installed")
    frame = mixed_models.draw(np.random.default_rng(0))
    columns = {
        "cluster": "cluster",
        "treatment": "a",
        "outcome": "y",
        "unit_covariates": ["w1", "w2", "c"],
    }
    study = parse_study({"data": columns, "design": {"kind": "mixed_logistic"}})
    records = open_records(frame, study)
    fit = partial(apply_design, study.design, prepare(frame, study).question.exposures, records)
    with tempfile.TemporaryDirectory() as scratch:
        frame.to_csv(Path(scratch, "d.csv"), index=False)
        printed = subprocess.check_output(["Rscript", "-e", _GLMER, Path(scratch, "d.csv")])
    peer, likelihood = map(float, printed.split())
    assert abs(fit().parameters[-1][3] - likelihood) < 0.01
    yield Measure("2,000 clusters, 25 nodes", in_turns(fit)[0], peer, 0.1)


def policy_grid() -> Iterator[Measure]:
    """Every effect, population, error and band, from 100 repeats' stored predictions."""
    path, study = bogota()
    quick = study.crossfit.model_copy(update={"learners": ("ridge",)})
    prepared = prepare(path, study)
    models = fit_models(prepared, study.model_copy(update={"crossfit": quick}))
    exposures, targets = prepared.question.exposures, prepared.question.targets

    def grid() -> None:
        question = Question(exposures, targets, study.policy, study.estimand)
        found = estimate_all(question, models, ("crossfit",))
        scarce = dict.fromkeys(question.populations, np.False_)
        effects_table(found.estimations, found.weighting, scarce, study.inference, 1)

    split = Split(assign_folds(exposures.sample, 2, 1, 0) == 0, 0, 0, 1)
    one_fit = partial(predict_fold, exposures, prepared.covariates.to_numpy(), split, Fitting())
    yield Measure("441 policies, 100 repeats", *in_turns(grid, one_fit), 5.0)
