"""Published trials, against figures that were computed with other programs."""

import pytest
from support import arm_row

import spillover


def analysed(folder, name, arm, strata=(), **keys):
    design = {"kind": "arms", "column": arm, "strata": strata}
    keys = {"estimand": {"average": "person"}, "estimators": "hajek"} | keys
    return spillover.estimate(folder / "trials" / f"{name}.csv", design=design, **keys)


def figures(result, arm="1", estimator="hajek", population="all"):
    return list(arm_row(result, "total", arm, estimator, population)[["estimate", "std_error"]])


def test_star_has_neymans_blocked_error(reference_data):
    result = analysed(reference_data, "star", "small", "school", cluster="pupil", outcome="reading")
    assert figures(result) == pytest.approx([6.618463695, 0.9587898848], rel=1e-8)


def test_the_vaccine_trial_has_imbens_and_kolesars_degrees_of_freedom(reference_data):
    result = analysed(reference_data, "pneumococcal", "vaccine", cluster="area", outcome="episodes")
    found = arm_row(result, "total", "1")
    assert found["std_error"] == pytest.approx(0.0556055618, rel=1e-8)
    assert found["df"] == pytest.approx(17.208, abs=1e-3)


def test_kenya_runs_without_its_incomplete_blocks(reference_data):
    keys = {"cluster": "station", "outcome": "registered"}
    result = analysed(reference_data, "kenya", "arm", "block", **keys)
    assert figures(result, "local") == pytest.approx([0.02137581765, 0.00341386343], rel=1e-8)


def test_the_awards_have_lins_estimate(reference_data):
    result = analysed(
        reference_data,
        "awards",
        "treated",
        cluster="school",
        outcome="matriculated",
        unit_covariates=["earlier_score", "father_ed", "mother_ed"],
        sample={"keep": "year == 2001"},
        estimand={"average": "person", "subgroups": {"girls": "sex == 'Girl'"}},
        estimators="regression",
    )
    found = figures(result, estimator="regression", population="girls")
    assert found == pytest.approx([0.08586507168, 0.04930985792], rel=1e-8)
