"""Known designs, positivity, and the learned design."""

import numpy as np
import pandas as pd
import pytest
from support import QUICK, codes, fit, households, near_truth, noted, row

from spillover import InputError

LEARNED = {"kind": "super_learner", "learners": ["linear"]}


def one_of_two(count=200):
    frame = households(count, (2,))
    frame["a"] = np.where(frame.index % 2, 1 - frame["a"].shift(fill_value=0), frame["a"])
    return frame.assign(p=0.5)


def whole_clusters():
    frame = households(400, (2, 3))
    frame["a"] = frame["home"] % 2
    return frame.assign(y=frame["x"] + 3 * frame["a"] + frame["girl"], p=0.5)


def test_a_given_cluster_probability_equals_the_design_it_came_from():
    frame = households()
    frame["e"] = pd.Series(np.where(frame["a"], 0.4, 0.6)).groupby(frame["home"]).transform("prod")
    given = fit(frame, design={"kind": "cluster_probability", "column": "e"})
    derived = fit(frame, design={"kind": "bernoulli", "probability": 0.4})
    pd.testing.assert_frame_equal(given.tidy(), derived.tidy())
    partial = fit(
        frame, design={"kind": "cluster_probability", "column": "e"}, sample={"keep": "x > -1"}
    )
    assert "partial_clusters" in codes(partial) - codes(given)


@pytest.mark.parametrize(
    ("frame", "design"),
    [
        (one_of_two(), {"kind": "stratified", "strata": ["home"]}),
        (one_of_two(), {"kind": "cluster_probability", "column": "p"}),
        (whole_clusters(), {"kind": "two_stage", "saturations": [0, 1], "shares": [0.5, 0.5]}),
        (whole_clusters(), {"kind": "cluster_probability", "column": "p"}),
        (whole_clusters(), {"kind": "mixed_logistic"}),
        (households(), {"kind": "stratified", "strata": ["a"]}),
    ],
)
def test_a_design_without_positivity_is_refused(frame, design):
    with pytest.raises(InputError, match="positivity"):
        fit(frame, design=design)


def test_whole_cluster_assignment_identifies_only_all_against_none():
    design = {"kind": "two_stage", "saturations": [0, 1], "shares": [0.5, 0.5]}
    result = fit(whole_clusters(), design=design, policy={"alpha": [1], "reference": 0})
    assert set(result.tidy()["effect"]) == {"total", "overall", "mean_treated", "mean"}
    assert near_truth(row(result, "overall", 1, "hajek"), 3)
    assert (codes(result), noted(result)) == (set(), {"undefined_effects"})


def test_an_assignment_that_the_design_cannot_produce_is_refused():
    with pytest.raises(InputError, match="cannot arise from these saturations"):
        fit(households(), design={"kind": "two_stage", "saturations": [0, 1], "shares": [0.5, 0.5]})


def test_the_reference_is_the_rate_assigned_among_all_entrants():
    frame = households()
    sample = {"randomised": "x > -1", "keep": "girl == 1"}
    table = fit(frame, sample=sample, policy={"alpha": 0.5, "by": "region"}).tidy()
    rates = frame[frame["x"] > -1].groupby("region")["a"].mean()
    assert table[["reference_north", "reference_south"]].iloc[0].tolist() == rates.tolist()


def test_an_entrant_with_no_result_is_left_out_of_the_lotterys_counts():
    frame, design = households().astype({"a": float}), {"kind": "stratified", "strata": ["region"]}
    frame.loc[4, "a"] = np.nan
    result = fit(frame, design=design)
    assert codes(result) == {"unknown_entrants"}
    assert (
        result.table("parameters").set_index("term").loc["entrants", "estimate"] == len(frame) - 1
    )
    frame.loc[40, "region"] = None
    with pytest.raises(InputError, match=r"'region' is needed for design\.strata.*row 41"):
        fit(frame, design=design)


def test_the_learned_design_expresses_dependence_between_peers():
    frame = households(4000, (3,), intercept_sd=1.5)
    result = fit(frame, design=LEARNED)
    patterns = frame.groupby("home")["a"].transform("sum")
    learned = pd.Series(np.exp(result._fits[0].propensity().values)).groupby(patterns).mean()
    observed = patterns.value_counts(normalize=True).sort_index() / [1, 3, 3, 1]
    assert observed[0] > 0.19  # Independent units would give 0.125.
    np.testing.assert_allclose(learned, observed, rtol=0.06)


def test_the_learned_design_ignores_a_file_sorted_by_treatment():
    frame = households(3000, (2, 3), confounding=0.8, intercept_sd=0.7).sort_values("a")
    result = fit(frame, design=LEARNED, crossfit={"repeats": 1, "learners": ["mean"]})
    assert near_truth(row(result, "direct"), 2)
    assert near_truth(row(result, "indirect"), 0.2)
    assert not result.warnings


def test_estimators_with_no_valid_errors_are_refused():
    with pytest.raises(
        InputError, match=r"ipw cannot be used with the super_learner.*standard errors"
    ):
        fit(households(), design=LEARNED, estimators=["ipw", "crossfit"])


def test_a_vector_that_is_only_rare_is_not_taken_for_impossible():
    frame = households(2000, (3,)).assign(a=lambda f: (f["x"] > 1.75) * 1)
    frame["e"] = (
        pd.Series(np.where(frame["a"], 0.04, 0.96)).groupby(frame["home"]).transform("prod")
    )
    assert frame.groupby("home")["a"].sum().max() < 3
    result = fit(
        frame, design={"kind": "cluster_probability", "column": "e"}, policy={"alpha": 0.05}
    )
    assert row(result, "direct", 0.05)["supported"]


def test_steady_changes_only_a_learned_design():
    frame, steady = (
        households(600, (2, 3, 4), confounding=0.6, intercept_sd=1.0),
        QUICK | {"steady": True},
    )
    result = fit(frame, design=LEARNED, crossfit=steady)
    assert result.table("folds")["fold"].nunique() == 5
    assert near_truth(row(result, "direct"), 2) and near_truth(row(result, "indirect"), 0.2)
    assert result._fits[0].propensity().distribution.sd.mean() == pytest.approx(1, abs=0.25)
    pd.testing.assert_frame_equal(fit(frame, crossfit=steady).tidy(), fit(frame).tidy())
