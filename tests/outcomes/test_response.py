"""The model of attrition where losses are few for its terms, and the check of its balance."""

import literal
import numpy as np
import pytest
from scipy.optimize import root
from scipy.special import expit
from scipy.stats import norm, ttest_1samp
from support import arm_row, codes, fit, fit_trial, households, near_truth, trial

import spillover
from spillover.outcomes.response_balance import balance_table
from spillover.outcomes.response_balance import tested_covariates as covariates_of
from spillover.pipeline.prepare import prepare
from spillover.simulation.harness.experiment import analyse
from spillover.simulation.trials.blocked_attrition import World, settings
from spillover.study.load import parse_study

MODELLED = {"sample": {"attrition": "model"}}
HAJEK = MODELLED | {"estimators": "hajek"}
# `hajek`'s estimate in the release before penalised calibration.
RELEASED = 2.7940541372604155


def lose(frame, log_odds, seed=0):
    known = np.random.default_rng(seed).random(len(frame)) < expit(log_odds)
    return frame.assign(y=frame["y"].where(known))


def blocked(blocks=6, size=8):
    frame = trial(2 * blocks, (0, 1), (size,))
    return frame.assign(block=frame["pair"] // 2)


def prepared(frame, **keys):
    return prepare(frame, parse_study(settings(1) | keys))


def said(result):
    return [n.message for n in result._results.notices if n.code == "attrition_imbalance"]


def test_the_estimate_and_its_influence_are_those_of_the_literal_equations():
    frame = blocked(4)
    frame = lose(frame, 1 + frame["x"] * frame["a"])
    a, x, known, home = (v.to_numpy() for v in (frame.a, frame.x, frame.y.notna(), frame.home))
    a0, x0 = a - a.mean(), (x - x.mean()) / x.std()
    strata = np.hstack([np.eye(4)[frame["block"]], np.eye(8)[2 * frame["block"] + a]])
    matrix = np.column_stack([np.ones(len(a)), a0, x0, a0 * x0, strata])
    penalty = np.r_[1e-3, 1e-3, np.full(14, 0.25)]
    concerned = matrix != 0

    def mean(clusters):
        counts = clusters[home]
        held = penalty * (counts @ concerned) / concerned.sum(axis=0)

        def equations(b):
            return matrix.T @ (counts * (known / expit(matrix @ b) - 1)) - held * b

        weights = counts * a * known / expit(matrix @ root(equations, np.zeros(16), tol=1e-13).x)
        return weights @ frame["y"].fillna(0) / weights.sum()

    result = fit_trial(frame, {"strata": ["block"]}, inference={"small_sample": False}, **HAJEK)
    found, influence = arm_row(result, "mean", "1"), literal.influence(mean, 16, 1e-4)
    assert found["estimate"] == pytest.approx(mean(np.ones(16)), rel=1e-8)
    assert result.influence("mean", "1").to_numpy() / 16 == pytest.approx(influence, abs=1e-6)
    cells = influence.reshape(4, 2, 2)
    blocked_variance = 2 * ((cells - cells.mean(axis=1, keepdims=True)) ** 2).sum()
    assert found["std_error"] == pytest.approx(np.sqrt(blocked_variance), 1e-5)


def test_strata_do_not_crowd_out_the_products():
    world = World("blocks", "whole", "opposite", 90)
    found = analyse(world.generate(np.random.default_rng(0)), settings(1))
    slopes = {row[2]: row[3] for row in found.prepared.made["fit_attrition"].parameters}
    assert slopes["treatment × own:x1"] > 1.2
    for row in found.rows("", {("overall", 1): 1.0}):
        assert near_truth(row, 1.0, 2)


def test_the_learned_chances_balance_a_covariate_however_little_the_learners_find():
    frame = World("pairs", "whole", "opposite", 20).generate(np.random.default_rng(1))
    models = analyse(frame, settings(1) | {"crossfit": {"repeats": 1, "learners": ["mean"]}}).models
    known = frame["outcome"].notna()
    weights = known / np.exp(models.learned("attrition", 0).values)
    for arm in (0, 1):
        x, inside = frame["x1"], frame["arm"] == arm
        before = x[inside & known].mean() - x[inside].mean()
        after = np.average(x, weights=weights * inside) - x[inside].mean()
        assert abs(after) < 0.1 * abs(before)


def test_hundreds_of_strata_most_with_no_loss_are_not_separated():
    frame = World("pairs", "whole", "one arm", 300).generate(np.random.default_rng(0))
    frame["outcome"] = frame["outcome"].where(frame["stratum"] < 20, 1.0)
    response = prepared(frame).made["fit_attrition"]
    estimates = [row[3] for row in response.parameters if "stratum" in row[2]]
    assert len(estimates) == 900 and np.abs(estimates).max() < 4
    assert np.isfinite(response.fitted.scores.influence).all() and not response.notices


def test_the_order_of_rows_and_the_units_of_a_covariate_do_not_matter():
    frame = World("blocks", "saturation", "one arm", 8).generate(np.random.default_rng(0))
    other = frame.assign(x1=1000 - 50 * frame["x1"])[::-1]
    one, two = (prepared(each).made["fit_attrition"].fitted.values for each in (frame, other))
    assert np.sort(one) == pytest.approx(np.sort(two), abs=1e-8)


@pytest.mark.parametrize("gone", ["x4 > 1.6", "stratum == 3"])
def test_a_group_in_which_nobody_has_an_outcome_is_warned_of(gone):
    frame = World("blocks", "whole", "one arm", 10).generate(np.random.default_rng(0))
    assert not prepared(frame).made["fit_attrition"].notices
    frame = frame.assign(outcome=frame["outcome"].mask(frame.eval(gone)), x4=1 * (frame.x4 > 1.6))
    response = prepared(frame).made["fit_attrition"]
    assert [notice.code for notice in response.notices] == ["rare_response"]
    assert np.exp(response.fitted.values).min() > 0


def test_a_study_with_losses_enough_keeps_the_estimate_of_the_last_release():
    frame = blocked(3, 120)
    result = fit_trial(lose(frame, 1 + frame["x"] * frame["a"]), {"strata": ["block"]}, **HAJEK)
    assert arm_row(result, "overall", "1")["estimate"] == pytest.approx(RELEASED, rel=1e-8)


def test_the_balance_test_is_the_literal_one():
    frame = World("pairs", "whole", "curved", 20).generate(np.random.default_rng(0))
    found, u = prepared(frame), np.random.default_rng(1).uniform(1, 3, len(frame))
    exposures, log_propensity = found.estimand.exposures, found.made["fit_attrition"].fitted.values
    outcome = found.sample.outcome
    table = balance_table(
        exposures, u, list(covariates_of(exposures, outcome)), log_propensity, outcome
    )
    square = (frame["x1"] - frame["x1"].mean()) ** 2
    arm = frame.assign(u=u, chance=np.exp(log_propensity), x=square).query("arm == 1")
    weights = arm["u"] * arm["outcome"].notna() / arm["chance"]
    x = arm["x"] - np.average(arm["x"], weights=arm["u"])
    gaps = ((weights - arm["u"]) * x).groupby(arm["stratum"]).sum()
    least = np.sqrt((arm["u"] ** 2 * (1 / arm["chance"].clip(0.05) - 1) * x**2).sum())
    row = table.set_index(["group", "covariate"]).loc["those in arm '1'", "the square of x1"]
    spread = np.sqrt(np.average(x**2, weights=arm["u"]))
    assert row["difference"] == pytest.approx(np.average(x, weights=weights) / spread)
    expected = max(ttest_1samp(gaps, 0).pvalue, 2 * norm.sf(abs(gaps.sum()) / least))
    assert row["p_value"] == pytest.approx(expected)


def test_imbalance_names_the_covariate_and_its_advice_works():
    frame = World("blocks", "whole", "curved", 50).generate(np.random.default_rng(0))
    study = settings(1)
    (message,) = said(spillover.estimate(frame, study))
    assert "the square of x1" in message and "among those in arm '1'" in message
    assert "hajek, crossfit may be biased. Derive x1 * x1 in sample.derive" in message
    study["sample"]["derive"] = {"square": "x1 * x1"}
    study["data"]["unit_covariates"].append("square")
    mended = spillover.estimate(frame, study)
    assert not said(mended)
    assert all(near_truth(arm_row(mended, "overall", "1", e), 1, 2.5) for e in study["estimators"])


def test_an_outcome_model_that_explains_the_covariate_is_not_doubted():
    """With many losses, no term lets the slope differ in one arm's treated alone."""
    frame = trial(150, (0.5, 0.75), (12,))
    frame = lose(frame, 1 + 2 * frame["x"] * (2 * frame["a"] - 1) * (8 * frame["arm"] - 5) / 2)
    (message,) = said(fit_trial(frame, estimators=["hajek", "crossfit"], **MODELLED))
    assert "so hajek may be biased" in message and "'estimators: [crossfit]'" in message
    mended = fit_trial(frame, estimators="crossfit", **MODELLED)
    assert not said(mended) and near_truth(arm_row(mended, "direct", estimator="crossfit"), 2)


def test_learned_chances_follow_each_arms_slope():
    frame = World("pairs", "saturation", "opposite", 80).generate(np.random.default_rng(0))
    assert not said(spillover.estimate(frame, settings(1), estimators=["hajek", "crossfit"]))


def test_loss_that_follows_the_survey_weight_is_named_for_its_outcome_alone():
    frame = households(700, (2, 3))
    frame = frame.assign(w=1 + 3 * frame["girl"], can=frame["home"] % 5 > 0)
    frame = frame.assign(a=frame["a"] * frame["can"])
    frame = lose(frame, 2 - 2 * frame["girl"]).assign(other=lose(frame, 1 + frame["x"], 1)["y"])
    data, sample = {"outcome": ["y", "other"], "weights": "w"}, MODELLED["sample"]
    sample = sample | {"eligible": "can"}
    (message,) = said(fit(frame, data=data, sample=sample, estimators="hajek"))
    assert message.startswith("For 'y': ") and "the survey weight" in message
    data["unit_covariates"], sample["derive"] = ["x", "copy"], {"copy": "w"}
    assert not said(fit(frame, data=data, sample=sample, estimators="hajek"))


def test_loss_that_follows_unmodelled_strata_is_named():
    frame = trial(200, (0, 1), (8,))
    level = np.random.default_rng(5).normal(size=200)[frame["pair"]]
    frame = lose(frame.assign(y=frame["y"] + level, level=level), 1 + level * frame["a"])
    (message,) = said(fit_trial(frame, {"strata": ["pair"]}, **HAJEK))
    assert "their stratum's outcomes" in message and "data.cluster_covariates" in message
    data = {"cluster_covariates": ["level"]}
    assert not codes(fit_trial(frame, {"strata": ["pair"]}, data=data, **HAJEK)) & {
        "attrition_imbalance"
    }
