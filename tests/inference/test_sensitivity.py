"""Bounds for unmeasured confounding."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import codes, fit, households

import spillover
from spillover import InputError
from spillover.simulation.policies import confounding

FITTED = {
    "design": {"kind": "logistic"},
    "estimators": "parametric",
    "parametric": {"per_type": False},
}


def rows(result, effect, alpha=0.7):
    table = result.table("sensitivity")
    return table[
        (table["effect"] == effect) & (table["alpha"] == alpha) & (table["population"] == "all")
    ]


@pytest.mark.parametrize("weights", ["vector", "count"])
def test_the_spreads_equal_sums_over_every_vector(weights):
    frame = households(120, (2, 3), confounding=0.7)
    result = fit(frame, exposure={"weights": weights}, **FITTED)
    fitted = result.table("parameters").query("model == 'design'")["estimate"].to_numpy()
    values = []
    for _, part in frame.groupby("home"):
        size, chance = len(part), expit(fitted[0] + fitted[1] * part["x"].to_numpy())
        vectors = np.array(list(product((0, 1), repeat=size)))
        distribution, total = np.where(vectors, chance, 1 - chance).prod(axis=1), 0.0
        for unit in range(size):
            peers = vectors.sum(axis=1) - vectors[:, unit]
            change = (1 - vectors[:, unit]) * (
                0.7**peers * 0.3 ** (size - 1 - peers) - 0.5 ** (size - 1)
            )
            exposure = (
                np.arange(len(distribution))
                if weights == "vector"
                else 2 * peers + vectors[:, unit]
            )
            c, p = np.bincount(exposure, change), np.bincount(exposure, distribution)
            had = exposure[(vectors == part["a"].to_numpy()).all(axis=1)].item()
            total += 2 * (c**2 / p).sum() - (c / p)[had] ** 2
        values.append(total / size)
    (found,) = rows(result, "indirect").to_dict("records")
    assert found["nu2"] == pytest.approx(np.mean(values))
    assert found["sigma2"] == pytest.approx(0.5**2 + 0.7**2, rel=0.2)
    # With nothing asked, the one scenario is the strength that reaches zero.
    assert found["cf_y"] == found["robustness_value"]
    assert min(abs(found["bound_low"]), abs(found["bound_high"])) < 1e-9


@pytest.mark.slow
def test_in_a_large_sample_the_bound_at_the_true_strength_is_the_truth():
    frame = confounding.generate(30_000, 3, np.random.default_rng(0))
    result = spillover.estimate(frame, confounding.settings(3))
    for number, (effect, (alpha, truth)) in enumerate(confounding.TRUTHS.items()):
        found, exact = rows(result, effect, alpha).iloc[number], confounding.population(3, effect)
        assert found["sigma2"] == pytest.approx(exact["sigma2"], rel=0.02)
        assert found["nu2"] == pytest.approx(exact["nu2"], rel=0.02)
        assert found["bound_low"] == pytest.approx(
            truth, abs=2 * (found["bound_low"] - found["conf_low"])
        )
        assert found["bound_high"] > truth + 0.1
    assert "shaky_sensitivity" not in codes(result)


@pytest.mark.parametrize(
    "keys",
    [
        FITTED | {"design": {"kind": "logistic", "covariates": ["x", "girl"]}},
        FITTED
        | {"parametric": {"per_type": False, "terms": ["treatment*x", "share_treated", "girl"]}},
        {"design": {"kind": "super_learner", "learners": "linear"}},
    ],
)
def test_a_benchmark_is_the_study_without_that_covariate(keys):
    frame, data = households(600, confounding=0.7), {"unit_covariates": ["x", "girl"]}
    result = fit(frame, data=data, sensitivity={"benchmarks": ["x", "girl"]}, **keys)
    strong, weak = rows(result, "direct").to_dict("records")
    assert (strong["scenario"], weak["scenario"]) == ("x", "girl")
    assert strong["cf_y"] > 0.5 and strong["cf_d"] > 0.1 and weak["cf_y"] < 0.02
    if "parametric" not in keys:
        short = rows(fit(frame, data={"unit_covariates": ["girl"]}, **keys), "direct").iloc[0]
        assert strong["cf_d"] == pytest.approx(strong["nu2"] / short["nu2"] - 1)
        assert "The robustness value is" in result.summary()
        assert {text.get_text() for text in result.plot("sensitivity").axes[0].texts} >= {
            "x",
            "girl",
        }


def test_it_works_with_the_other_keys():
    frame = households(500, (2, 3), confounding=0.5).assign(w=2.0, t=0.7)
    frame["twice"] = 2 * frame["y"]
    plain = fit(
        frame,
        policy={"alpha": 0.7, "reference": 0.5, "target": "t"},
        exposure={"weights": "count"},
        **FITTED,
    )
    table = plain.table("sensitivity").query("effect == 'direct' and population == 'all'")
    assert table["nu2"].iloc[0] == pytest.approx(table["nu2"].iloc[1])
    keys = {"data": {"weights": "w", "outcome": ["y", "twice"]}, "sample": {"attrition": "model"}}
    tilted = fit(frame, policy={"odds": 2}, inference={"small_sample": True}, **keys, **FITTED)
    one, other = (part.reset_index() for _, part in tilted.table("sensitivity").groupby("outcome"))
    pd.testing.assert_series_equal(one["robustness_value"], other["robustness_value"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sensitivity": {"benchmarks": "x"}}, "needs a fitted or learned design"),
        (FITTED | {"sensitivity": {"benchmarks": "girl"}}, "'girl' is no covariate"),
        (FITTED | {"sensitivity": {"strengths": {"cf_y": 0.1, "cf_d": 1}}}, "strengths.cf_d"),
    ],
)
def test_what_cannot_be_bounded_is_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        fit(households(), **keys)


def test_a_benchmark_weighs_for_one_tilted_policy_with_and_without_the_covariate():
    frame, vectors = households(2000, (4,), confounding=0.7), np.array([*product((0, 1), repeat=4)])
    result = fit(
        frame,
        data={"unit_covariates": ["x"]},
        design={"kind": "logistic"},
        policy={"odds": [1.5]},
        sensitivity={"benchmarks": ["x"]},
        estimators=["parametric"],
    )
    chance = expit(0.7 * frame["x"].to_numpy()).reshape(-1, 1, 4)
    cells = np.eye(8)[4 * vectors[:, 0] + vectors[:, 1:].sum(axis=1)]
    long = np.where(vectors, chance, 1 - chance).prod(axis=2) @ cells
    short, tilt = long.mean(axis=0), 1.5 ** (np.arange(8) // 4 + np.arange(8) % 4)
    change = short * tilt / (short @ tilt) - short
    gain = np.mean((change**2 / long).sum(axis=1)) / np.sum(change**2 / short) - 1
    found = result.table("sensitivity").query("effect == 'overall' and population == 'all'")
    assert found["cf_d"].item() == pytest.approx(gain, rel=0.25)


@pytest.mark.parametrize(("size", "warned"), [(4, False), (20, True)])
def test_limits_are_doubted_in_large_clusters_however_even_the_weights(size, warned):
    keys = {"design": {"kind": "logistic"}, "policy": {"alpha": 0.51, "reference": 0.5}}
    result = fit(households(600, (size,)), exposure={"weights": "count"}, **keys)
    assert ("shaky_sensitivity" in codes(result)) == warned
    assert any("19 peers" in text for text in result.warnings) == warned
