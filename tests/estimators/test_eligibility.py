"""Studies in which only some could be treated."""

from itertools import product

import literal
import numpy as np
import pytest
from support import arm_row, fit, fit_trial, households, near_truth, row, trial

from spillover import InputError

RULE = {"eligible": "girl == 1"}


def girls_only(count=1500, **options):
    """The untreated gain the share of their eligible peers who are treated."""
    frame = households(count, (2, 3, 4), **options)
    baseline = frame["y"] - 2 * frame["a"] - frame["share"]
    frame["a"] *= frame["girl"]
    others = frame.groupby("home")[["a", "girl"]].transform("sum") - frame[["a", "girl"]]
    share = others["a"] / others["girl"].clip(lower=1)
    return frame.assign(y=baseline + 2 * frame["a"] + share, reached=others["girl"] > 0)


def test_ipw_equals_the_sum_over_all_vectors():
    frame = girls_only(80)
    result = fit(frame, sample=RULE, estimators=["ipw"], estimand={"average": "person"})
    values = [
        literal.unit_values(
            0, 0.7 * part["girl"], part["a"], part["y"], 0.5 ** part["girl"].sum(), lambda *_: 0
        )
        for _, part in frame.groupby("home")
    ]
    for population, girl in (("eligible", 1), ("ineligible", 0)):
        expected = np.concatenate(values)[frame["girl"] == girl].mean()
        found = row(result, "mean_untreated", 0.7, "ipw", population)
        assert found["estimate"] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "design",
    [
        {"kind": "bernoulli", "probability": 0.5},
        {"kind": "stratified", "strata": ["region"]},
        {"kind": "two_stage", "saturations": [0.5], "shares": [1]},
        {"kind": "cluster_probability", "column": "e"},
        {"kind": "mixed_logistic"},
        {"kind": "super_learner", "learners": ["linear"]},
    ],
    ids=lambda design: design["kind"],
)
def test_every_design_finds_the_truth(design):
    frame = girls_only()
    frame["e"] = 0.5 ** frame.groupby("home")["girl"].transform("sum")
    result = fit(frame, sample=RULE, design=design, estimand={"average": "person"})
    assert near_truth(row(result, "direct", population="eligible"), 2)
    for population, girl in (("eligible", 1), ("ineligible", 0)):
        truth = 0.2 * frame.loc[frame["girl"] == girl, "reached"].mean()
        assert near_truth(row(result, "indirect", population=population), truth)
    direct = result.tidy().query("effect == 'direct'")
    assert set(direct["population"]) == {"eligible"}


def test_the_arms_column_is_the_offer_to_the_eligible():
    frame = trial(30, (0, 1))
    frame["y"] -= 2 * frame["a"] * (1 - frame["girl"])
    result = fit_trial(frame, data={"treatment": "arm"}, sample=RULE)
    for estimator, (effect, population, truth) in product(
        ("hajek", "crossfit"), (("total", "eligible", 3), ("indirect", "ineligible", 1))
    ):
        assert near_truth(arm_row(result, effect, "1", estimator, population), truth)
    assert "direct" not in set(result.tidy()["effect"])
    assert "of ineligible units" in result.summary()


def test_a_treated_unit_that_is_not_eligible_is_refused():
    with pytest.raises(InputError, match=r"units who fail sample\.eligible .* were treated"):
        fit(households(), sample=RULE)
