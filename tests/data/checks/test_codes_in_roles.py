"""Codes, labels and spellings are questioned in every role, and each message's advice works."""

import numpy as np
import pandas as pd
import pytest
from columns import labelled
from trial_files import advice, difference, effect, refusal, run, villages, warning

FRAME = villages()


def test_a_sound_trial_has_notes_and_no_warning():
    result = run(FRAME)
    assert effect(result) == difference(FRAME)
    assert result.warnings == []
    assert result.notes[0].startswith("Whole clusters were treated")
    assert "each cluster counts equally" in " ".join(result.summary().split())


@pytest.mark.parametrize("code", [-99, 999, "Unknown"])
@pytest.mark.parametrize("column", ["arm", "block"])
def test_a_code_for_an_arm_or_a_stratum(column, code):
    frame = FRAME.assign(arm=FRAME["treat"])
    frame[column] = frame[column].astype(object).mask(frame["village"] <= 4, code)
    keys = {"column": "arm", "strata": ["block"] * (column == "block")}
    message = warning(run(frame, {"treatment": "treat"}, keys), "unknown_codes")
    assert str(code) in message
    data = {"treatment": "treat", "missing_values": advice(message, "data.missing_values")}
    assert effect(run(frame, data, keys)) == difference(FRAME[FRAME["village"] > 4])


def test_a_code_for_a_cluster():
    frame = FRAME.assign(village=FRAME["village"].mask(FRAME["village"].isin([1, 3]), -99))
    assert "data.cluster" in warning(run(frame), "unknown_codes")


@pytest.mark.parametrize("rule", ["age >= 55", "older == 1"])
def test_a_code_in_a_subgroup(rule, tmp_path):
    frame = FRAME.assign(age=FRAME["age"].mask(FRAME.index % 9 == 0, 999))
    path = labelled(tmp_path / "d.dta", frame, {"age": {999: "Don't know"}})
    keys = {"estimand": {"subgroups": {"old": rule}}, "sample": {"derive": {"older": "age >= 55"}}}
    message = warning(run(path, **keys), "unknown_codes")
    mended = run(path, {"missing_values": advice(message, "data.missing_values")}, **keys)
    assert effect(mended, population="old") == difference(frame.query("55 <= age < 999"))
    assert mended.warnings == []


def test_a_code_that_a_rule_leaves_out_is_not_questioned():
    frame = FRAME.assign(age=FRAME["age"].mask(FRAME.index % 9 == 0, 999))
    assert run(frame, estimand={"subgroups": {"young": "age < 50"}}).warnings == []
    assert run(frame, sample={"keep": "age != 999"}).warnings == []


def test_a_code_in_eligibility_or_weights():
    coded = FRAME.index % 20 == 0
    frame = FRAME.assign(poor=FRAME["poor"].mask(coded, 99), w=(FRAME["age"] / 40).mask(coded, 999))
    assert "99" in warning(run(frame, sample={"eligible": "poor == 1"}), "unknown_codes")
    assert "999" in warning(run(frame, {"weights": "w"}), "unknown_codes")


def test_minus_one_in_a_count_among_several_outcomes():
    counts = np.random.default_rng(0).poisson(4, len(FRAME))
    frame = FRAME.assign(visits=np.where(FRAME.index % 20 == 0, -1, counts))
    message = warning(run(frame, {"outcome": ["y", "visits"]}), "outcome_codes")
    data = {"outcome": ["y", "visits"], "missing_values": advice(message, "data.missing_values")}
    known = frame[frame["visits"] >= 0]
    assert effect(run(frame, data), outcome="visits") == difference(known, "visits")


def test_top_coded_ages_and_a_real_nine_draw_no_warning():
    rng = np.random.default_rng(0)
    age = np.minimum(rng.normal(70, 18, len(FRAME)).round(), 99)
    frame = FRAME.assign(age=age, scale=rng.choice([0, 1, 2, 3, 4, 5, 6, 9], len(FRAME)))
    result = run(frame, {"unit_covariates": ["age", "scale"]})
    assert result.warnings == []
    assert any("'scale' holds 9" in note for note in result.notes)


