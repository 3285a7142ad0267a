"""Python files that lie in the working, study or results folder are never run."""

import os

import pytest
from support import ROOT, households, program, python, write_study

# Modules of the standard library, of dependencies, and optional ones that these look for.
NAMES = ("statistics", "random", "typing", "json", "argparse", "signal", "socket", "pickle")
NAMES += ("numpy", "yaml", "snakemake", "joblib", "multiprocessing", "numexpr", "_winapi", "msvcrt")
# Jobs then start as they do on macOS and on a cluster's nodes.
COLD = "from spillover.workflow.process import launch; launch.warm_environment = lambda modules: {}"
MAIN = "from spillover.cli.main import main; raise SystemExit(main())"


@pytest.fixture
def plant(tmp_path):
    """Fills folders with modules that leave a mark, and fails the test if one did."""
    marks = tmp_path / "marks"
    marks.write_text("")

    def fill(*folders):
        for folder in folders:
            folder.mkdir(parents=True, exist_ok=True)
            for name in NAMES:
                (folder / f"{name}.py").write_text(f"open({str(marks)!r}, 'a').write(__file__)")
        return marks

    yield fill
    assert marks.read_text() == ""


@pytest.fixture
def start(tmp_path, plant):
    folder = tmp_path / "start"
    write_study(tmp_path / "study", households(60), estimators=["ipw"])
    plant(folder, folder / ".snakemake/pip-deployments", tmp_path / "study", tmp_path / "out")
    (folder / "profiles/default").mkdir(parents=True)
    (folder / "profiles/default/config.yaml").write_text(
        f"cores: ?open({str(plant())!r}, 'a').write('profile')"
    )
    return folder


def test_a_run_and_its_warm_jobs(start):
    program("run", "../study/study.yaml", "--out", "../out", "--", "--until", "clean", cwd=start)
    assert list(start.parent.glob("out/work/clean-*/*.parquet"))


def test_jobs_that_start_afresh_in_the_results_folder(start):
    path = os.pathsep.join([os.environ.get("PYTHONPATH", ""), ".", ""])
    run = ("run", "../study/study.yaml", "--out", "../out", "--", "--until", "clean")
    (bare := start.parent / "bare").mkdir()
    plant_in = start.parent / "out/.snakemake/scripts"
    plant_in.mkdir(parents=True)
    for module in start.glob("*.py"):
        (plant_in / module.name).write_text(module.read_text())
    python("-P", "-c", f"{COLD}; {MAIN}", *run, cwd=bare, env={"PYTHONPATH": path})
    assert list(start.parent.glob("out/work/clean-*/*.parquet"))


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["check", "../study/study.yaml"], "clusters"),
        (["--", "--version"], "9."),
    ],
)
def test_other_commands(arguments, said, start):
    assert said in program(*arguments, cwd=start).stdout


def test_a_results_folder_with_packages_for_snakemake_is_refused(tmp_path, plant):
    plant(tmp_path / "out/.snakemake/pip-deployments")
    assert "Delete it" in program("demo", "--out", "out", cwd=tmp_path, expect=2).stderr


SCRIPT = f"""
import os, sys
sys.path.append({str(ROOT / "tests")!r})
from own import Mean
from spillover import estimate
from support import households, settings

study = settings(crossfit={{"repeats": 1, "learners": [Mean()]}})
result = estimate(households(60), study, cores=2)
print(*result.table("ensemble")["learner"].unique(), os.environ.get("PYTHONSAFEPATH"))
"""
LEARNER = """
class Mean:
    def fit(self, x, y):
        self.mean = y.mean()
        return self

    def predict(self, x):
        return 0 * x[:, 0] + self.mean
"""


def test_joblibs_workers_find_the_callers_learner_and_nothing_else(start, tmp_path):
    (tmp_path / "analysis.py").write_text(SCRIPT)
    (tmp_path / "own.py").write_text(LEARNER)
    assert python(tmp_path / "analysis.py", cwd=start).stdout.split() == [
        "mean",
        "Mean",
        "ensemble",
        "None",
    ]
