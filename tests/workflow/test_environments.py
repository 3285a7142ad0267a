"""The workflow where Snakemake has less than a full install, or is asked to use conda."""

import os
import shutil

from support import ROOT, households, program, python, write_study

# Snakemake with its own dependencies and none of ours, as the workflow catalog has it.
BARE = """
import os, sys
from snakemake.cli import get_argument_parser, main
get_argument_parser()  # Loads the plugins, of which the Slurm one needs pandas.
sys.path[:] = [path for path in sys.path if not os.path.isdir(os.path.join(path, "spillover"))
               or os.path.isdir(os.path.join(path, "snakemake"))]
for name in "numpy pandas scipy pyarrow sklearn matplotlib threadpoolctl joblib xgboost".split():
    sys.modules[name] = None
import importlib.util
find = importlib.util.find_spec
importlib.util.find_spec = lambda name, *rest: None if name == "spillover" else find(name, *rest)
main()
"""
# Answers Snakemake's questions, and creates only an environment that needs no download.
CONDA = """#!/bin/sh
case "$1 $2" in
  "info --json") echo '{"conda_prefix": "HOME", "platform": "linux-64", "conda_version": "25.1"}';;
  "--version "*) echo conda 25.1.0;;
  "config --get") echo '{"get": {"channel_priority": "strict"}}';;
  "clean -y") ;;
  "env create")
    for word; do
      case $last in --file) file=$word;; --prefix) prefix=$word;; esac
      last=$word
    done
    grep -qxF 'dependencies: []' "$file" && mkdir -p "$prefix/bin";;
  *) echo "conda $*" >&2; exit 1;;
esac
"""


def copy(tmp_path, *names):
    for name in names:
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))


def test_a_clone_lints_with_nothing_installed_but_snakemake(tmp_path):
    copy(tmp_path, "workflow", "scripts", "config", "profiles", "src")
    said = python("-c", BARE, "--lint", cwd=tmp_path).stderr
    assert "good condition" in said
    assert "pip install ." in said


def test_the_rules_alone_say_what_to_install(tmp_path):
    copy(tmp_path, "workflow")
    said = python("-c", BARE, "--cores", 1, cwd=tmp_path, expect=1).stderr
    assert "not installed beside Snakemake" in said
    assert "Traceback" not in said


def test_with_conda_jobs_run_in_the_python_that_holds_the_package(tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/conda").write_text(CONDA.replace("HOME", str(tmp_path)))
    (tmp_path / "bin/conda").chmod(0o755)
    (tmp_path / "bin/activate").write_text(f'echo "$1" >> "{tmp_path}/activated"\n')
    study = write_study(tmp_path, households(60))
    path = {"PATH": f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}"}
    program(
        "run", study, "--out", tmp_path / "out", "--", "--use-conda", "--until", "clean", env=path
    )
    assert ".snakemake/conda" in (tmp_path / "activated").read_text()
    assert len(list(tmp_path.glob("out/work/clean-*/sample.parquet"))) == 1
