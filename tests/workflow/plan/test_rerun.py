"""What runs again, and what is left behind, when something changes."""

import os
import shutil
import signal
import subprocess
import sys
from functools import cache

import pandas as pd
import pytest
from support import ROOT, command, households, python, settings, write_study

import spillover
from spillover.base.files import atomic
from spillover.cli.main import main
from spillover.report.tables.csv_text import csv_text
from spillover.study.load import load_study
from spillover.workflow.plan import fingerprints
from spillover.workflow.plan.study import StudyPlan
from spillover.workflow.store.layout import study_folder

FRAME = households(200, confounding=0.4)
BASE = {"crossfit": {"repeats": 2, "learners": ["linear", "mars"]}}
RESULTS = {"compute_effects", "export_tables", "draw_figures", "write_report"}
TABLES_ONLY = ("--", "effects.csv")


def run(folder, *more, cores=2, **options):
    return command(
        "run", "study.yaml", "--out", "out", "--cores", cores, *more, cwd=folder, **options
    )


def times(folder, pattern="*"):
    files = (path for path in (folder / "out").rglob(pattern) if path.is_file())
    return {
        path: path.stat().st_mtime_ns for path in files if "/." not in str(path.relative_to(folder))
    }


def in_python(frame=FRAME, **keys):
    return csv_text(spillover.estimate(frame, settings(**BASE | keys)).tidy())


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    write_study(folder, FRAME, **BASE)
    (folder / "out/figures").mkdir(parents=True)
    for name in ("notes.txt", "figures/mine.png"):
        (folder / "out" / name).write_text("mine")
    assert "Report: out/report.html" in run(folder).stdout
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "moved")


def test_the_workflow_gives_the_python_calls_bytes(finished):
    assert (finished / "out/effects.csv").read_text() == in_python()


def test_one_core_and_other_batches_give_the_same_bytes(tmp_path):
    keys = {"design": {"kind": "super_learner", "learners": "linear"}, "exposure": "bins"}
    write_study(tmp_path, FRAME, **BASE, **keys, workflow={"repeats_per_job": 1})
    run(tmp_path, *TABLES_ONLY, cores=1)
    assert len(times(tmp_path, "?-?.learners.parquet")) == 8
    assert (tmp_path / "out/effects.csv").read_text() == in_python(**keys)


def test_a_second_run_does_nothing(finished):
    before = times(finished)
    os.utime(finished / "data.csv")
    assert "Nothing to be done" in run(finished).stderr
    assert times(finished) == before


def test_a_new_grid_refits_nothing_and_more_repeats_fit_only_the_new(copy):
    fits = times(copy, "fold-?/*.parquet")
    keys = {
        "policy": {"alpha": [0.2], "by": "region"},
        "crossfit": BASE["crossfit"] | {"repeats": 3},
    }
    write_study(copy, **keys)
    run(copy, *TABLES_ONLY)
    now = times(copy, "fold-?/*.parquet")
    assert len(fits) == 4
    assert now.items() >= fits.items()
    assert {path.name for path in now.keys() - fits.keys()} == {
        "2-2.parquet",
        "2-2.learners.parquet",
    }
    assert (copy / "out/effects.csv").read_text() == in_python(**keys)
    assert not (copy / "out/report.html").exists()


def test_naming_more_columns_keeps_the_outcome_models(copy):
    """By the command, whose check reads the file, and then by the rule that reads it."""
    kept = times(copy, "fold-?/*.parquet") | times(copy, "units.parquet")
    keys = {"design": {"kind": "stratified", "strata": "region"}}
    write_study(copy, **BASE, **keys)
    assert "read data" not in run(copy, *TABLES_ONLY).stderr
    assert (copy / "out/effects.csv").read_text() == in_python(**keys)
    design = times(copy, "parameters.parquet")

    keys["estimand"] = {"subgroups": {"girls": "girl in (1, 7)"}}
    write_study(copy, **BASE, **keys)
    workflow = ["--snakefile", spillover.snakefile(), "--cores", 2, "--directory", "out"]
    workflow += ["--workflow-profile", ROOT / "profiles/default", "effects.csv"]
    config = ["--config", f"study={copy / 'study.yaml'}", "out=."]
    assert "read_data" in python("-m", "snakemake", *workflow, *config, cwd=copy).stderr
    assert (copy / "out/effects.csv").read_text() == in_python(**keys)
    assert times(copy).items() >= (kept | design).items()
    assert len(list(copy.glob("out/work/read_data-*/*.json"))) == 1


