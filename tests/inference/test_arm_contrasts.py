"""Contrasts of arms and of populations, and the joint test, against formulas written out."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import command, fit, households, noted, write_study
from trial_files import refusal, run, villages

import spillover

FACTORS = {"column": ["water", "soap"]}
RATIO = {"scales": "ratio"}


def factorial(count=48):
    frame = villages(count)
    water, soap = frame["village"] % 2, frame["village"] // 2 % 2
    arm = np.array(["control", "water", "soap", "both"])[water + 2 * soap]
    y = frame["y"] + 5 + water * soap
    return frame.assign(water=water, soap=np.where(soap, "yes", "no"), treat=arm, y=y)


def arm_means(frame):
    arms = frame.groupby(["treat", "village"])["y"].mean().groupby("treat")
    return arms.mean(), arms.sem()


def contrast(result, name, effect="mean", scale=None):
    rows = result.table("contrasts").query("contrast == @name and effect == @effect")
    rows = rows if scale is None else rows[rows["scale"] == scale]
    return list(rows.iloc[-1][["estimate", "std_error"]])


def test_a_listed_contrast_is_the_weighted_sum():
    frame = factorial()
    listed = {
        "any": {"water": "1/2", "Soap": 0.5, "control": -1},
        "two": {"both": 2, "control": -2},
    }
    result, (m, s) = run(frame, policy={"contrasts": listed}, estimand=RATIO), arm_means(frame)
    pooled, error = (m["water"] + m["soap"]) / 2, np.hypot(s["water"], s["soap"]) / 2
    expected = [pooled - m["control"], np.hypot(error, s["control"])]
    assert contrast(result, "any", scale="difference") == pytest.approx(expected)
    expected = [pooled / m["control"], np.hypot(error / pooled, s["control"] / m["control"])]
    assert contrast(result, "any", scale="ratio") == pytest.approx(expected)
    assert contrast(result, "two")[0] == pytest.approx(2 * (m["both"] - m["control"]))
    assert "undefined_ratios" in noted(result)
    assert set(result.table("contrasts")["effect"]) == {"mean"}
    later = run(frame, estimand=RATIO).at(contrasts=listed)
    pd.testing.assert_frame_equal(later.table("contrasts"), result.table("contrasts"))


def test_a_factorial_brings_its_main_effects_and_interaction():
    frame = factorial()
    result, (m, s) = run(frame, design=FACTORS, estimand=RATIO), arm_means(frame)
    assert set(result.tidy()["reference_arm"]) == {"water=0, soap=no"} and not result.warnings
    main = [(m["both"] + m["water"] - m["soap"] - m["control"]) / 2, np.linalg.norm(s) / 2]
    assert contrast(result, "water", scale="difference") == pytest.approx(main)
    both = [m["both"] - m["water"] - m["soap"] + m["control"], np.linalg.norm(s)]
    assert contrast(result, "water × soap", scale="difference") == pytest.approx(both)
    both = [m["both"] / m["water"] / m["soap"] * m["control"], np.linalg.norm(s / m)]
    assert contrast(result, "water × soap", scale="ratio") == pytest.approx(both)
    assert result.table("contrasts").iloc[0]["df"] == pytest.approx(44)


def test_an_incomplete_factorial_is_told_how_to_go_on():
    frame = factorial().query("treat != 'both'")
    assert 'sample.derive: {arm: "water, soap"}' in refusal(frame, None, FACTORS)
    result = run(frame, None, {"column": "arm"}, sample={"derive": {"arm": "water, soap"}})
    assert result.tidy()["arm"].nunique() == 3


def test_populations_are_compared_with_their_covariance():
    frame, groups = villages(), {"poor": "poor == 1", "rich": "poor == 0"}
    result = run(frame, estimand={"subgroups": groups, "compare": ["poor", "rich"]})
    gap = result.influence("total", 1, population="poor") - result.influence(
        "total", 1, population="rich"
    )
    estimate, error = contrast(result, "poor - rich", "total")
    assert estimate == pytest.approx(
        -result.tidy().query("effect == 'total'")["estimate"].diff().iloc[-1]
    )
    assert abs(estimate - 2) < 3 * error
    assert error == pytest.approx(gap.sem(), rel=0.04)


def test_a_subgroup_is_compared_with_a_type_in_any_design():
    estimand = {"subgroups": {"girls": "girl == 1"}, "compare": [["girls", "size 2"]]}
    result = fit(households(), types={"sizes": [1, 2, 3]}, estimand=estimand)
    one, other = (result.influence("direct", 0.7, population=p) for p in ("girls", "size 2"))
    assert contrast(result, "girls - size 2", "direct")[1] == pytest.approx(
        (one - other).sem(), 0.01
    )


@pytest.mark.parametrize("estimator", ["hajek", "regression"])
def test_the_joint_test_is_hotellings(estimator):
    """With unequal numbers of clusters, by Pustejovsky and Tipton's formula for η."""
    frame = factorial().query("village > 20 or treat in ['control', 'soap']")
    m, s = arm_means(frame)
    counts = frame.groupby("treat")["village"].nunique().to_numpy()
    weights = np.column_stack([-np.ones(3), np.eye(3)])
    wald = (weights @ m) @ np.linalg.solve(weights * s.to_numpy() ** 2 @ weights.T, weights @ m)
    lengths = np.diag(weights.T @ np.linalg.solve(weights / counts @ weights.T, weights)) / counts
    eta = 3 * 4 / (2 * lengths**2 / (counts - 1)).sum()
    statistic = wald * (eta - 2) / (3 * eta)
    tests = run(frame, estimators=estimator).table("joint_tests")
    found = tests.query("effect == 'mean'").iloc[0, -4:]
    expected = [statistic, 3, eta - 2, stats.f.sf(statistic, 3, eta - 2)]
    assert list(found) == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"policy": {"contrasts": {"x": {"water": 1, "contrl": -1}}}}, "no arm 'contrl'"),
        ({"policy": {"contrasts": {"x": {"water": 1, "soap": 1, "control": -1}}}}, "add up to 0"),
        ({"policy": {"contrasts": {"x": {"water": 1, "Water": -1}}}}, "named twice"),
        ({"policy": {"contrasts": {"x": {"water": "half", "soap": -1}}}}, "must be a number"),
        ({"estimand": {"compare": [["all", "girls"]]}}, "no population 'girls'"),
        ({"estimand": {"compare": [["all", "all"]]}}, "two different"),
        ({"sample": {"keep": "water, soap"}}, "not a condition"),
    ],
)
def test_bad_contrasts_are_refused(keys, said):
    assert said in refusal(factorial(), **keys)