@pytest.mark.parametrize(
    "labels",
    [("Treatment group", "Control group"), ("Programme", "No programme"), ("A", "Placebo")],
)
def test_a_treatment_whose_zero_is_the_treated(labels, tmp_path):
    frame = FRAME.assign(treat=1 - FRAME["treat"])
    path = labelled(tmp_path / "d.dta", frame, {"treat": dict(enumerate(labels))})
    assert f"'{labels[0]}'" in warning(run(path), "label_conflict")
    mended = run(path, {"treated": labels[0]})
    assert (effect(mended), mended.warnings) == (difference(FRAME), [])


def test_take_up_coded_backwards(tmp_path):
    frame = FRAME.assign(took=FRAME["treat"] * FRAME["poor"])
    right = effect(run(frame, {"take_up": "took"}), "complier_total")
    frame["took"] = 1 - frame["took"]
    assert "Offers lower" in warning(run(frame, {"take_up": "took"}), "offer_lowers_take_up")
    path = labelled(tmp_path / "d.dta", frame, {"took": {0: "Enrolled", 1: "Not enrolled"}})
    message = warning(run(path, {"take_up": "took"}), "label_conflict")
    mended = run(path, {"take_up": "took", "labels": advice(message, "data.labels")})
    assert (effect(mended, "complier_total"), mended.warnings) == (pytest.approx(right), [])
    ticks = frame.assign(took=frame["took"].map({0: "Checked", 1: "Unchecked"}))
    assert effect(run(ticks, {"take_up": "took"}), "complier_total") == pytest.approx(right)


def test_a_hint_puts_the_event_at_one():
    frame = FRAME.assign(y=FRAME["poor"].map({1: "Attended", 0: "Did not attend"}))
    assert "{y: {Did not attend: 0, Attended: 1}}" in refusal(frame)


@pytest.mark.parametrize("labels", [{1: "No", 2: "Yes"}, {1: "Non-poor", 0: "Poor"}])
def test_a_rule_that_takes_one_for_yes(labels, tmp_path):
    frame = FRAME.assign(poor=FRAME["poor"].map(dict(enumerate(labels))))
    path = labelled(tmp_path / "d.dta", frame, {"poor": labels})
    message = warning(run(path, sample={"eligible": "poor == 1"}), "label_conflict")
    assert f"'{labels[1]}'" in message
    mended = run(path, sample={"eligible": message.split("as in ")[1].rstrip(".")})
    assert effect(mended, population="eligible") == difference(FRAME.query("poor == 1"))
    assert mended.warnings == []


def test_outline_numbers_are_kept_apart_and_precisions_are_merged():
    arm = (FRAME["village"] % 4).map({1: "0", 3: "0", 0: "1.1", 2: "1.10"})
    assert set(run(FRAME.assign(treat=arm)).tidy()["arm"]) == {"0", "1.1", "1.10"}
    frame = FRAME.assign(treat=arm.replace({"1.1": "0.3", "1.10": ".30000001"}))
    result = run(frame)
    assert set(result.tidy()["arm"]) == {"0", "0.3"}
    assert effect(result) == difference(FRAME)


def test_a_rule_finds_a_single_precision_copy():
    dose = np.where(FRAME["poor"] == 0, 0.7, np.where(FRAME.index % 2, 0.3, float(np.float32(0.3))))
    result = run(FRAME.assign(dose=dose), estimand={"subgroups": {"low": "dose == 0.3"}})
    assert effect(result, population="low") == difference(FRAME.query("poor == 1"))


@pytest.mark.parametrize(
    ("names", "keys"),
    [
        ([0, 1, 2], {}),
        (["Control", "Water", "Soap"], {}),
        (["c", "a", "b"], {"policy": {"reference_arm": "c"}}),
    ],
)
def test_the_arm_is_the_treatment(names, keys):
    arm = FRAME["village"] % 3
    frame = FRAME.assign(treat=pd.Series(names)[arm].to_numpy())
    for data in ({}, {"treatment": "treat"}):
        result = run(frame, data, **keys)
        pair = FRAME.assign(treat=arm // 2)[arm != 1]
        assert effect(result, arm=str(names[2])) == difference(pair)
    other = result.at(reference_arm=names[2])
    assert effect(other, arm=str(names[0])) == pytest.approx(-effect(result, arm=str(names[2])))


def test_arms_with_no_clear_control_are_refused():
    assert "policy.reference_arm" in refusal(FRAME.assign(treat=FRAME["village"] % 3 + 1))
