"""The learner families, the super learner, and what cross-fitting keeps from them."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import expit
from sklearn import linear_model
from sklearn.ensemble import RandomForestRegressor
from support import codes, fit, households

from spillover import InputError
from spillover.learners.catalogue import FAMILIES
from spillover.learners.ensemble import Ensemble, convex_weights
from spillover.learners.family import Task
from spillover.study.fields import LEARNERS

LINEAR = ("linear", "lasso", "elastic_net", "ridge")
ADDITIVE = ("polynomial_splines", "additive")


def sample(signal, rows, seed, binary=False):
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.integers(2, size=rows), rng.uniform(-2, 2, (rows, 3))])
    mean = expit(signal(x)) if binary else signal(x)
    return x, (rng.random(rows) < mean) * 1.0 if binary else mean + rng.normal(0, 0.3, rows), mean


def ensemble(x, y, learners, stack=True):
    clusters = np.arange(len(y)) // 2
    return Ensemble(
        x,
        y,
        clusters=clusters,
        strata=0 * clusters,
        learners=learners,
        stack=stack,
        has_treatment=True,
        seed=1,
    )


def explained(name, signal, binary=False):
    x, y, _ = sample(signal, 900, 0, binary)
    new, _, truth = sample(signal, 500, 1, binary)
    fitted = ensemble(x, y, [name])
    assert not any(record["failure"] for record in fitted.records())
    predictions = fitted.predict(new)
    assert y.min() <= predictions.min() <= predictions.max() <= y.max()
    return 1 - np.mean((predictions - truth) ** 2) / truth.var()


def test_the_study_file_offers_every_family():
    assert set(FAMILIES) == set(LEARNERS)


@pytest.mark.parametrize("name", LEARNERS[1:])
@pytest.mark.slow
def test_each_family_learns_just_what_its_method_can(name):
    assert explained(name, lambda x: x[:, 0] + x[:, 1]) > 0.9
    assert explained(name, lambda x: x[:, 0] + 1.5 * x[:, 1], binary=True) > 0.85
    curve, product = (
        explained(name, lambda x: x[:, 1] ** 2),
        explained(name, lambda x: x[:, 1] * x[:, 2]),
    )
    assert curve < 0.05 if name in LINEAR else curve > 0.75
    assert product < 0.05 if name in LINEAR + ADDITIVE else product > 0.4


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("lasso", lambda penalty: linear_model.Lasso(penalty)),
        ("elastic_net", lambda penalty: linear_model.ElasticNet(penalty)),
        ("ridge", lambda penalty: linear_model.Ridge(penalty * 300)),
    ],
)
def test_shared_paths_equal_scikit_learns_separate_fits(name, peer):
    x, y, _ = sample(lambda x: x[:, 0] + 0.1 * x[:, 1], 300, 0)
    family = FAMILIES[name](Task(x, y, True), 0)
    found = family.fit(np.arange(300), np.ones(len(family.candidates), bool))(family.inputs)
    expected = [
        peer(p).fit(family.inputs, family.target).predict(family.inputs) for p in family.penalties
    ]
    np.testing.assert_allclose(found.T, expected, atol=1e-3)


def test_the_binary_lasso_is_penalised_logistic_regression():
    x, y, _ = sample(lambda x: x[:, 0] + x[:, 1], 400, 0, binary=True)
    family = FAMILIES["lasso"](Task(x, y, True), 0)
    found = family.fit(np.arange(400), family.penalties == 0.1)(family.inputs)[:, 0]
    peer = linear_model.LogisticRegression(
        C=1 / (400 * 0.1 * y.var()), l1_ratio=1, solver="saga", tol=1e-8, max_iter=5000
    )
    if peer.get_params().get("penalty") == "l2":  # Before scikit-learn 1.8, it overrides l1_ratio.
        peer.set_params(penalty="elasticnet")
    np.testing.assert_allclose(
        found, peer.fit(family.inputs, y).predict_proba(family.inputs)[:, 1], atol=2e-3
    )


def test_mars_recovers_a_product_of_hinges():
    assert (
        explained("mars", lambda x: 2 * np.maximum(x[:, 1], 0) * np.maximum(1 - x[:, 2], 0)) > 0.98
    )


def test_the_kernel_is_the_papers_formula():
    x, y, _ = sample(lambda x: x[:, 1] ** 2, 60, 0)
    x[:, 3] = x[:, 3] > 0
    family = FAMILIES["kernel"](Task(x, y, True), 0)
    found = family.fit(np.arange(50), np.ones(len(family.candidates), bool))(family.inputs[50:])
    z = family.inputs
    for column, (smooth, discrete) in zip(found.T, family.bandwidths(50), strict=True):
        for value, i in zip(column, range(50, 60), strict=True):
            weights = [
                (x[j, 0] == x[i, 0])
                * discrete ** (x[j, 3] != x[i, 3])
                * np.exp(-((z[j, 1:3] - z[i, 1:3]) ** 2).sum() / (2 * smooth**2))
                for j in range(50)
            ]
            assert value == pytest.approx(np.average(family.target[:50], weights=weights))


def test_the_kernel_never_holds_all_pairs():
    x, y, _ = sample(lambda x: x[:, 1], 6000, 0)
    family = FAMILIES["kernel"](Task(x, y, True), 0)
    predict = family.fit(np.arange(6000), np.arange(len(family.candidates)) == 0)
    tracemalloc.start()
    predict(family.inputs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6000**2 / 10


@given(st.integers(0, 1000))
def test_the_weights_are_the_best_on_the_simplex(seed):
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(30, 1)) + rng.normal(size=(30, 4)) * rng.uniform(0.1, 2, 4)
    weights = convex_weights(errors)
    constraint = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = minimize(
        lambda w: np.sum((errors @ w) ** 2),
        np.full(4, 0.25),
        bounds=[(0, 1)] * 4,
        constraints=constraint,
    )
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert np.sum((errors @ weights) ** 2) <= best.fun * (1 + 1e-6)


class Broken:
    def __init__(self, when):
        self.when = when

    def fit(self, x, y):
        if self.when == "fit":
            raise RuntimeError("no licence")
        self.model = linear_model.LinearRegression().fit(x, y)

    def predict(self, x):
        # Only the table of every pattern is this long.
        return self.model.predict(x) * (np.nan if len(x) > 500 else 1)


@pytest.mark.parametrize("when", ["fit", "predict"])
def test_a_learner_that_fails_is_dropped_and_reported(when):
    result = fit(households(), crossfit={"repeats": 1, "learners": [Broken(when), "ridge"]})
    learners = result.table("learners")
    assert "learner_failed" in codes(result)
    assert (learners.loc[learners["learner"] == "Broken", "weight"] == 0).all()
    np.testing.assert_allclose(learners.groupby("fold")["weight"].sum(), 1)
    assert np.isfinite(result.tidy()["estimate"]).all()


def test_a_lone_learner_that_fails_is_refused():
    with pytest.raises(InputError, match=r"every learner failed.*no licence"):
        fit(households(), crossfit={"learners": [Broken("fit")], "ensemble": "best"})


def test_a_scikit_learn_estimator_is_cloned_and_seeded():
    forest = RandomForestRegressor(5)
    first, second = (
        fit(households(), crossfit={"repeats": 1, "learners": [forest]}) for _ in range(2)
    )
    assert first.tidy().equals(second.tidy())
    assert not hasattr(forest, "estimators_")
    assert first.table("ensemble").set_index("learner").loc["RandomForestRegressor", "weight"] > 0.5


@pytest.mark.parametrize("per_type", [False, True])
@pytest.mark.slow
def test_no_outcome_of_a_cluster_reaches_the_model_that_predicts_it(per_type):
    frame = households(80, (2, 3))
    frame.loc[::7, "x"] = np.nan
    keys = {
        "crossfit": {
            "repeats": 1,
            "learners": "paper" if per_type else "default",
            "per_type": per_type,
        }
    }
    before = fit(frame, **keys)
    held_out = (before.table("folds")["fold"].to_numpy() == 0)[frame["home"]]
    after = fit(frame.assign(y=np.where(held_out, 1000 * frame["y"] ** 2, frame["y"])), **keys)
    old, new = (result._fits[0].learned("outcome", 0).values for result in (before, after))
    own = np.repeat(held_out, before._tasks[0].estimand.exposures.counts)
    assert np.array_equal(old[own], new[own])
    assert not np.allclose(old[~own], new[~own])


def test_folds_hold_whole_clusters_and_balance_types():
    frame = households(200)
    folds = fit(frame, crossfit={"repeats": 2, "folds": 3, "learners": "mean"}).table("folds")
    sizes = np.tile(frame.groupby("home").size(), 2)
    counts = folds.groupby(["repeat", sizes, "fold"]).size().unstack()
    assert (counts.max(axis=1) - counts.min(axis=1) <= 1).all()
    assert not np.array_equal(folds["fold"][:200], folds["fold"][200:])
    x, y, _ = sample(lambda x: x[:, 1], 100, 0)
    inner = ensemble(x, y, ["linear"]).inner_folds
    assert np.array_equal(inner[::2], inner[1::2])
    assert np.bincount(inner).tolist() == [20] * 5
