"""Several outcomes, and take-up."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats
from support import arm_row, fit, fit_trial, households, near_truth, settings, trial

from spillover import InputError
from spillover.inference.multiplicity import step_down
from spillover.inference.scales.fieller import fieller
from spillover.inference.variance.joint import correlations
from spillover.pipeline.prepare import prepare_tasks
from spillover.report.tables.for_papers import latex_table, markdown_table
from spillover.study.load import parse_study

NAMES = ["y", "passed", "gappy"]


def several(frame):
    gappy = (
        (frame["y"] + np.sin(frame.index)).where(frame["home"] % 5 > 0).mask(frame.index % 9 == 0)
    )
    return frame.assign(passed=1 * (frame["y"] > 2), gappy=gappy)


@pytest.mark.parametrize(
    "keys",
    [
        {"estimators": ["ipw", "hajek", "parametric", "crossfit"], "design": {"kind": "logistic"}},
        {"design": {"kind": "super_learner", "learners": ["linear"]}},
        {"sample": {"attrition": "model"}},
    ],
    ids=["fitted", "learned", "attrition"],
)
@pytest.mark.slow
def test_each_outcome_is_as_it_would_be_alone(keys):
    frame = several(households())
    whole = fit(frame, data={"outcome": NAMES}, **keys)
    for name in NAMES:
        alone = fit(frame, data={"outcome": name}, **keys)
        for table in ("effects", "balance", "sample", "attrition", "ensemble"):
            part = whole.table(table).query("outcome == @name").reset_index(drop=True)
            expected = alone.table(table)
            pd.testing.assert_frame_equal(part[expected.columns], expected, check_dtype=False)
        pd.testing.assert_series_equal(
            whole.influence("direct", 0.7, outcome=name), alone.influence("direct", 0.7)
        )
    assert not {"outcome", "p_value_adjusted"} & set(alone.tidy())


@pytest.mark.parametrize(
    "keys",
    [
        {"estimators": "hajek", "estimand": {"subgroups": {"girls": "girl == 1"}}},
        {"estimators": "parametric", "design": {"kind": "logistic"}},
        {"estimators": "ipw", "estimand": {"type_shares": {"size 2": 0.3, "size 3": 0.7}}},
    ],
    ids=["subgroups", "fitted", "known shares"],
)
def test_outcomes_are_correlated_as_their_clusters_influences_are(keys):
    frame = several(households(400, (2, 3))).eval("huge = 1e9 * y * x")
    names, estimator = ["y", "passed", "huge"], keys["estimators"]
    result = fit(frame, data={"outcome": names}, **keys)
    estimations = [result._of(name).by_estimator[estimator] for name in names]
    for population in estimations[0]:
        joint = correlations([each[population].gradients for each in estimations])
        for effect in ("direct", "indirect", "mean"):
            asked = {"population": population.label}
            values = [result.influence(effect, 0.7, outcome=name, **asked) for name in names]
            found = joint[estimations[0][population].place(effect=effect, policy=1)]
            np.testing.assert_allclose(found, np.corrcoef(values), atol=1e-9)


def test_copies_of_an_outcome_cost_nothing_and_independent_ones_cost_sidaks():
    frame, rng = households(600), np.random.default_rng(0)
    noise = {f"n{k}": rng.normal(size=len(frame)) for k in range(3)}
    frame = frame.assign(**noise, copy=noise["n0"], negative=-noise["n0"])
    keys = {"estimators": "hajek", "inference": {"draws": 20_000}}
    same = fit(frame, data={"outcome": ["n0", "copy", "negative"]}, **keys).tidy().dropna()
    np.testing.assert_allclose(same["p_value_adjusted"], same["p_value"], atol=0.015)
    apart = fit(frame, data={"outcome": list(noise)}, **keys).tidy().query("population == 'all'")
    least = apart.groupby(["effect", "alpha"])[["p_value", "p_value_adjusted"]].min()
    np.testing.assert_allclose(
        least["p_value_adjusted"], 1 - (1 - least["p_value"]) ** 3, atol=0.02
    )


def test_the_step_down_drops_each_rejected_outcome():
    raw = np.array([[0.04, np.nan, 0.01, 1e-12, 0.03]])
    found = step_down(raw, np.eye(5)[None], 100_000, 1)[0]
    expected = [1 - 0.97**2, np.nan, 1 - 0.99**3, 4e-12, 1 - 0.97**2]
    np.testing.assert_allclose(found, expected, rtol=0.06)


@pytest.mark.slow
def test_the_tables_have_a_column_for_each_outcome(tmp_path):
    wording = {"outcome": {"y": "income"}, "units": {"y": "pesos"}}
    result = fit(several(households()), data={"outcome": NAMES}, report=wording)
    assert markdown_table(result._results).startswith(
        "| Effect | income (pesos) | passed (percentage points) | gappy |"
    )
    assert "income (pesos) & passed (percentage points) & gappy" in latex_table(result._results)
    assert "p-values in brackets" in result.summary()
    assert "passed" in result.plot(outcome="passed").axes[0].get_ylabel()
    assert any(text.startswith("For 'gappy': ") for text in result.warnings)
    assert set(result.at(0.4).tidy()["outcome"]) == set(NAMES)
    with pytest.raises(InputError, match="several outcomes"):
        result.influence("direct", 0.7)
    with pytest.raises(InputError, match="'x' is the outcome"):
        fit(households(), data={"outcome": ["y", "x"]})


def test_fiellers_ends_are_where_the_test_just_rejects():
    top, bottom, variances = 1.2, 0.5, (0.09, 0.02, 0.01)
    for end in fieller(np.array(top), np.array(bottom), variances, np.array(2.0)):
        error = np.sqrt(variances[0] - 2 * end * variances[2] + end**2 * variances[1])
        assert abs(top - end * bottom) == pytest.approx(2 * error)
    assert fieller(np.array(top), np.array(0.2), variances, np.array(2.0)) == (-np.inf, np.inf)


def offered(per_arm=40):
    """Those who take up gain 2, and only half of those offered do."""
    frame = trial(per_arm, (0.25, 0.75))
    frame["d"] = frame["a"] * frame["girl"]
    return frame.assign(y=frame["y"] - frame["arm"] - 2 * (frame["a"] - frame["d"]))


def test_complier_effects_are_ratios_with_a_joint_error():
    frame = offered()
    frame.loc[::11, "y"] = np.nan
    result = fit_trial(frame, data={"take_up": "d"}, estimators=["hajek", "parametric", "crossfit"])
    for estimator in ("hajek", "parametric", "crossfit"):
        found = arm_row(result, "complier_direct", estimator=estimator)
        assert near_truth(found, 2)
    found = arm_row(result, "complier_direct")
    means = frame.dropna().query("arm == 0.75").groupby(["home", "a"])[["y", "d"]].mean()
    gains = means.xs(1, level="a") - means.xs(0, level="a")
    assert arm_row(result.table("take_up"), "direct")["estimate"] == pytest.approx(
        gains["d"].mean()
    )
    assert found["estimate"] == pytest.approx(gains["y"].mean() / gains["d"].mean())
    rest = gains["y"] - found["estimate"] * gains["d"]
    assert found["std_error"] == pytest.approx(rest.sem() / gains["d"].mean())
    at_the_end = stats.ttest_1samp(gains["y"] - found["conf_high"] * gains["d"], 0)
    assert 2 * stats.t.sf(abs(at_the_end.statistic), found["df"]) == pytest.approx(0.05)
    # The untreated never take up, so nothing divides their spillover.
    assert "complier_indirect" not in set(result.tidy().query("estimator == 'hajek'")["effect"])
    assert list(result.table("take_up")) == list(result.tidy())


@pytest.mark.slow
def test_the_report_shows_take_up_first_and_words_an_unbounded_interval(tmp_path):
    result = fit_trial(offered(10), data={"take_up": "d"}, estimators="hajek")
    text = " ".join(result.summary().split())
    assert (
        text.index("take-up rate")
        < text.index("interval is unbounded")
        < text.index("monotonicity")
    )
    result.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        page.index("<h3>Take-up") < page.index("Effects of the offer") < page.index("monotonicity")
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [("x", "is the take-up"), ("pair", "as 1 or 0"), ("a", "both name"), ("absent", "no column")],
)
def test_an_unusable_take_up_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        fit_trial(offered(5), data={"take_up": name})


@pytest.mark.parametrize("own", [0, 1])
def test_take_up_that_never_varies_gives_no_complier_spillover(own):
    frame = households(300, (3,))
    chosen = 1 * (frame["x"] + np.random.default_rng(0).normal(size=len(frame)) > 0)
    frame = frame.assign(d=np.where(frame["a"] == own, own, chosen))
    every = ["ipw", "hajek", "parametric", "crossfit"]
    result = fit(frame, data={"take_up": "d"}, estimators=every)
    void, kept = ["complier_indirect", "complier_indirect_treated"][:: 1 - 2 * own]
    assert void not in set(result.tidy()["effect"])
    assert set(result.tidy().set_index("effect").loc[kept, "estimator"]) == set(every)
    mean = ["mean_untreated", "mean_treated"][own]
    means = result.table("take_up").query("effect == @mean and estimator != 'ipw'")
    np.testing.assert_allclose(means["estimate"], own, atol=1e-12)
    assert mean in set(means["effect"])


def test_arms_with_nearly_one_rate_keep_their_order_for_every_outcome():
    frame = trial(10, (0.5, 0.5), (8,))
    frame = frame.assign(arm=np.where(frame["home"] % 2, "voucher", "cash"))
    frame.loc[[7, 15, 14], "a"] = 1
    frame["z"] = frame["y"].mask(frame["home"] == 1)
    result = fit_trial(frame, data={"outcome": ["y", "z"]}, estimators=["hajek"])
    assert set(result.tidy()["reference_arm"]) == {"cash"}


@pytest.mark.parametrize("asked", ["a == 1", "arm > 0"], ids=["the offered", "two arms"])
def test_take_up_that_was_not_asked_is_refused_before_any_fit_with_advice_that_works(asked):
    frame = trial().assign(whole=lambda f: f["a"] * f["girl"])
    frame["enrolled"] = frame["whole"].where(frame.eval(asked))
    keys = {"design": {"kind": "arms", "column": "arm"}, "policy": {}}
    with pytest.raises(InputError, match=r"^data\.take_up: .*blank") as refusal:
        prepare_tasks(frame, parse_study(settings(data={"take_up": "enrolled"}, **keys)))
    derive = yaml.safe_load(re.search("{.*}", str(refusal.value))[0])
    mended = fit_trial(frame, data={"take_up": "took_up"}, sample={"derive": derive})
    pd.testing.assert_frame_equal(mended.tidy(), fit_trial(frame, data={"take_up": "whole"}).tidy())


def test_the_table_for_papers_counts_the_units_that_have_each_outcome():
    frame = several(households())
    result = fit(frame, data={"outcome": NAMES}, types={"sizes": ["2", "3"]}, estimators="hajek")
    counts = frame[frame.groupby("home")["y"].transform("size") > 1][NAMES].count()
    assert f"| Units with the outcome | {' | '.join(map(str, counts))} |" in markdown_table(
        result._results
    )
