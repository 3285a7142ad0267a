"""Awkward data get a right answer or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest
from support import codes, fit, households, near_truth, noted, row

from spillover import InputError

EVERY = ["ipw", "hajek", "parametric", "crossfit"]
MIXED = {"kind": "mixed_logistic"}
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "band_low", "band_high"]


def numbers(frame, **keys):
    table = fit(frame, **({"estimators": EVERY, "design": MIXED} | keys)).tidy()[NUMBERS]
    assert np.isfinite(table).all(axis=None)
    return table


def test_a_variance_of_zero_carries_on_as_the_plain_model():
    frame = households(400, (2,))
    unlike = frame.index[(frame.index % 2 == 1) & (frame["home"] % 4 == 0)]
    frame.loc[unlike, "a"] = 1 - frame.loc[unlike - 1, "a"].to_numpy()
    frame["y"] -= 1.5 * frame.groupby("home")["y"].transform("mean")
    parameters = fit(frame, design=MIXED, estimators=EVERY).table("parameters").set_index("term")
    assert parameters.loc[["cluster_sd", "cluster_variance"], "estimate"].tolist() == [0, 0]
    pd.testing.assert_frame_equal(numbers(frame), numbers(frame, design={"kind": "logistic"}))


@pytest.mark.parametrize("kind", ["logistic", "mixed_logistic"])
@pytest.mark.parametrize("complete", [True, False])
def test_separation_names_the_covariate(kind, complete):
    frame = households()
    frame["eligible"] = (
        frame["a"] + 0.1 * frame["girl"] if complete else frame["a"] * (frame["x"] > 1)
    )
    with pytest.raises(InputError, match=r"separation: .*eligible"):
        fit(frame, design={"kind": kind, "covariates": ["x", "eligible"]})


def test_separation_in_a_learned_design_is_not_clipped():
    frame = households(600).assign(a=lambda f: f["girl"])
    with pytest.raises(InputError, match="separation"):
        fit(frame, design={"kind": "super_learner"}, data={"unit_covariates": ["x", "girl"]})


@pytest.mark.parametrize("kind", ["logistic", "super_learner"])
def test_near_separation_is_warned_about(kind):
    frame = households(1500, confounding=2.5)
    design = {"kind": kind} | ({"learners": "linear"} if kind == "super_learner" else {})
    assert "extreme_chances" in codes(fit(frame, design=design))


def test_collinear_and_constant_covariates_change_nothing():
    frame = households(intercept_sd=1).assign(twice=lambda f: 2 * f["x"] + 1, same=0.1)
    redundant = numbers(frame, data={"unit_covariates": ["x", "twice", "same"]})
    pd.testing.assert_frame_equal(redundant.iloc[:, :4], numbers(frame).iloc[:, :4], atol=1e-5)


@pytest.mark.parametrize(("scale", "shift"), [(1e12, 0), (1e-12, 0), (1, 1e7)])
def test_a_covariates_units_change_nothing(scale, shift):
    frame = households(intercept_sd=1)
    keys = {"data": {"unit_covariates": ["x", "girl"]}, "crossfit": {"repeats": 1}}
    rescaled = numbers(frame.assign(x=frame["x"] * scale + shift), **keys)
    pd.testing.assert_frame_equal(
        rescaled.iloc[:, :4], numbers(frame, **keys).iloc[:, :4], atol=1e-3
    )


@pytest.mark.parametrize("scale", [1e9, 1e-9])
def test_the_outcomes_units_scale_everything(scale):
    frame, keys = households(intercept_sd=1), {"crossfit": {"repeats": 1}}
    rescaled = numbers(frame.assign(y=frame["y"] * scale), **keys) / scale
    pd.testing.assert_frame_equal(
        rescaled.iloc[:, :4], numbers(frame, **keys).iloc[:, :4], atol=1e-6
    )


def with_rare_type(count):
    rare = households(count, (5,), seed=1)
    return pd.concat([households(300, (2,)), rare.assign(home=rare["home"] + 300)]), {
        "sizes": [2, 5]
    }


@pytest.mark.parametrize("count", [1, 3])
def test_a_tiny_type_borrows_an_ensemble_and_is_warned_about(count):
    frame, types = with_rare_type(count)
    result = fit(
        frame, types=types, crossfit={"repeats": 1, "learners": "linear", "per_type": True}
    )
    assert "small_types" in codes(result) and "pooled_types" in noted(result)
    assert ("size 5" in set(result.tidy()["population"])) == (count > 1)
    assert np.isfinite(result.tidy()[NUMBERS]).all(axis=None)
    assert near_truth(row(result, "direct"), 2)


@pytest.mark.parametrize(
    "keys", [{"estimators": ["parametric"]}, {"design": MIXED | {"per_type": True}}]
)
def test_a_tiny_type_stops_a_parametric_model_of_its_own(keys):
    frame, types = with_rare_type(2)
    with pytest.raises(
        InputError, match=r"in 'size 5', there are too few clusters \(2\).*per_type: false"
    ):
        fit(frame, types=types, **keys)


def test_a_fold_with_no_treated_unit():
    frame = households(40, (2,)).assign(a=lambda f: (f.index == 0) * 1)
    known = fit(frame, design={"kind": "bernoulli", "probability": 0.02}, crossfit={"repeats": 1})
    assert "one_arm_fold" in codes(known)
    assert np.isfinite(known.tidy()[NUMBERS]).all(axis=None)
    with pytest.raises(InputError, match=r"training fold .* has no treated unit"):
        fit(frame, design={"kind": "super_learner"})


def test_clusters_of_200():
    frame = households(40, (200,))
    policy = {"alpha": [0.02, 0.5, 0.52], "reference": 0.5}
    for design in ({"kind": "bernoulli", "probability": 0.5}, MIXED):
        result = fit(frame, design=design, policy=policy, estimators=EVERY)
        assert np.isfinite(result.tidy()[NUMBERS]).all(axis=None)
        for estimator in EVERY:
            assert near_truth(row(result, "direct", 0.5, estimator), 2)
        assert not result.tidy().query("alpha == 0.02")["supported"].any()


def test_a_propensity_below_the_smallest_float_cancels_against_the_policy():
    frame, chance = households(20, (1000,)), 0.25
    treated = frame.groupby("home")["a"].sum()
    assert (chance**treated * (1 - chance) ** (1000 - treated) == 0).all()
    design, policy = (
        {"kind": "bernoulli", "probability": chance},
        {"alpha": chance, "reference": chance},
    )
    result = fit(frame, design=design, policy=policy, estimators=["ipw"])
    # When the policy is the design, all that is left of a weight is the unit's own chance.
    expected = (frame["y"] * frame["a"] / chance).mean()
    assert row(result, "mean_treated", chance, "ipw")["estimate"] == pytest.approx(expected)


def test_weights_that_overflow_are_refused():
    with pytest.raises(InputError, match="all but impossible under this design"):
        fit(
            households(5, (400,)),
            design={"kind": "bernoulli", "probability": 0.001},
            estimators=["ipw"],
        )


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr("spillover.designs.fitted.likelihood.ITERATIONS", 2)
    with pytest.raises(InputError, match="did not converge"):
        fit(households(confounding=1, intercept_sd=1), design=MIXED)


def test_an_outcome_constant_within_clusters_stops_the_mixed_model():
    frame = households(300, (3,))
    frame["y"] = frame.groupby("home")["y"].transform("first")
    with pytest.raises(InputError, match="does not vary within clusters"):
        fit(frame, estimators=["parametric"])


def test_a_constant_outcome_has_no_effect():
    result = fit(households().assign(y=3.0), estimators=["hajek", "parametric", "crossfit"])
    assert "constant_outcome" in codes(result)
    np.testing.assert_allclose(result.tidy().query("effect == 'direct'")[NUMBERS], 0, atol=1e-12)
    assert result.tidy().query("effect == 'direct'")["p_value"].isna().all()
