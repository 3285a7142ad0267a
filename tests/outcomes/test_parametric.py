"""The fitted parametric models: their derivatives, their errors, and double robustness."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import expit
from scipy.stats import multivariate_normal, norm
from support import fit, households, near_truth, row

from spillover import InputError
from spillover.designs.fitted.quadrature import MixedLikelihood
from spillover.outcomes.random_intercept import RandomIntercept


def numerical(function, at, step=1e-5):
    return np.stack(
        [(function(at + h) - function(at - h)) / (2 * step) for h in step * np.eye(len(at))],
        axis=-1,
    )


@pytest.fixture
def small():
    frame = households(40, (1, 2, 5, 9), confounding=1, intercept_sd=1)
    return frame, np.column_stack([np.ones(len(frame)), frame["x"]]), np.bincount(frame["home"])


@pytest.mark.parametrize("rate", [1, 2 / 3])
def test_the_quadrature_and_its_scores(small, rate):
    frame, matrix, sizes = small
    likelihood = MixedLikelihood(matrix, frame["a"].to_numpy(float), sizes, rate)
    at = np.array([-0.3, 0.8, 1.2])

    def chance(part):
        def given(z):
            p = rate * expit(at[0] + at[1] * part["x"].to_numpy() + at[2] * z)
            return np.where(part["a"], p, 1 - p).prod() * norm.pdf(z)

        return quad(given, -9, 9, epsabs=0)[0]

    exact = np.log([chance(part) for _, part in frame[frame["home"] < 12].groupby("home")])
    np.testing.assert_allclose(likelihood(at).log_likelihood[:12], exact, atol=1e-6)
    np.testing.assert_allclose(
        likelihood(at).scores, numerical(lambda p: likelihood(p).log_likelihood, at), atol=1e-5
    )


def test_the_logistic_hessian(small):
    frame, matrix, sizes = small
    likelihood, at = (
        MixedLikelihood(matrix, frame["a"].to_numpy(float), sizes),
        np.array([-0.3, 0.8, 1.2]),
    )
    expected = numerical(lambda p: likelihood(p).scores.sum(axis=0), at)
    np.testing.assert_allclose(likelihood(at, hessian=True).hessian, expected, rtol=1e-5)


def test_the_linear_models_likelihood_scores_and_hessian(small):
    frame, matrix, sizes = small
    model, at = (
        RandomIntercept(matrix, frame["y"].to_numpy(), sizes),
        np.array([2.0, 1.1, 1.3, 0.6]),
    )
    values, scores, hessian = model.derivatives(at)
    exact = [
        multivariate_normal(at[0] + at[1] * part["x"], at[2] * np.eye(len(part)) + at[3]).logpdf(
            part["y"]
        )
        for _, part in frame.groupby("home")
    ]
    np.testing.assert_allclose(values, exact)
    np.testing.assert_allclose(scores, numerical(lambda p: model.derivatives(p)[0], at), atol=1e-6)
    np.testing.assert_allclose(
        hessian, numerical(lambda p: model.derivatives(p)[1].sum(axis=0), at), atol=1e-5
    )
    best = model.fit()
    optimum = np.r_[best.coefficients, best.residual_variance, best.cluster_variance]
    np.testing.assert_allclose(model.derivatives(optimum)[1].sum(axis=0), 0, atol=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {
            "design": {"kind": "logistic", "peers": "mean"},
            "parametric": {"per_type": False, "terms": ["a"]},
        },
        {
            "design": {"kind": "mixed_logistic", "per_type": True, "peers": "sum"},
            "estimand": {"average": "person"},
        },
        {
            "design": {"kind": "mixed_logistic", "participation": "b", "randomisation": 0.9},
            "parametric": {"terms": ["a*x"]},
        },
        {
            "design": {"kind": "mixed_logistic"},
            "exposure": "none",
            "estimand": {"type_shares": {"size 2": 0.2, "size 4": 0.8}},
        },
    ],
)
@pytest.mark.slow
def test_influence_values_equal_the_effect_of_a_cluster_on_the_whole_refit(keys):
    """This holds only if every fitted model's score enters the influence values."""
    frame = households(200, (2, 4), seed=3, confounding=0.6, intercept_sd=1)
    frame["y"] += frame["x"] ** 2
    frame["b"] = frame["a"] | (frame.index % 9 == 0)
    copies = pd.concat([frame.assign(home=frame["home"] + 200 * copy) for copy in range(5)])
    keys = keys | {"estimators": ["ipw", "hajek", "parametric"]}
    whole = fit(copies, **keys)
    for home in (0, 1):
        more = fit(pd.concat([copies, frame[frame["home"] == home].assign(home=-1)]), **keys)
        fewer = fit(copies[copies["home"] != home], **keys)
        for estimator in keys["estimators"]:
            for population in ("all", "size 2"):
                where = ("total", 0.7, estimator, population)
                change = (row(more, *where)["estimate"] - row(fewer, *where)["estimate"]) * 500
                values = whole.influence("total", 0.7, estimator=estimator, population=population)
                assert values.iloc[home] == pytest.approx(change, abs=2e-3 * values.std())


@pytest.mark.parametrize(
    ("right_design", "right_outcome"), [(True, False), (False, True), (False, False)]
)
def test_either_model_may_be_wrong_but_not_both(right_design, right_outcome):
    frame = households(6000, (2, 3), confounding=0.7, intercept_sd=0.6)
    result = fit(
        frame,
        design={"kind": "mixed_logistic", "covariates": ["x"] if right_design else []},
        parametric={"terms": ["a", "share_treated", "x"] if right_outcome else ["a"]},
        crossfit={"repeats": 1, "learners": ["linear" if right_outcome else "mean"]},
        estimators=["parametric", "crossfit"],
    )
    for estimator in ("parametric", "crossfit"):
        assert near_truth(row(result, "direct", 0.7, estimator), 2) == (
            right_design or right_outcome
        )


def test_terms_expand_and_may_name_unlisted_columns():
    terms = ["treatment*region", "peer_sum(girl)", "treated_peers:x", "x:treated_peers"]
    result = fit(
        households(), estimators=["parametric"], parametric={"terms": terms, "per_type": False}
    )
    assert result.table("parameters")["term"].tolist()[:-3] == [
        *("intercept", "treatment", "region=south", "treatment:region=south"),
        *("peer_sum(girl)", "x:treated_peers"),
    ]


def test_a_term_may_name_a_particular_peer():
    frame = households(600, (2,)).assign(age=[1, 2] * 600)
    keys = {
        "estimators": ["parametric"],
        "parametric": {"terms": ["a", "x", "peer_1_treated", "peer_2_treated"]},
    }
    frame["y"] += 3 * frame["share"] * (frame["age"] == 1)
    fitted = fit(frame, exposure={"kind": "which_peer", "order_by": "age"}, **keys).table(
        "parameters"
    )
    peers = fitted.set_index("term").loc[["peer_1_treated", "peer_2_treated"], "estimate"]
    np.testing.assert_allclose(peers, [1, 4], atol=0.25)
    with pytest.raises(InputError, match="'peer_1_treated' cannot enter with this exposure"):
        fit(frame, **keys)
