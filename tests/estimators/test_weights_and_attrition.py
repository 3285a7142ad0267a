"""Survey weights, and outcomes that were lost."""

import literal
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root
from scipy.special import expit
from support import arm_row, codes, fit, fit_trial, households, near_truth, row, trial

from spillover import InputError

EVERY = ["ipw", "hajek", "parametric", "crossfit"]
WEIGHTED, MODELLED = {"weights": "w"}, {"attrition": "model"}


def weighted(frame):
    return frame.assign(w=np.random.default_rng(3).uniform(0.5, 3, len(frame)))


def test_weights_multiply_each_units_share_of_the_average():
    frame = weighted(households(100, (2, 3)))
    size = frame.groupby("home")["a"].transform("size")
    peers = frame["share"] * (size - 1)
    ratio = frame["a"] * 0.7**peers * 0.3 ** (size - 1 - peers) / 0.5**size
    result = fit(frame, data=WEIGHTED, estimators=["ipw", "hajek"])
    for estimator, below in (("ipw", 1), ("hajek", ratio)):

        def mean(clusters, below=below):
            u = frame["w"] / size * clusters[frame["home"]]
            return (u * ratio * frame["y"]).sum() / (u * below).sum()

        found = row(result, "mean_treated", estimator=estimator)
        assert found["estimate"] == pytest.approx(mean(np.ones(100)))
        error = np.linalg.norm(literal.influence(mean, 100)) * np.sqrt(100 / 99)
        assert found["std_error"] == pytest.approx(error, rel=1e-6)
    totals = (frame["w"] / size * ratio).groupby(frame["home"]).sum()
    assert found["effective_clusters"] == pytest.approx(totals.sum() ** 2 / (totals**2).sum())


def test_the_scale_of_the_weights_does_not_matter():
    frame = weighted(households())
    frame.loc[::6, "y"] = np.nan
    one, other = (
        fit(frame.assign(w=frame["w"] * scale), data=WEIGHTED, sample=MODELLED, estimators=EVERY)
        for scale in (1, 1e7)
    )
    for table in ("effects", "balance", "overlap"):
        pd.testing.assert_frame_equal(one.table(table), other.table(table))


def test_a_weight_of_zero_leaves_a_peer():
    frame = weighted(households())
    zero = fit(frame.assign(w=frame["w"] * frame["girl"]), data=WEIGHTED, estimators=EVERY)
    lost = fit(
        frame.assign(y=frame["y"].where(frame["girl"] == 1)), data=WEIGHTED, estimators=EVERY
    )
    pd.testing.assert_frame_equal(zero.tidy(), lost.tidy())
    assert "missing_outcomes" in codes(lost) - codes(zero)


@pytest.mark.parametrize("value", [-1, np.nan])
def test_a_bad_weight_is_refused_with_its_row(value):
    frame = weighted(households())
    frame.loc[4, "w"] = value
    with pytest.raises(InputError, match=r"negative or unknown survey weights \(row \d"):
        fit(frame, data=WEIGHTED)


def lossy(frame, seed=0):
    known = np.random.default_rng(seed).random(len(frame)) < expit(
        1 + 1.2 * frame["x"] * frame["a"]
    )
    return frame.assign(y=frame["y"].where(known))


def test_the_model_of_loss_carries_its_score():
    """So many are lost that the model has every term, and no penalty."""
    frame = lossy(households(130, (3,)))
    a, share, x = frame["a"], frame["share"], frame["x"]
    peers = (x.groupby(frame["home"]).transform("sum") - x) / 2
    matrix = np.column_stack([np.ones(390), a, share, x, a * share, a * x, share * x, peers])
    known = frame["y"].notna().to_numpy()
    ratio = a * 0.7 ** (2 * share) * 0.3 ** (2 - 2 * share)

    def mean(clusters):
        counts = clusters[frame["home"]]
        fitted = root(
            lambda b: matrix.T @ (counts * (known - expit(matrix @ b))), np.zeros(8), tol=1e-13
        )
        weights = counts * ratio * known / expit(matrix @ fitted.x)
        return (weights * frame["y"]).sum() / weights.sum()

    found = row(fit(frame, sample=MODELLED, estimators="hajek"), "mean_treated", estimator="hajek")
    assert found["estimate"] == pytest.approx(mean(np.ones(130)), rel=1e-4)
    error = np.linalg.norm(literal.influence(mean, 130, 1e-4)) * np.sqrt(130 / 129)
    assert found["std_error"] == pytest.approx(error, rel=1e-3)