def test_changed_data_with_an_older_timestamp_leaves_nothing_stale(copy):
    changed = FRAME.assign(y=-FRAME["y"])
    keys = {"estimators": ["parametric"], "design": {"kind": "mixed_logistic", "per_type": True}}
    write_study(copy, changed, **BASE, **keys)
    os.utime(copy / "data.csv", (0, 0))
    shutil.rmtree(copy / "out/.snakemake")
    old = {path.name for path in (copy / "out/work").iterdir()}
    run(copy)
    assert (copy / "out/effects.csv").read_text() == in_python(changed, **keys)
    assert not old & {path.name for path in (copy / "out/work").iterdir()}
    assert not [path for path in times(copy) if path.stem in ("ensemble", "splits", "efficiency")]
    assert (
        (copy / "out/notes.txt").read_text()
        == (copy / "out/figures/mine.png").read_text()
        == "mine"
    )


def stages(folder):
    return {
        stage.name: stage.fingerprint
        for stage in StudyPlan(load_study(folder / "study.yaml"), folder / "out").stages
    }


def differing(before, after):
    return {name for name in before if before[name] != after[name]}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"report": {"title": "New"}}, RESULTS - {"compute_effects"}),
        ({"workflow": {"repeats_per_job": 3}}, {"write_report"}),
        ({"inference": {"level": 0.9}}, RESULTS),
        ({"estimand": {"subgroups": {"girls": "girl == 1"}}}, RESULTS | {"pose_question"}),
        (
            {"design": {"kind": "logistic"}},
            RESULTS | {"apply_design", "pose_question"},
        ),
        (
            {"design": {"kind": "stratified", "strata": "region"}},
            RESULTS | {"apply_design", "pose_question"},
        ),
        ({"crossfit": {"repeats": 1, "learners": "ridge"}}, RESULTS | {"fit_outcome"}),
        ({"seed": 2}, RESULTS | {"assign_folds", "fit_outcome"}),
    ],
)
def test_a_setting_reruns_just_what_depends_on_it(keys, expected, tmp_path):
    before = stages(write_study(tmp_path, FRAME).parent)
    assert differing(before, stages(write_study(tmp_path, **keys).parent)) == expected


@pytest.mark.parametrize(
    ("module", "expected"),
    [
        ("report/html/templates/report.css", {"write_report"}),
        ("report/figures/grids.py", {"draw_figures", "write_report"}),
        ("inference/bands.py", RESULTS),
        ("learners/mars.py", RESULTS | {"fit_outcome"}),
        ("designs/fitted/learned.py", set()),
        ("outcomes/random_intercept.py", RESULTS | {"fit_parametric"}),
        ("cli/main.py", set()),
    ],
)
def test_an_edit_to_the_library_reruns_just_what_uses_it(module, expected, tmp_path, monkeypatch):
    package = shutil.copytree(fingerprints.PACKAGE, tmp_path / "spillover")
    monkeypatch.setattr(fingerprints, "PACKAGE", package)
    monkeypatch.setattr(fingerprints, "_modules", cache(fingerprints._modules.__wrapped__))
    monkeypatch.setattr(fingerprints, "_imports", cache(fingerprints._imports.__wrapped__))
    for name in ("_digest", "code_fingerprint"):
        monkeypatch.setattr(fingerprints, name, getattr(fingerprints, name).__wrapped__)
    monkeypatch.setattr(
        "spillover.workflow.plan.stage.code_fingerprint", fingerprints.code_fingerprint
    )
    before = stages(write_study(tmp_path, FRAME, estimators=["parametric", "crossfit"]).parent)
    with (package / module).open("a") as file:
        file.write("\n")
    assert differing(before, stages(tmp_path)) == expected


