"""Refusals and their messages, `check` and `init`."""

import numpy as np
import pytest
import yaml
from support import households, python, write_study

from spillover.cli.main import main

FRAME = households(120)


def changed(column, value, rows=(3,)):
    frame = FRAME.astype({column: object})
    frame.loc[list(rows), column] = value
    return frame


REFUSALS = {
    "unknown key": (
        FRAME,
        {"polcy": {}},
        ["study.yaml", "unknown key 'polcy'", "Did you mean 'policy'?"],
    ),
    "unknown inner key": (
        FRAME,
        {"design": {"kind": "stratified", "stratas": []}},
        ["'design.stratas'", "mean 'strata'"],
    ),
    "misplaced key": (FRAME, {"alpha": 0.5}, ["'alpha' is a key of 'policy'"]),
    "unknown design": (
        FRAME,
        {"design": {"kind": "bernouli"}},
        ["design.kind", "mean 'bernoulli'"],
    ),
    "no design": (FRAME, {"design": None}, ["design.kind is required"]),
    "unknown learner": (
        FRAME,
        {"crossfit": {"learners": ["xgbost"]}},
        ["crossfit.learners", "mean 'xgboost'"],
    ),
    "unknown estimator": (FRAME, {"estimators": ["aipw"]}, ["estimators", "'hajek'"]),
    "unknown column": (
        FRAME,
        {"data": {"unit_covariates": ["girls"]}},
        ["data.csv", "no column 'girls'", "data.unit_covariates", "mean 'girl'"],
    ),
    "three treatments": (
        changed("a", 2),
        {},
        ["data.csv", "column 'a'", "has 3: 0, 1, 2", "row 5: '2'", "Correct"],
    ),
    "chance": (
        FRAME,
        {"design": {"kind": "bernoulli", "probability": 1}},
        ["design.probability", "outside (0, 1)"],
    ),
    "chances": (
        FRAME,
        {"design": {"kind": "bernoulli", "probability": "girl"}},
        ["column 'girl'", "outside (0, 1)", "row 2"],
    ),
    "shares": (
        FRAME,
        {"design": {"kind": "two_stage", "saturations": [0.2, 0.8], "shares": [0.5, 0.4]}},
        ["add up to 1"],
    ),
    "alpha": (FRAME, {"policy": {"alpha": [0.5, 50]}}, ["policy.alpha", "50 is outside [0, 1]"]),
    "reference": (
        FRAME,
        {"policy": {"by": "region", "reference": {"nort": 0.5}}},
        ["policy.reference", "mean 'north'"],
    ),
    "infinite": (changed("x", np.inf), {}, ["column 'x'", "infinite", "row 5"]),
    "text outcome": (
        changed("y", "absent"),
        {},
        ["column 'y' must hold numbers", "row 5: 'absent'", "data.missing_values"],
    ),
    "one cluster": (FRAME.assign(home=1), {}, ["only one cluster", "data.cluster (home)"]),
    "nobody treated": (FRAME.assign(a=0), {}, ["no unit with an outcome is treated"]),
    "no rows": (FRAME[:0], {}, ["data.csv", "empty"]),
    "nobody kept": (FRAME, {"sample": {"keep": "x > 99"}}, ["no unit is left", "x > 99"]),
    "outcome covariate": (FRAME, {"data": {"unit_covariates": ["Y"]}}, ["'Y' is the outcome"]),
    "treatment covariate": (
        FRAME,
        {"data": {"cluster_covariates": ["a"]}},
        ["'a' is the treatment"],
    ),
    "derived covariate": (
        FRAME,
        {"data": {"unit_covariates": ["z"]}, "sample": {"derive": {"z": "y * 2"}}},
        ["derived from the outcome"],
    ),
    "ranked by outcome": (
        FRAME,
        {"exposure": {"kind": "which_peer", "order_by": "y"}},
        ["exposure.order_by: 'y' is the outcome"],
    ),
    "circular": (FRAME, {"sample": {"derive": {"z": "z + 1"}}}, ["in terms of itself"]),
    "treated subgroup": (
        FRAME,
        {"estimand": {"subgroups": {"winners": "a == 1"}}},
        ["estimand.subgroups.winners: 'a' is the treatment"],
    ),
    "varying": (
        FRAME,
        {"data": {"cluster_covariates": ["girl"]}},
        ["column 'girl'", "varies within", "row ", "sample.varying_covariates"],
    ),
    "varying group": (FRAME, {"policy": {"by": "girl"}}, ["varies within a cluster", "policy.by"]),
    "checksum": (
        FRAME,
        {"data": {"sha256": "ab" * 32}},
        ["data.csv", "wrong checksum", "data.sha256"],
    ),
    "no file": (FRAME, {"data": {"path": "absent.csv"}}, ["absent.csv", "cannot open", "--data"]),
    "cluster size": (households(2, (1001,)), {}, ["1,001 units", "limit of 1,000"]),
    "enumeration": (
        households(9, (11,)),
        {"exposure": {"kind": "which_peer", "order_by": "x"}},
        ["limit of 10 units"],
    ),
    "grid": (
        FRAME,
        {"policy": {"alpha": {"from": 0, "to": 1, "step": 1e-12}}},
        ["limit of 10,000 policies"],
    ),
    "crossed grid": (
        FRAME,
        {"policy": {"by": "home"}},
        ["study.yaml: policy:", "120 groups", "limit of 10,000"],
    ),
    "depth": (
        FRAME,
        {"sample": {"keep": "not " * 60 + "girl"}},
        ["sample.keep", "limit of 50 levels"],
    ),
    "brackets": (
        FRAME,
        {"sample": {"keep": "(" * 999 + "girl" + ")" * 999}},
        ["limit of 50 levels"],
    ),
    "folds": (households(5), {"crossfit": {"folds": 6}}, ["only 5 clusters"]),
}