def test_loss_is_warned_of_and_then_corrected():
    frame = lossy(households(3000))
    ignored = fit(frame, estimators="hajek")
    assert not near_truth(row(ignored, "direct", estimator="hajek"), 2)
    (warning,) = [text for text in ignored.warnings if "sample.attrition: model" in text]
    assert "covariates that predict the outcome (x)" in warning
    table = ignored.table("attrition").set_index(["by", "group"])
    assert table.loc["everyone", "all"]["lost"] == frame["y"].isna().sum()
    assert (
        table.loc["own treatment", "treated"]["share_lost"]
        == frame.query("a == 1")["y"].isna().mean()
    )
    modelled = fit(frame, sample=MODELLED, estimators=EVERY)
    assert all(near_truth(row(modelled, "direct", estimator=name), 2) for name in EVERY)
    assert not {"attrition", "missing_outcomes"} & codes(modelled)


def test_everything_together_in_a_trial():
    frame = weighted(lossy(trial(60)))
    frame = frame.assign(d=frame["a"], twice=2 * frame["y"])
    frame.loc[frame["home"] == 4, ["y", "twice"]] = np.nan
    data = WEIGHTED | {"take_up": "d", "outcome": ["y", "twice"]}
    table = fit_trial(frame, data=data, sample=MODELLED, estimators=EVERY).tidy()
    for estimator in EVERY:
        for outcome, truth in (("y", 2), ("twice", 4)):
            own = table[table["outcome"] == outcome]
            assert near_truth(arm_row(own, "complier_direct", estimator=estimator), truth)
    assert "arm" in set(fit_trial(frame).table("attrition")["by"])


def test_loss_at_random_raises_no_alarm():
    for seed in range(4):
        frame = households(seed=seed)
        frame.loc[::15, "y"] = np.nan
        assert "attrition" not in codes(fit(frame, estimators="hajek"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sample": MODELLED | {"missing": "drop_units"}}, "sample.attrition: this cannot be used"),
        ({"data": WEIGHTED, "estimand": {"type_shares": {"a": 1}}}, "data.weights: this cannot"),
    ],
)
def test_what_cannot_be_combined_is_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        fit(weighted(households()), **keys)


def wrongly_modelled_loss(per_arm):
    frame = trial(per_arm, (0, 0.5), (12,))
    chance = np.where(frame["a"] == 1, np.where(np.abs(frame["x"]) < 1, 0.9, 0.3), 0.9)
    kept = np.random.default_rng(1).random(len(frame)) < chance
    return frame.assign(y=(frame["y"] + 8 * frame["a"]).where(kept))


def test_a_right_outcome_model_rescues_an_arms_mean_from_a_wrong_model_of_loss():
    keys = {"sample": MODELLED, "estimators": ["parametric", "crossfit"]}
    result = fit_trial(wrongly_modelled_loss(300), **keys)
    for estimator in keys["estimators"]:
        found = arm_row(result, "overall", "0.5", estimator)
        assert near_truth(found, 5.5)
        assert found["std_error"] < 0.04


@pytest.mark.slow
def test_an_arms_mean_carries_the_scores_of_loss_and_of_the_outcome_model():
    frame = wrongly_modelled_loss(25)
    keys = {"sample": MODELLED, "estimators": ["parametric"]}
    whole = fit_trial(frame, **keys)
    left_out = range(1, 50, 4)
    moves = [
        arm_row(whole, "mean", "0.5", "parametric")["estimate"]
        - arm_row(fit_trial(frame[frame["home"] != k], **keys), "mean", "0.5", "parametric")[
            "estimate"
        ]
        for k in left_out
    ]
    influence = whole.influence("mean", "0.5").to_numpy()[left_out] / 50
    assert np.linalg.norm(moves - influence) < 0.2 * np.linalg.norm(influence)


def test_a_trial_that_sampled_by_treatment_has_its_clusters_true_shares():
    frame = trial(20, (0.5, 0.5), (10,))
    rate = np.where(frame["home"] % 2, 0.8, 0.2)
    frame = frame.assign(arm=rate, w=np.where(frame["a"], rate, 1 - rate), y=frame["y"] + 10)
    result = fit_trial(frame, data=WEIGHTED, estimators=EVERY)
    for estimator in EVERY:
        found = arm_row(result, "direct", "0.8", estimator)
        assert near_truth(found, 2) and found["supported"]
    assert "weights_follow_treatment" in codes(result)


def test_weights_fixed_before_the_draw_keep_the_draws_own_chance():
    frame = trial(400, (0, 0.5), (2,))
    heavy = np.random.default_rng(0).integers(2, size=len(frame))
    frame = frame.assign(w=1 + 9 * heavy, y=frame["y"] + 11 * heavy * frame["a"])
    result = fit_trial(frame, data=WEIGHTED, estimators=["hajek"])
    assert near_truth(arm_row(result, "direct", "0.5"), 12)
    assert "weights_follow_treatment" not in codes(result)