def test_a_killed_run_resumes_and_a_second_run_is_kept_out(tmp_path):
    write_study(tmp_path, FRAME, **BASE, workflow={"repeats_per_job": 1})
    arguments = [
        sys.executable,
        "-m",
        "spillover",
        "run",
        "study.yaml",
        "--out",
        "out",
        "--cores",
        "1",
        *TABLES_ONLY,
    ]
    with subprocess.Popen(
        arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as first:
        assert any("done: fit outcome" in line for line in first.stderr)
        os.killpg(first.pid, signal.SIGSTOP)
        try:
            assert "another run is writing" in run(tmp_path, expect=2).stderr
        finally:
            os.killpg(first.pid, signal.SIGKILL)
    done = times(tmp_path, "fold-?/*.parquet")
    assert not (tmp_path / "out/effects.csv").exists()
    run(tmp_path, *TABLES_ONLY)
    assert (tmp_path / "out/effects.csv").read_text() == in_python()
    assert len(done.items() & times(tmp_path, "fold-?/*.parquet").items()) >= 2


def test_a_refusal_while_fitting_keeps_the_earlier_results(copy):
    before = times(copy)
    terms = [f"x:{':'.join(['x'] * power)}" for power in range(1, 4)]
    write_study(
        copy, FRAME[FRAME["home"] < 4], estimators=["parametric"], parametric={"terms": terms}
    )
    message = run(copy, expect=2).stderr
    assert "Error: study.yaml: parametric: in" in message
    assert "Traceback" not in message
    assert times(copy).items() >= before.items()


def test_a_failed_write_leaves_the_old_file_and_no_partial_one(tmp_path):
    (tmp_path / "effects.csv").write_text("old")
    with pytest.raises(OSError, match="disk full"), atomic(tmp_path / "effects.csv") as scratch:
        scratch.write_text("half")
        raise OSError("disk full")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("effects.csv", "old")
    ]


@pytest.mark.parametrize("name", ["report.html", "figures/balance.png"])
def test_someone_elses_file_is_never_replaced(name, tmp_path, capsys):
    (tmp_path / "out/figures").mkdir(parents=True)
    (tmp_path / "out" / name).write_text("mine")
    assert main(["run", str(write_study(tmp_path, FRAME)), "--out", str(tmp_path / "out")]) == 2
    assert f"already holds {name}" in capsys.readouterr().err
    assert [path.read_text() for path in times(tmp_path)] == ["mine"]


def test_the_data_file_is_never_a_result(tmp_path, capsys):
    study_folder(tmp_path).claim()
    FRAME.to_csv(tmp_path / "sample.csv")
    assert (
        main(
            ["run", str(write_study(tmp_path, data={"path": "sample.csv"})), "--out", str(tmp_path)]
        )
        == 2
    )
    assert "would be overwritten" in capsys.readouterr().err


def test_verify_names_what_differs(copy):
    effects = pd.read_csv(copy / "out/effects.csv")
    effects.loc[5, "std_error"] *= 1.001
    (copy / "out/effects.csv").write_text(csv_text(effects))
    (copy / "out/diagnostics/balance.csv").unlink()
    lines = command("verify", copy / "out", expect=1).stdout.splitlines()
    assert len(lines) == 3
    assert "effects.csv: 'std_error' differs in 1 row, first on line 7" in lines[0]
    assert "balance.csv: missing from the stored results" in lines[1]


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (None, "does not hold a finished study"),
        ("{", "damaged"),
        ((ROOT / "tests/demo_results/manifest.json"), "Upgrade spillover"),
    ],
)
def test_verify_needs_a_manifest_that_it_can_read(text, phrase, tmp_path, capsys):
    if text is not None:
        content = (
            text
            if isinstance(text, str)
            else text.read_text().replace('"format_version": 1', '"format_version": 99')
        )
        (tmp_path / "manifest.json").write_text(content)
    assert main(["verify", str(tmp_path)]) == 2
    assert phrase in capsys.readouterr().err
