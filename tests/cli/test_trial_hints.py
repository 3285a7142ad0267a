"""`init` and `check` recognise a trial."""

import pandas as pd
import pytest
import yaml
from support import households, trial, write_study
from trial_files import advice, villages

from spillover.cli.main import main

LINES = "  design:\n    kind: arms\n    column: arm"


def test_init_prints_lines_that_run_when_pasted(tmp_path, capsys):
    trial().to_csv(tmp_path / "trial.csv", index=False)
    main(["init", str(tmp_path / "trial.csv"), "--out", str(tmp_path / "study.yaml")])
    printed = capsys.readouterr().out
    assert LINES in printed
    assert "'home'" in printed
    study = yaml.safe_load((tmp_path / "study.yaml").read_text()) | yaml.safe_load(LINES)
    study["data"] |= {"cluster": "home", "treatment": "a", "outcome": "y"}
    assert study["inference"]["small_sample"] is True
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    assert main(["check", str(tmp_path / "study.yaml")]) == 0
    assert "Arms" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("rates", "design"),
    [
        ((0.25, 0.75), {"kind": "logistic"}),
        ((0, 0.5), {"kind": "bernoulli", "probability": "arm"}),
        ((0, 1), {"kind": "mixed_logistic"}),
    ],
)
def test_check_names_the_column_even_if_the_design_is_refused(tmp_path, capsys, rates, design):
    frame = trial(20, rates).rename(columns={"a": "offered"})
    main(["check", str(write_study(tmp_path, frame, data={"treatment": "offered"}, design=design))])
    assert LINES.removesuffix("arm") in capsys.readouterr().out


def test_check_counts_only_the_take_up_that_is_missing(tmp_path, capsys):
    frame = households().assign(took=lambda f: f["a"].mask(f.index < 3), y=lambda f: f["y"][::2])
    main(["check", str(write_study(tmp_path, frame, data={"take_up": "took"}))])
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    kept = frame[frame.groupby("home")["y"].transform("count") > 0]
    assert ["took", str(kept["took"].isna().sum())] in [line[:2] for line in lines]
    assert kept["y"].isna().sum() > kept["took"].isna().sum()


def test_a_lottery_is_no_trial(tmp_path, capsys):
    frame = households()
    frame["winners"] = frame.groupby("home")["a"].transform("sum")
    main(["check", str(write_study(tmp_path, frame))])
    main(["init", str(tmp_path / "data.csv"), "--out", str(tmp_path / "new.yaml")])
    assert "arms" not in capsys.readouterr().out


@pytest.mark.parametrize("values", [(0, 1), ("Non-poor", "Poor")])
def test_check_finds_who_could_not_be_treated(tmp_path, capsys, values):
    frame = trial(20).assign(a=lambda f: f["a"] * f["girl"])
    frame = frame.assign(
        copy=frame["a"], **{"is poor": frame.pop("girl").map(dict(enumerate(values)))}
    )
    keys = {"design": {"kind": "arms", "column": "arm"}, "policy": {}}
    main(["check", str(write_study(tmp_path, frame, **keys))])
    rule = advice(" ".join(capsys.readouterr().out.split("Warning")[1].split()), "sample.eligible")
    assert rule.startswith(f"`is poor` != {values[0]!r}")
    lines = {"sample": {"eligible": f"`is poor` != {values[0]!r}"}}
    assert main(["check", str(write_study(tmp_path, **keys | lines))]) == 0
    assert "No unit whose" not in capsys.readouterr().out


@pytest.mark.parametrize(
    "flag", ["lost_in_north = region == 'north' and a == 0", "girl_control = girl == 1 and a == 0"]
)
def test_a_control_group_is_not_taken_for_the_ineligible(tmp_path, capsys, flag):
    frame = households(600).eval(flag)
    main(["check", str(write_study(tmp_path, frame))])
    assert "eligible" not in capsys.readouterr().out


def test_a_run_names_a_column_of_eligibility_that_the_study_never_mentions(tmp_path, capsys):
    frame = trial(20).assign(a=lambda f: f["a"] * f["girl"])
    study = write_study(tmp_path, frame, design={"kind": "arms", "column": "arm"}, policy={})
    assert main(["run", str(study), "--out", str(tmp_path / "out")]) == 0
    assert "No unit whose 'girl' is 0" in capsys.readouterr().out
    assert "sample.eligible: girl != 0" in (tmp_path / "out/report.html").read_text()