@pytest.mark.slow
def test_the_workflow_gives_the_same_rates_ratios_and_contrasts(tmp_path):
    frame = factorial().assign(y=lambda rows: rows["y"].round(), z=lambda rows: rows["age"] // 20)
    study = write_study(
        tmp_path,
        frame.assign(years=1 + frame["id"] % 3, a=1 * (frame["treat"] != "control")),
        data={
            "cluster": "village",
            "outcome": ["y", "z"],
            "person_time": "years",
            "unit_covariates": "poor",
        },
        design={"kind": "arms", **FACTORS},
        policy={},
        estimators=["hajek", "crossfit"],
        estimand=RATIO | {"subgroups": {"old": "age > 40"}, "compare": [["old", "all"]]},
    )
    command("run", study, "--out", tmp_path / "out")
    result = spillover.estimate(next(tmp_path.glob("*.csv")), study)
    for name in ("effects", "contrasts", "joint_tests"):
        stored = pd.read_csv(tmp_path / f"out/{name}.csv")
        np.testing.assert_allclose(stored["p_value"], result.table(name)["p_value"], rtol=1e-7)
    for name in ("headline.md", "headline.tex", "report.html"):
        text = (tmp_path / "out" / name).read_text(encoding="utf-8")
        assert "Rate ratio" in text and "Contrasts of arms" in text
    assert (tmp_path / "out/figures/ratios_2.png").exists()
