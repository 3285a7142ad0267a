"""Plain Snakemake, a Snakemake module, and the installed command."""

import json
import shutil
import subprocess
import sysconfig
import venv
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, households, python, settings, write_study

import spillover
from spillover.report.tables.csv_text import csv_text
from spillover.workflow.store.verify import Comparison, compare_tables

STORED = ROOT / "tests/demo_results"
FRAME = households(200)


def snakemake(*arguments, cwd, **options):
    return python("-m", "snakemake", *arguments, "--cores", 2, cwd=cwd, **options)


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A git repository of the working tree's files."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("src", "workflow", "scripts", "profiles", "config"):
        # With any compiled files, which git ignores and which spare each job a second.
        shutil.copytree(ROOT / name, folder / name, symlinks=True)
    for name in ("pyproject.toml", "README.md", "Snakefile", "environment.yml", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    for step in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "test"],
    ):
        subprocess.run(["git", *step], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def demo(checkout):
    snakemake(cwd=checkout)
    return checkout / "results/demo"


def test_plain_snakemake_reproduces_the_stored_demo(demo):
    manifest = json.loads((STORED / "manifest.json").read_text(encoding="utf-8"))
    assert compare_tables(STORED, demo, manifest["tables"], 1e-6) == Comparison()


def test_the_demo_raises_no_warning_and_its_bands_hold_the_truth(demo):
    assert json.loads((demo / "manifest.json").read_text(encoding="utf-8"))["warnings"] == []
    both = pd.read_csv(demo / "effects.csv").merge(pd.read_csv(demo / "truth.csv"))
    both = both.query("estimator == 'crossfit' and std_error > 0")
    assert len(both) > 400
    assert (np.abs(both["estimate"] - both["truth"]) < 3.5 * both["std_error"]).all()
    assert pd.read_csv(demo / "diagnostics/ensemble.csv")["error_relative_to_mean"].min() < 0.5


def test_snakemakes_own_report_captions_every_figure(demo, checkout):
    snakemake("--report", "all.zip", cwd=checkout)
    with zipfile.ZipFile(checkout / "all.zip") as archive:
        page = archive.read("all/report.html").decode()
    for figure in (demo / "figures").glob("*.png"):
        words = (ROOT / f"src/spillover/report/captions/{figure.stem}.rst").read_text().split()
        assert figure.name in page
        assert " ".join(words[2:6]).replace("'", "&#39;") in page or " ".join(words[2:6]) in page


def test_a_configfile_gets_nothing_from_the_demo(checkout, tmp_path):
    study = write_study(tmp_path / "my study", FRAME, estimators=["hajek"])
    snakemake("results/study/effects.csv", "--configfile", study, cwd=checkout)
    expected = spillover.estimate(FRAME, settings(estimators=["hajek"])).tidy()
    assert (checkout / "results/study/effects.csv").read_text() == csv_text(expected)
    study.write_text(study.read_text() + "seeed: 1\n")
    refusal = snakemake("--configfile", study, cwd=checkout, expect=2).stderr
    assert "Did you mean 'seed'?" in refusal
    assert "Traceback" not in refusal


def test_the_workflow_is_a_snakemake_module(tmp_path):
    write_study(tmp_path, FRAME, estimators=["hajek"])
    example = (
        (ROOT / "docs/running.md")
        .read_text(encoding="utf-8")
        .split("```snakemake\n")[1]
        .split("```")[0]
    )
    (tmp_path / "Snakefile").write_text(example)
    snakemake("results/spillover/effects.csv", cwd=tmp_path)
    assert set(pd.read_csv(tmp_path / "results/spillover/effects.csv")["estimator"]) == {"hajek"}


def install(requirement, folder):
    """A new environment with the package alone, which borrows this one's dependencies."""
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": folder}))
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed", "--quiet"]
    subprocess.run(
        [folder / "bin/python", "-m", "pip", "install", *options, requirement], check=True
    )
    return folder / "bin/spillover", site / "spillover"


def test_an_installed_wheel_runs_from_any_folder_without_activation(checkout, tmp_path):
    python("-m", "build", "--no-isolation", "--outdir", tmp_path, checkout)
    program, package = install(next(tmp_path.glob("*.whl")), tmp_path / "Zoë's env")
    from_git = install(f"git+{checkout.as_uri()}", tmp_path / "from git")[1]
    files = [
        {
            p.relative_to(root): p.read_bytes()
            for p in root.rglob("*")
            if p.is_file() and p.suffix != ".pyc"
        }
        for root in (package, from_git)
    ]
    assert files[0] == files[1]

    awkward = tmp_path / 'l\'été "$(touch pwned)" {x}'
    study = write_study(awkward, FRAME, estimators=["hajek"])
    bare = {"PATH": "/usr/bin:/bin", "HOME": str(tmp_path)}
    for arguments in (["run", study, "--out", awkward / "a b"], ["demo", "--", "--dry-run"]):
        done = subprocess.run(
            [program, *arguments],
            cwd=awkward,
            env=bare,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, done.stderr
    assert "fit_outcome" in done.stdout + done.stderr
    assert (awkward / "a b/report.html").exists()
    assert not list(tmp_path.rglob("pwned"))
