"""Files that are not one row for each unit, or have gaps, and the advice that mends each."""

import numpy as np
import pandas as pd
import pytest
from support import households
from trial_files import advice, difference, effect, refusal, run, villages, warning

FRAME = villages()


def long(name, values, frame=FRAME):
    before = frame.assign(y=frame["y"].sample(frac=1, random_state=0).to_numpy())
    return pd.concat([before.assign(**{name: values[0]}), frame.assign(**{name: values[1]})])


@pytest.mark.parametrize(
    ("name", "values", "dropped"),
    [
        ("round", ("baseline", "endline"), []),
        ("sesja", (1, 2), []),
        ("year", (2019, 2021), ["id"]),
        ("when", ("Pre", "Post"), ["id"]),
        ("SurveyWave", (0, 1), ["id"]),
    ],
)
def test_rounds_are_not_pooled_in_silence(name, values, dropped):
    frame = long(name, values).drop(columns=dropped)
    message = warning(run(frame), "several_rounds")
    assert f"'{name}'" in message
    mended = run(frame, sample={"keep": advice(message, "sample.keep")})
    assert (effect(mended), mended.warnings) == (difference(FRAME), [])


def test_a_declared_unit_that_repeats_names_the_rounds():
    assert "sample.keep: wave == 2" in refusal(long("wave", (1, 2)), {"unit": "id"})


def test_follow_up_rounds_chosen_by_a_rule_get_a_note():
    frame = pd.concat([long("wave", (0, 1)), FRAME.assign(wave=2, y=FRAME["y"] + 0.1)])
    result = run(frame, sample={"keep": "wave > 0"})
    assert result.warnings == []
    assert any("'wave'" in note for note in result.notes)


