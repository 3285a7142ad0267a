"""A learner whose library is missing or does not load."""

import json
import os
import sys

import pandas as pd
import pytest
from support import fit, households, program, write_study

from spillover import InputError
from spillover.cli.main import main
from spillover.learners.loading import load_failure
from spillover.study.load import load_study
from spillover.workflow.plan import libraries
from spillover.workflow.plan.study import StudyPlan

FRAME = households(60)
CROSSFIT = {"repeats": 1, "learners": ["linear", "lightgbm"]}
NO_OPENMP = "dlopen(lib_lightgbm.dylib):\n  Library not loaded: @rpath/libomp.dylib"


def break_lightgbm(folder, monkeypatch, error=NO_OPENMP):
    """Hides the real module, here and in new processes, and leaves its version as it was."""
    module = folder / "broken/lightgbm.py"
    module.parent.mkdir()
    module.write_text(f"raise OSError({error!r})")
    monkeypatch.syspath_prepend(module.parent)
    monkeypatch.delitem(sys.modules, "lightgbm", raising=False)
    monkeypatch.setenv("PYTHONPATH", str(module.parent), prepend=os.pathsep)
    return module


@pytest.mark.parametrize(
    ("platform", "error", "repair"),
    [
        ("darwin", NO_OPENMP, "brew install libomp"),
        ("darwin", "x" * 500 + NO_OPENMP, "brew install libomp"),
        ("linux", "libgomp.so.1: cannot open shared object file", "apt install libgomp1"),
        ("linux", "invalid ELF header", "reinstall lightgbm"),
    ],
    ids=["macOS", "long", "Linux", "other"],
)
def test_the_repair_fits_the_fault(platform, error, repair, tmp_path, monkeypatch):
    break_lightgbm(tmp_path, monkeypatch, error)
    monkeypatch.setattr(sys, "platform", platform)
    assert repair in load_failure("lightgbm")


def test_the_study_runs_without_it_and_says_how_to_repair_it(tmp_path, monkeypatch):
    without = fit(FRAME).tidy()
    break_lightgbm(tmp_path, monkeypatch)
    result = fit(FRAME, crossfit=CROSSFIT)
    pd.testing.assert_frame_equal(result.tidy(), without)
    (warning,) = (warning for warning in result.warnings if "lightgbm" in warning)
    assert "libomp.dylib. To repair it, install OpenMP" in warning


@pytest.mark.parametrize(
    ("keys", "stage"),
    [
        ({"crossfit": CROSSFIT}, "fit_outcome"),
        ({"design": {"kind": "super_learner"}}, "fit_design"),
    ],
)
def test_a_repair_reruns_the_fits_and_what_follows(keys, stage, tmp_path, monkeypatch):
    def planned():
        monkeypatch.setattr(libraries, "_found", {})
        return {(each.name, each.fingerprint) for each in StudyPlan(study, tmp_path / "o").stages}

    study = load_study(write_study(tmp_path, FRAME, **keys))
    module = break_lightgbm(tmp_path, monkeypatch)
    broken = planned()
    module.unlink()
    changed = {name for name, _ in planned() - broken}
    assert changed == {stage, "compute_effects", "export_tables", "draw_figures", "write_report"}


def test_a_job_that_lacks_what_the_run_planned_with_keeps_no_fit(tmp_path, monkeypatch):
    study = write_study(tmp_path, FRAME, crossfit=CROSSFIT)
    break_lightgbm(tmp_path, monkeypatch)
    planned = {"SPILLOVER_LIBRARIES": json.dumps({"lightgbm": True})}
    said = program("run", study, "--out", tmp_path / "out", env=planned, expect=2).stderr
    assert "on the machine that runs the jobs, lightgbm cannot be loaded" in said
    assert list(tmp_path.glob("out/work/fit_outcome-*/*/*.parquet")) == []


def test_a_study_that_needs_xgboost_never_runs_without_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "xgboost", None)
    with pytest.raises(InputError, match=r"design\.learners: .*pip install xgboost"):
        fit(FRAME, design={"kind": "super_learner", "learners": "paper"})
    study = write_study(tmp_path, FRAME, crossfit={"learners": "paper"})
    for arguments in (["check"], ["run", "--out", str(tmp_path / "out")]):
        assert main([*arguments, str(study)]) == 2
        assert "study.yaml: crossfit.learners: the learner 'xgboost'" in capsys.readouterr().err
    unused = fit(FRAME, crossfit={"learners": "paper"}, estimators=["hajek"])
    assert set(unused.tidy()["estimator"]) == {"hajek"}
