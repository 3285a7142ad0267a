"""Results and study files stored with a released version still open, and give the same numbers."""

import json
import shutil

import pandas as pd
import pytest
from support import ROOT, command

import spillover
from spillover.workflow.verify import Comparison, compare_tables

RELEASED = ROOT / "tests/released"
STUDIES = ["known", "fitted", "learned"]
# Processors round differently, and a fitted model's tolerance magnifies that.
TOLERANCE = 1e-6


@pytest.mark.parametrize("name", STUDIES)
def test_a_released_study_file_gives_the_same_numbers(name):
    table = spillover.estimate(RELEASED / "data.csv", RELEASED / f"{name}.yaml").tidy()
    stored = pd.read_csv(RELEASED / name / "effects.csv")
    assert len(stored) >= 32
    stored = stored.fillna({"target": ""})
    pd.testing.assert_frame_equal(table, stored, check_dtype=False, rtol=TOLERANCE, atol=1e-8)


@pytest.mark.parametrize("name", STUDIES)
def test_released_results_verify(name):
    done = command("verify", RELEASED / name, "--tolerance", TOLERANCE)
    assert "Reproduced: all" in done.stdout


def test_a_new_run_replaces_released_results(tmp_path):
    out = shutil.copytree(RELEASED / "known", tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    command("run", RELEASED / "fitted.yaml", "--out", out)
    tables = json.loads((RELEASED / "fitted/manifest.json").read_text())["tables"]
    assert compare_tables(RELEASED / "fitted", out, tables, TOLERANCE) == Comparison()
    assert not (out / "diagnostics/ensemble.csv").exists()
    assert not {p.name for p in (RELEASED / "known/work").iterdir()} & {
        p.name for p in (out / "work").iterdir()
    }
    assert (out / "notes.txt").read_text() == "mine"


def test_verify_says_which_released_rows_were_withdrawn():
    """At most one of two was treated, so nothing that needs both treated is identified."""
    printed = command("verify", RELEASED / "one_of_two", "--tolerance", TOLERANCE).stdout
    assert "Corrected: effects.csv: 60 rows withdrawn (direct, indirect_treated, total" in printed
    assert "Reproduced, but for those corrections" in printed