def test_check_refuses_a_study_that_would_give_only_means(tmp_path, capsys):
    frame = villages(200, 2).rename(columns={"village": "home", "treat": "a", "age": "x"})
    design = {"kind": "two_stage", "saturations": [0, 1], "shares": [0.5, 0.5]}
    study = write_study(tmp_path, frame, design=design, policy={"alpha": 0.5, "reference": 0})
    with_means = write_study(
        tmp_path / "b", frame, design=design, policy={"alpha": 0, "reference": 0}
    )
    for each in (study, with_means):
        assert main(["check", str(each)]) == 2
        assert "no effect" in capsys.readouterr().err


def pasted(path, folder, capsys, outcome):
    """The study that a newcomer gets by pasting what `init` prints, and naming the outcome."""
    main(["init", str(path), "--out", str(folder / "study.yaml")])
    printed = capsys.readouterr().out
    assert "each person count equally" in printed
    lines = yaml.safe_load(printed.split("\n\n")[1])
    study = yaml.safe_load((folder / "study.yaml").read_text())
    study |= lines | {"data": study["data"] | lines["data"] | {"outcome": outcome}}
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    assert main(["check", str(folder / "study.yaml")]) == 0
    return lines["data"] | lines["design"]


def test_init_proposes_a_plain_trial_and_check_spots_its_blocks(tmp_path, capsys):
    villages().to_csv(tmp_path / "data.csv", index=False)
    found = pasted(tmp_path / "data.csv", tmp_path, capsys, "y")
    assert found == {"cluster": "village", "kind": "arms", "column": "treat", "strata": ["block"]}
    keys = {
        "data": {"cluster": "village", "treatment": "treat", "unit_covariates": []},
        "policy": {},
    }
    main(["check", str(write_study(tmp_path, design={"kind": "arms", "column": "treat"}, **keys))])
    assert "strata: [block]" in capsys.readouterr().out


def test_init_does_not_take_a_rollouts_sequences_for_its_clusters(tmp_path, capsys):
    frame = villages(18).drop(columns="block").merge(pd.DataFrame({"wave": range(8)}), how="cross")
    frame = frame.eval("sequence = village % 6").eval("treat = 1 * (wave > sequence)")
    frame.rename(columns={"village": "hosp"}).to_csv(tmp_path / "data.csv", index=False)
    assert pasted(tmp_path / "data.csv", tmp_path, capsys, "y")["cluster"] == "hosp"


def test_init_proposes_a_trial_of_villages_totals(tmp_path, capsys):
    frame = villages(24, 1)[["village", "treat", "y"]].assign(wet=[0, 0, 1] * 8)
    frame.to_csv(tmp_path / "data.csv", index=False)
    found = pasted(tmp_path / "data.csv", tmp_path, capsys, "y")
    assert found == {"cluster": "village", "kind": "arms", "column": "treat"}


def test_init_proposes_a_rollout(tmp_path, capsys):
    frame = villages(12).drop(columns="block").merge(pd.DataFrame({"wave": range(4)}), how="cross")
    frame.assign(treat=1 * (frame["wave"] > frame["village"] % 3)).to_csv(
        tmp_path / "data.csv", index=False
    )
    found = pasted(tmp_path / "data.csv", tmp_path, capsys, "y")
    expected = {
        "cluster": "village",
        "treatment": "treat",
        "unit": "id",
        "period": "wave",
        "baseline": 0,
    }
    assert found == expected | {"kind": "rollout"}


@pytest.mark.parametrize(
    ("name", "outcome", "expected"),
    [
        ("pneumococcal", "episodes", "cluster: area, column: vaccine"),
        (
            "washb",
            "diarrhoea",
            "cluster: cluster, column: arm, strata: [block], period: round, baseline: 0, unit: "
            "child",
        ),
        ("kenya", "registered", "cluster: station, column: arm, strata: [block]"),
        (
            "awards",
            "matriculated",
            "cluster: school, column: treated, strata: [pair], period: year, baseline: 2000",
        ),
        ("star", "reading", "cluster: pupil, column: small, strata: [school]"),
        (
            "ghana",
            "growth",
            "cluster: constituency, column: arm, treatment: treated, strata: [block]",
        ),
        ("hiv", "tested", "cluster: city, treatment: intervention, period: period, kind: rollout"),
    ],
)
def test_init_leads_to_each_real_trials_study(
    reference_data, tmp_path, capsys, name, outcome, expected
):
    found = pasted(reference_data / f"trials/{name}.csv", tmp_path, capsys, outcome)
    assert found == {"kind": "arms"} | yaml.safe_load(f"{{{expected}}}")