@pytest.mark.parametrize("name", REFUSALS)
@pytest.mark.parametrize("subcommand", ["check", "run"])
def test_refusals(name, subcommand, tmp_path, capsys, monkeypatch):
    frame, keys, phrases = REFUSALS[name]
    monkeypatch.chdir(tmp_path)
    assert main([subcommand, str(write_study(tmp_path, frame, **keys))]) == 2
    message = capsys.readouterr().err
    assert [phrase for phrase in phrases if phrase not in message] == [], message
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "study.yaml"]


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("", "empty"),
        ("data: [", "line 1: not valid YAML"),
        ("seed: 1\nseed: 2\n", "line 2: not valid YAML: the key 'seed' appears twice"),
        ("data: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("data: &a [*a, *a]", "exceeds the limit"),
        ("data: {cluster: !!bool no}", "Put the name in quotes"),
    ],
)
def test_faulty_study_files(text, phrase, tmp_path, capsys):
    (tmp_path / "s.yaml").write_text(text)
    assert main(["check", str(tmp_path / "s.yaml")]) == 2
    assert phrase in capsys.readouterr().err


def test_check_reports_every_problem_at_once(tmp_path, capsys):
    frame = changed("a", 2).assign(x=changed("x", np.inf)["x"])
    study = write_study(
        tmp_path, frame, data={"cluster_covariates": ["y"]}, policy={"by": "regoin"}
    )
    assert main(["check", str(study)]) == 2
    assert capsys.readouterr().err.count("Error: ") == 4


def test_check_shows_the_sample_types_and_overlap(tmp_path, capsys):
    assert main(["check", str(write_study(tmp_path, households(600)))]) == 0
    shown = capsys.readouterr().out
    for phrase in ("rows in the file", "size 3", "effective clusters", "70%", "No problems found"):
        assert phrase in shown


def test_init_lists_the_columns_and_guesses_nothing(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.assign(**{"two\nlines: [": 1}).to_csv("wave #1: final.csv", index=False, sep=";")
    assert main(["init", "wave #1: final.csv", "--out", "s.yaml"]) == 0
    text = (tmp_path / "s.yaml").read_text()
    assert "values north, south" in text
    assert yaml.safe_load(text)["design"] == {"kind": None}
    assert main(["check", "s.yaml"]) == 2
    assert "design.kind is required" in capsys.readouterr().err
    for key, value in {
        "cluster": "home",
        "treatment": "a",
        "outcome": "y",
        "kind": "logistic",
    }.items():
        text = text.replace(f"  {key}:", f"  {key}: {value}", 1)
    (tmp_path / "s.yaml").write_text(text)
    assert main(["check", "s.yaml"]) == 0
    assert main(["init", "wave #1: final.csv", "--out", "s.yaml"]) == 2
    assert (tmp_path / "s.yaml").read_text() == text


def test_importing_and_asking_for_help_load_nothing_heavy():
    script = "import sys, spillover.cli.main as m; m._parser().format_help(); print(*sys.modules)"
    loaded = set(python("-c", script).stdout.split())
    assert not loaded & {"numpy", "pandas", "pydantic", "snakemake", "matplotlib", "sklearn"}
