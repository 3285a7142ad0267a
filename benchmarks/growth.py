"""How the cost of the Python call grows with outcomes, policies and the size of clusters."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import spillover
from benchmarks.common import Measure, in_turns
from spillover.inference.table import effects_table
from spillover.pipeline.fit import fit_models
from spillover.pipeline.prepare import prepare
from spillover.results.outcome import estimate_outcome
from spillover.simulation.policies import counts, tilts
from spillover.study.load import parse_study
from tests.support import COIN, COLUMNS, households, trial

_ONE_REPEAT = {"repeats": 1, "learners": "fast"}
_NAMES = {"cluster": "cluster", "treatment": "treated", "outcome": "outcome"}


def outcomes() -> Iterator[Measure]:
    frame, generator = households(3000, (2, 3, 4)), np.random.default_rng(0)
    more = {f"y{number}": frame["y"] + generator.normal(size=len(frame)) for number in range(10)}
    run = partial(
        spillover.estimate, frame.assign(**more), **COLUMNS, design=COIN, estimators="hajek"
    )
    times = in_turns(partial(run, outcome=list(more)), run)
    yield Measure("ten outcomes against one, in Python", *times, 3.0)
    gaps = {name: values.mask(generator.random(len(frame)) < 0.05) for name, values in more.items()}
    run = partial(spillover.estimate, frame.assign(**gaps), **run.keywords)
    times = in_turns(partial(run, outcome=list(more)), partial(run, outcome="y0"))
    yield Measure("the same, each with its own gaps", *times, 5.0)


def rounds() -> Iterator[Measure]:
    """A million rows in 200 clusters."""
    frame = trial(100, (0, 1), (5000,))
    frame["round"] = frame.index % 10 + 1
    keys = {"design": {"kind": "arms", "column": "arm"}, "estimators": ["hajek", "regression"]}
    run = partial(spillover.estimate, frame, **COLUMNS, **keys)
    times = in_turns(
        partial(run, period="round"),
        partial(run, sample={"derive": {"one": 1}}, period="one"),
        rounds=2,
    )
    yield Measure("ten rounds against one, with as many rows", *times, 1.5)


def arms() -> Iterator[Measure]:
    keys = {"design": {"kind": "arms", "column": "arm"}, "crossfit": _ONE_REPEAT}
    runs = [
        partial(spillover.estimate, trial(20, (0.25, 0.75), (size,)), **COLUMNS, **keys)
        for size in (5000, 500)
    ]
    yield Measure("40 clusters of 5,000 against 500", *in_turns(*runs, rounds=2), 12.0)


def count_weights() -> Iterator[Measure]:
    frames = [
        counts.generate(np.full(40_000 // size, size), np.random.default_rng(0))
        for size in (400, 20)
    ]
    keys = {
        "design": {"kind": "mixed_logistic"},
        "exposure": {"weights": "count"},
        "crossfit": _ONE_REPEAT,
    }
    runs = [
        partial(spillover.estimate, each, **_NAMES, unit_covariates="x", **keys) for each in frames
    ]
    yield Measure("40,000 units in clusters of 400 against 20", *in_turns(*runs, rounds=2), 2.0)


def odds() -> Iterator[Measure]:
    """Every effect, population, error and band, from one repeat's stored predictions."""
    frame = tilts.generate(4000, np.random.default_rng(0))
    study = parse_study(
        {
            "data": _NAMES | {"unit_covariates": ["x1", "x2"], "cluster_covariates": "c"},
            "design": {"kind": "super_learner"},
            "policy": {"odds": np.geomspace(0.5, 2, 20)},
            "crossfit": {"repeats": 1},
        }
    )
    prepared = prepare(frame, study)
    models = fit_models(prepared)

    def policies() -> None:
        estimand = replace(prepared.estimand)
        effects = estimate_outcome(estimand, models, ("crossfit",))
        effects.add_bands(study.inference, 1)
        effects_table(estimand, effects, study.inference.level)

    times = in_turns(policies, partial(fit_models, prepared), rounds=1)
    yield Measure("20 odds policies, 4,000 clusters", *times, 1.0)


def scales() -> Iterator[Measure]:
    studies = {
        "a trial": (trial(30), {"design": {"kind": "arms", "column": "arm"}}),
        "households": (households(1000), {"design": COIN}),
    }
    more = {"scales": ["ratio", "odds_ratio", "effectiveness"]}
    for name, (frame, keys) in studies.items():
        frame = frame.assign(y=1 * (frame["y"] > frame["y"].median()))
        run = partial(spillover.estimate, frame, **COLUMNS, **keys)
        three, none = in_turns(partial(run, estimand=more), run, rounds=3)
        yield Measure(f"each further scale, in {name}", none + (three - none) / 3, none, 1.1)
