"""Bands, the test of no spillover, diagnostic tables, and when each warning is raised."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support import codes, fit, households, row

# A wrong design also keeps the weights from averaging 1.
WRONG = {"implausible_design", "poor_overlap"}
GRID = {"alpha": {"from": 0.1, "to": 0.9, "step": 0.1}, "reference": 0.5}


@pytest.mark.parametrize("level", [0.9, 0.95])
def test_bands_match_the_gaussian_maximum_over_the_influence_values(level):
    crossfit = {"repeats": 3, "learners": "linear"}
    result = fit(
        households(800, (2, 3, 4)),
        policy=GRID,
        crossfit=crossfit,
        inference={"level": level, "draws": 20000},
    )
    rows = result.tidy().query(
        "estimator == 'crossfit' and effect == 'direct' and population == 'all'"
    )
    correlation = np.corrcoef([result.influence("direct", alpha) for alpha in rows["alpha"]])
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(9), correlation, 200_000)
    critical = np.quantile(np.abs(draws).max(axis=1), level)
    assert critical > norm.ppf(0.5 + level / 2) + 0.2
    np.testing.assert_allclose(
        (rows["band_high"] - rows["estimate"]) / rows["std_error"], critical, rtol=0.02
    )
    np.testing.assert_allclose(
        (rows["estimate"] - rows["conf_low"]) / rows["std_error"], norm.ppf(0.5 + level / 2)
    )
    np.testing.assert_allclose(
        rows["p_value"], 2 * norm.sf(abs(rows["estimate"] / rows["std_error"]))
    )


def test_the_test_of_no_spillover():
    frame = households(800, (2, 3))

    def p_value(data):
        return fit(data, policy=GRID).table("spillover_test")["p_value"].item()

    assert p_value(frame) < 0.01
    assert p_value(frame.assign(y=frame["y"] - frame["share"])) > 0.05
    assert np.isnan(p_value(households(300, (1,))))


def test_overlap_is_kishs_effective_number():
    frame = households(300, (2,))
    peer = frame["share"]
    weights = ((frame["a"] == 1) * np.where(peer, 0.7, 0.3) / 0.25).groupby(frame["home"]).mean()
    found = (
        fit(frame)
        .table("overlap")
        .query("population == 'all' and arm == 'treated' and alpha == 0.7")
        .iloc[0]
    )
    assert found["effective_clusters"] == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert found["mean_weight"] == pytest.approx(weights.mean())
    assert found["largest_weight_share"] == pytest.approx(weights.max() / weights.sum())


def test_weighting_restores_balance():
    balance = fit(households(3000, confounding=0.8), design={"kind": "logistic"}).table("balance")
    before, p_value = balance.set_index("covariate").loc["x", ["before", "p_value"]]
    assert before > 0.6
    assert p_value > 0.01


def test_the_most_influential_cluster_is_named_with_its_real_effect():
    frame = households()
    frame.loc[frame["home"] == 17, "y"] += 200
    result = fit(frame, estimators=["ipw"])
    top = result.table("influence").query("effect == 'direct'").iloc[0]
    without = fit(frame[frame["home"] != 17], estimators=["ipw"])
    change = (
        row(without, "direct", 0.7, "ipw")["estimate"]
        - row(result, "direct", 0.7, "ipw")["estimate"]
    )
    assert (top["cluster"], top["shift"]) == ("17", pytest.approx(change))
    assert "influential_cluster" in codes(result)


@pytest.mark.parametrize(
    ("frame", "keys", "expected"),
    [
        (households(600), {}, set()),
        (households(600, intercept_sd=1.5), {"design": {"kind": "mixed_logistic"}}, set()),
        (households(600), {"design": {"kind": "stratified", "strata": "region"}}, set()),
        (
            households(600),
            {"design": {"kind": "bernoulli", "probability": 0.4}},
            WRONG,
        ),
        (
            households(600, intercept_sd=1.5),
            {"design": {"kind": "logistic"}},
            WRONG | {"count_variance"},
        ),
        (households(600, confounding=0.6), {}, {"imbalance"}),
        (households(600).assign(y=lambda f: f["y"].mask(f["x"] > 1)), {}, {"attrition"}),
        (
            households(600).assign(y=lambda f: f["y"].mask(f.index % 6 == 0)),
            {},
            {"missing_outcomes"},
        ),
    ],
)
def test_each_warning_is_raised_just_when_it_applies(frame, keys, expected):
    assert codes(fit(frame, **keys)) == expected


def test_chances_in_the_wrong_order_are_implausible():
    frame = households(1000, confounding=0.8)
    frame["p"] = np.where(frame["x"] > 0, 0.4, 0.6)
    checks = (
        fit(frame, design={"kind": "bernoulli", "probability": "p"})
        .table("assignment")
        .set_index("check")
    )
    assert checks.loc["share treated", "p_value"] > 0.01
    assert checks.loc["share treated where chances are higher", "p_value"] < 1e-6


def test_poor_overlap_marks_just_the_far_policies():
    result = fit(households(300, (12,)), policy=GRID)
    rows = result.tidy().query(
        "estimator == 'hajek' and effect == 'direct' and population == 'all'"
    )
    assert rows.loc[rows["supported"], "alpha"].tolist() == [0.4, 0.5, 0.6]
    assert "Overlap is poor at 6 of 9 policies (10%, 20%, 30%, 70%" in result.warnings[0]


def test_a_mean_that_no_cluster_informs_is_left_out_and_named():
    result = fit(households(30, (12,)), policy={"alpha": [0.5, 1]}, estimators=["hajek"])
    assert pd.unique(result.tidy()["alpha"]).tolist() == [0.5]
    assert "undefined_effects" in codes(result)


def test_a_type_with_no_overlap_is_not_hidden_by_the_others():
    large = households(100, (40,), seed=1)
    frame = pd.concat([households(900, (2,)), large.assign(home=large["home"] + 900)])
    result = fit(frame, policy={"alpha": [0.55, 0.9], "reference": 0.5}, estimators=["hajek"])
    assert row(result, "indirect", 0.9, "hajek")["effective_clusters"] > 100
    assert [row(result, "indirect", alpha, "hajek")["supported"] for alpha in (0.55, 0.9)] == [
        True,
        False,
    ]
    assert result.table("spillover_test")["contrasts"].item() == 2


def test_units_with_almost_no_chance_are_warned_about_in_an_experiment():
    frame = households(1500, (2,)).assign(p=lambda f: np.where(f["home"] % 5, 0.5, 0.001))
    frame["a"] *= frame["p"] == 0.5
    result = fit(frame, design={"kind": "bernoulli", "probability": "p"})
    assert {"extreme_chances", "poor_overlap"} <= codes(result)


def test_weak_subgroups_and_dropped_outcomes_are_warned_about():
    frame = households(600)
    assert codes(fit(frame, estimand={"subgroups": {"tall": "x > 2"}})) == {"weak_subgroups"}
    gappy = frame.assign(y=frame["y"].mask(frame["x"] > 1))
    assert codes(fit(gappy, sample={"missing": "drop_units"})) == {"attrition"}


@pytest.mark.parametrize("seed", range(8))
def test_rare_treatment_and_rare_categories_raise_no_false_alarm(seed):
    rng, frame = np.random.default_rng(seed), households(500, (2,))
    frame["a"] = rng.permutation(np.arange(1000) < 50)
    frame["kind"] = rng.choice(list("abcdefgh"), 1000, p=[0.86] + [0.02] * 7)
    result = fit(
        frame,
        design={"kind": "stratified", "strata": []},
        data={"unit_covariates": ["kind"]},
        estimators=["ipw"],
    )
    assert not codes(result) & {"implausible_design", "imbalance"}


def test_hajek_over_a_single_cluster_is_left_out():
    frame = households(60, (2,)).assign(a=lambda f: (f.index % 2 == 0) | (f["home"] == 0))
    table = fit(frame, policy={"alpha": [0.5, 1], "reference": 0.5}, estimators=["hajek"]).tidy()
    assert set(table.query("alpha == 1")["effect"]) == {"mean_untreated", "indirect"}