@pytest.mark.parametrize(
    "columns",
    [
        {"birth_year": 1990 + FRAME.index % 8, "visits": FRAME.index % 3},
        {"id": FRAME.index // 2, "member": FRAME.index % 2},
        {"id": FRAME.index % 2, "house": FRAME.index // 2 % 5},
        {"wave": FRAME["village"] // 21},
    ],
)
def test_other_columns_are_not_taken_for_rounds(columns):
    assert run(FRAME.assign(**columns)).warnings == []


def test_a_round_that_leaves_the_cluster_blank():
    frame = long("redcap_event_name", ("baseline_arm_1", "month_6_arm_1")).reset_index(drop=True)
    frame[["village", "treat", "age"]] = frame[["village", "treat", "age"]][: len(FRAME)]
    message = warning(run(frame), "several_rounds")
    data = {"unit": advice(message, "data.unit"), "unit_covariates": "age"}
    mended = run(frame, data, sample={"keep": advice(message, "sample.keep")})
    assert (effect(mended), mended.warnings) == (difference(FRAME), [])


@pytest.mark.parametrize("name", ["period", "q"])
def test_a_stepped_wedge_is_named_however_it_is_declared(name):
    frame = pd.concat([FRAME.assign(**{name: t}) for t in range(5)]).drop(columns="id")
    frame["treat"] = 1 * (frame[name] > frame["village"] % 4)
    frame["y"] += frame[name]
    message = refusal(frame)
    assert f"'{name}'" in message and "stepped wedge" in message
    assert run(frame, sample={"keep": advice(message, "sample.keep")}).warnings == []
    lottery = run(
        frame[frame[name].between(1, 3)],
        {},
        {"kind": "stratified", "strata": name},
        exposure="none",
    )
    assert warning(lottery, "implausible_design")
    assert name == "q" or warning(lottery, "several_rounds")
    assert f"'{name}'" in warning(run(frame, {"cluster": ["village", name]}), "several_rounds")


@pytest.mark.parametrize("dropped", [[], ["id"]])
def test_repeated_rows(dropped):
    frame = pd.concat([FRAME, FRAME[:50]]).drop(columns=dropped)
    assert "50 rows" in warning(run(frame), "repeated_rows")


def test_people_who_are_alike_are_no_copies():
    assert run(FRAME[["village", "treat", "poor"]], {"outcome": "poor"}).warnings == []


@pytest.mark.parametrize("keys", [{}, {"strata": "block"}])
def test_cluster_identifiers_that_start_again_in_each_block(keys):
    frame = FRAME.assign(village=(FRAME["village"] + FRAME["block"]) % 4)
    message = refusal(frame, {}, keys)
    assert effect(run(frame, {"cluster": advice(message, "data.cluster")}, keys)) == difference(
        FRAME
    )


def test_units_randomised_within_clusters_are_led_to_a_design_that_runs():
    frame = FRAME.assign(treat=FRAME.index % 2)
    lottery = {"kind": "stratified", "strata": "village"}
    for message in (refusal(frame), refusal(frame, {}, lottery)):
        mended = run(frame, {"cluster": advice(message, "data.cluster")}, {"strata": "village"})
        assert (effect(mended), mended.warnings) == (difference(frame), [])


@pytest.mark.parametrize(("column", "rule"), [("poor", "poor == 1"), ("age", "age <= 40")])
@pytest.mark.slow
def test_forgotten_eligibility_is_named_in_python_and_in_the_report(column, rule, tmp_path):
    frame = FRAME.assign(a=FRAME["treat"] * FRAME.eval(rule))
    result = run(frame, {"treatment": "a"})
    message = warning(result, "forgotten_eligibility")
    assert f"'{column}'" in message
    mended = run(frame, {"treatment": "a"}, sample={"eligible": advice(message, "sample.eligible")})
    assert effect(mended, population="eligible") == difference(frame.query(rule))
    if column == "poor":
        result.save_report(tmp_path / "report.html")
        assert "sample.eligible: poor != 0" in (tmp_path / "report.html").read_text()


def test_a_later_outcome_is_not_taken_for_eligibility():
    frame = households(1500).assign(later=lambda f: f["y"] + 4 * f["a"])
    keys = {"cluster": "home", "treatment": "a"}, {"kind": "bernoulli", "probability": 0.5}
    assert run(frame, *keys, policy={"alpha": 0.6}).warnings == []


def test_a_group_that_is_marked_only_where_the_programme_ran():
    frame = FRAME.assign(poor=FRAME["poor"] * FRAME["treat"])
    assert "no unit in arm '0'" in refusal(frame, sample={"eligible": "poor == 1"})
    assert warning(run(frame, estimand={"subgroups": {"rest": "poor == 0"}}), "groups_differ")
    everyone = FRAME.assign(poor=FRAME["poor"] | (1 - FRAME["treat"]))
    assert warning(run(everyone, sample={"eligible": "poor == 1"}), "groups_differ")


def test_twelve_whole_clusters_are_no_coin_flips():
    result = run(villages(12, 4), {}, {"kind": "bernoulli", "probability": 0.5})
    assert "kind: arms, column: treat" in warning(result, "implausible_design")


@pytest.mark.parametrize("data", [{}, {"treatment": "a"}])
def test_blank_treatments_are_filled_where_whole_clusters_are_treated(data):
    blanked = FRAME["treat"].mask(FRAME.index.isin([5, 77, 300]))
    result = run(FRAME.assign(**{data.get("treatment", "treat"): blanked}), data)
    assert (effect(result), result.warnings) == (difference(FRAME), [])


def test_take_up_or_an_outcome_that_is_blank_among_controls_is_named():
    frame = FRAME.assign(took=FRAME["poor"].where(FRAME["treat"] == 1))
    message = refusal(frame, {"take_up": "took"})
    assert "'took'" in message
    derive = {"took_up": message.split("{took_up: ")[1].removesuffix("}.")}
    mended = run(frame, {"take_up": "took_up"}, sample={"derive": derive})
    share = frame.groupby("village")["took"].mean().mean()
    assert effect(mended, "complier_total") * share == difference(FRAME)
    assert "data.outcome: 'took'" in refusal(frame, {"outcome": ["y", "took"]})


def test_an_outcome_that_loses_a_pair_loses_only_that_pair():
    frame = FRAME.assign(
        pair=(FRAME["village"] + 1) // 2, y2=FRAME["y"].where(FRAME["village"] != 3)
    )
    result = run(frame, {"outcome": ["y", "y2"]}, {"strata": "pair"})
    assert effect(result, outcome="y") == difference(FRAME)
    assert effect(result, outcome="y2") == difference(frame[frame["pair"] != 2])
    assert warning(result, "incomplete_strata").startswith("For 'y2'")
    assert result.table("sample").iloc[-1]["step"] == "stratum has every arm"
    assert "Most of the trial" in refusal(
        frame.assign(pair=frame["village"]), {}, {"strata": "pair"}
    )


def test_a_model_of_attrition_with_nothing_to_use_keeps_the_warning():
    frame = FRAME.assign(y=FRAME["y"].mask((FRAME["treat"] == 0) & (FRAME["y"] < 2)))
    assert "no covariate" in warning(run(frame, sample={"attrition": "model"}), "attrition")


@pytest.mark.parametrize("marker", ["followup_complete", "weight_kg"])
def test_an_empty_forms_checkboxes(marker):
    seen = (FRAME["treat"] == 1) | (FRAME["age"] < 50)
    values = 2 * seen if marker == "followup_complete" else FRAME["y"].where(seen)
    frame = FRAME.assign(nets___1=FRAME["poor"] * seen, **{marker: values})
    message = warning(run(frame, {"outcome": "nets___1"}), "zeros_for_lost")
    mended = run(frame, {"outcome": "asked"}, sample={"derive": advice(message, "sample.derive")})
    assert effect(mended) == difference(FRAME[seen], "poor")


def test_a_note_gives_the_other_average_where_it_differs():
    large = FRAME[FRAME["village"] % 8 == 0].assign(y=lambda f: f["y"] + 2)
    more = [large.assign(id=large["id"] + 1000 * k, y=large["y"] + k / 100) for k in range(1, 9)]
    frame = pd.concat([FRAME, *more])
    by_person = np.diff(frame.groupby("treat")["y"].mean()).item()
    assert any(f"is {by_person:.3g}," in note for note in run(frame).notes)
