"""Studies of several parts through the workflow: the same as from Python, and nothing refitted."""

import numpy as np
import pandas as pd
import pytest
from support import command, households, trial, write_study

import spillover
from spillover.report.catalogue import table_names, table_path
from spillover.report.tables.csv_text import csv_text


def run_and_compare(study, out, *arguments):
    command("run", study, "--out", out, *arguments)
    result = spillover.estimate(study.parent / "data.csv", study)
    for name in table_names(result._results.study):
        assert (out / table_path(name)).read_text() == csv_text(result.table(name)), name
    return result


def fits(out, stage="fit_outcome"):
    return {path: path.stat().st_mtime_ns for path in out.glob(f"work/{stage}-*/*/*.parquet")}


def test_adding_an_outcome_to_a_trial_refits_no_other(tmp_path):
    frame, out = trial(), tmp_path / "out"
    frame = frame.assign(
        d=frame["a"] * frame["girl"], w=1 + frame["home"] % 3, raw=frame["y"].round()
    )
    frame["arm"] = frame["arm"].map({0: "007", 0.25: "0.250", 0.75: "no"})
    frame.loc[::9, "y"], frame.loc[::5, "raw"] = np.nan, -99
    data = {"take_up": "d", "weights": "w"}
    keys = {
        "design": {"kind": "arms", "column": "arm"},
        "policy": {},
        "sample": {"attrition": "model"},
    }
    command(
        "run", write_study(tmp_path, frame, data=data, **keys), "--out", out, "--", "effects.csv"
    )
    before = fits(out) | fits(out, "learn_attrition")
    data |= {"outcome": ["high", "y"], "missing_values": {"raw": [-99]}}
    keys["sample"]["derive"] = {"high": "raw > 2"}
    run_and_compare(write_study(tmp_path, data=data, **keys), out)
    after = fits(out) | fits(out, "learn_attrition")
    assert before.items() < after.items() and len(after) == 2 * len(before) == 32
    assert set(pd.read_csv(out / "effects.csv", dtype=str)["arm"]) == {"007", "0.250", "no"}
    assert (out / "figures/effects_2.pdf").exists()


@pytest.mark.parametrize(
    "keys",
    [
        {
            "design": {"kind": "super_learner", "learners": "linear"},
            "data": {"unit": "id"},
            "exposure": {"links": {"path": "edges.csv", "from": "id", "to": "friend"}},
        },
        {"design": {"kind": "mixed_logistic"}, "policy": {"odds": [0.5, 2]}},
    ],
    ids=["links", "odds"],
)
def test_each_benchmark_is_refitted_in_jobs_of_its_own(tmp_path, keys):
    frame, out = households(200, (3, 4), confounding=0.5, intercept_sd=1), tmp_path / "out"
    frame["id"] = frame.index
    frame.assign(friend=frame.groupby("home")["id"].shift())[["id", "friend"]].to_csv(
        tmp_path / "edges.csv"
    )
    result = run_and_compare(
        write_study(tmp_path, frame, sensitivity={"benchmarks": "x"}, **keys), out
    )
    assert len(list(out.glob("work/fit_outcome-*"))) == 2
    assert set(result.table("sensitivity")["scenario"]) == {"x"}
    assert "The bounds do not cover" in (out / "report.html").read_text(encoding="utf-8")


def test_a_trial_with_no_covariate(tmp_path):
    frame = trial().assign(y=lambda f: f["y"].mask(f.index % 7 == 0))
    keys = {"design": {"kind": "arms", "column": "arm"}, "sample": {"attrition": "model"}}
    study = write_study(tmp_path, frame, data={"unit_covariates": []}, policy={}, **keys)
    run_and_compare(study, tmp_path / "out")
