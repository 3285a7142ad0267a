"""Codes are questioned, and honest measurements are not."""

import numpy as np
import pandas as pd
import pytest
from columns import heard, labelled, prepared, said, table
from support import ROOT, households

import spillover
from spillover.data.checks.codes import Codes
from spillover.pipeline.prepare import prepare
from spillover.reading.values.column import Column
from spillover.study.load import load_study

FRAME = households(500)[["home", "a", "y", "x"]]
DRAWS = {
    "yes or no": lambda rng, n: rng.integers(2, size=n),
    "five points": lambda rng, n: rng.integers(1, 6, n),
    "seven points": lambda rng, n: rng.integers(1, 8, n),
    "nine points": lambda rng, n: rng.integers(1, 10, n),
    "days a week": lambda rng, n: rng.choice([0, 1, 2, 3, 4, 5, 7], n),
    "visits": lambda rng, n: rng.poisson(2, n),
    "days ill": lambda rng, n: rng.negative_binomial(0.5, 0.1, n),
    "change": lambda rng, n: rng.poisson(3, n) - rng.poisson(0.3, n),
    "score": lambda rng, n: rng.binomial(100, rng.beta(5, 2, n)),
    "adult's age": lambda rng, n: rng.integers(18, 86, n),
    "age": lambda rng, n: rng.integers(0, 86, n),
    "weight": lambda rng, n: rng.normal(60, 9, n).round(2),
    "spending": lambda rng, n: rng.lognormal(5, 2, n).round() * rng.integers(2, size=n),
    "prices": lambda rng, n: rng.choice([99, 199, 299, 499, 999], n),
    "profit": lambda rng, n: rng.standard_t(3, n).round(2) * 100,
}


def drawn(kind, seed=0, size=len(FRAME)):  # noqa: B008
    return DRAWS[kind](np.random.default_rng(seed), size).astype(float)


def suspects(values):
    codes = Codes(Column("v", pd.Series(values), "test"), [])
    return codes.values[codes.suspect].tolist()


@pytest.mark.parametrize("kind", DRAWS)
def test_honest_measurements_raise_nothing(kind):
    assert heard(FRAME.assign(y=drawn(kind), x=drawn(kind, 1))) == {}
    alarms = [suspects(drawn(kind, seed, size)) for seed in range(30) for size in (100, 3000)]
    assert list(filter(None, alarms)) == []


@pytest.mark.parametrize(
    ("kind", "codes", "rows"),
    [
        ("yes or no", [9], 1),
        ("five points", [8, 9], 10),
        ("five points", [-1], 10),
        ("seven points", [9], 20),
        ("visits", [99], 1),
        ("visits", [-9, -8, 98, 99], 3),
        ("visits", [77, 88, 999], 5),
        ("adult's age", [98, 99], 5),
        ("age", [-1], 10),
        ("weight", [99.95], 30),
        ("weight", [999.9], 1),
        ("weight", [12345], 5),
        ("spending", [-99], 1),
        ("spending", [-1], 10),
        ("spending", [9999], 40),
        ("spending", [99999999], 3),
        ("profit", [-9999], 3),
    ],
)
def test_codes_apart_from_the_rest_are_found(kind, codes, rows):
    assert suspects(np.append(drawn(kind), np.repeat(codes, rows))) == codes


@pytest.mark.parametrize(("name", "code"), [("y", "outcome_codes"), ("x", "covariate_codes")])
def test_the_warning_names_the_code_and_both_keys_settle_it(name, code):
    frame = FRAME.assign(**{name: FRAME[name].mask(FRAME.index < 20, -999)})
    message = heard(frame)[code]
    assert "-999 (20 rows)" in message
    for key in ("missing_values", "not_missing"):
        assert f"data.{key}: {{{name}: [-999]}}" in message
        assert heard(frame, data={key: {name: [-999]}}) == {}


def test_a_code_is_found_behind_a_derived_column():
    frame = FRAME.assign(grams=drawn("weight")).drop(columns="y")
    frame.loc[:9, "grams"] = -999
    derive = {"derive": {"y": "grams / 7"}}
    assert "data.missing_values: {grams: [-999]}" in heard(frame, sample=derive)["outcome_codes"]


@pytest.mark.parametrize("label", ["Don’t know", "Refused", "No sabe", "Weiß nicht", "NIU"])
def test_a_code_labelled_as_unknown_is_found_among_real_values(label, tmp_path):
    path = labelled(tmp_path / "d.dta", FRAME.assign(x=drawn("age")), {"x": {50: label}})
    assert f"50 (labelled {label!r}" in heard(path)["covariate_codes"]
    assert heard(path, data={"missing_values": {"x": [label]}}) == {}


def test_a_label_in_any_language_marks_a_value_that_stands_apart(tmp_path):
    frame = FRAME.assign(y=np.where(FRAME.index < 2, 20, drawn("visits")))
    assert (
        "Haijulikani"
        in heard(labelled(tmp_path / "d.dta", frame, {"y": {20: "Haijulikani"}}))["outcome_codes"]
    )


@pytest.mark.parametrize(
    "labels",
    [
        {1: "Worst", 5: "Best"},
        dict(enumerate(["Never", "Rarely", "Sometimes", "Often", "Always"], start=1)),
    ],
)
def test_a_labelled_scale_raises_nothing(labels, tmp_path):
    frame = FRAME.assign(y=drawn("five points"))
    assert heard(labelled(tmp_path / "d.dta", frame, {"y": labels})) == {}


@pytest.mark.parametrize(
    ("values", "labels", "words"),
    [
        ([1, 2], {}, "is coded 1 and 2"),
        ([1, 5], {}, "is coded 1 and 5"),
        ([1, 2, 3], {1: "Rented", 2: "Owned", 3: "Squatted"}, "1 = Rented"),
        ([11, 12, 21, 22, 23, 31], {}, "looks like categories"),
    ],
)
def test_an_outcome_that_looks_like_categories(values, labels, words, tmp_path):
    frame = FRAME.assign(y=np.resize(values, len(FRAME)))
    path = labelled(tmp_path / "d.dta", frame, {"y": labels} if labels else {})
    assert words in heard(path)["outcome_codes"]
    assert heard(path, data={"numeric": "y"}) == {}


def test_yes_no_and_unknown_are_recoded_as_the_warning_says():
    frame = FRAME.assign(y=np.where(FRAME.index < 30, 8, 2 - FRAME["a"]))
    message = heard(frame)["outcome_codes"]
    assert "{y: [8]}" in message and "{y: {1: 1, 2: 0}}" in message
    keys = {"missing_values": {"y": [8]}, "labels": {"y": {1: 1, 2: 0}}}
    found = prepared(frame, data=keys)
    sample = found.cleaned.sample
    assert np.array_equal(sample.outcome[sample.observed], sample.treatment[sample.observed])
    assert found.notices == []


def test_dates_left_as_numbers_are_pointed_out(tmp_path):
    frame = FRAME.assign(x=drawn("age"))
    path = labelled(tmp_path / "d.dta", frame, {}, variable_format={"x": "%tdDD/NN/CCYY"})
    assert "holds dates" in heard(path)["covariate_codes"]
    assert heard(path, data={"numeric": "x"}) == {}


def test_the_demo_raises_nothing():
    study = load_study(ROOT / "config/demo.yaml")
    assert prepare(spillover.demo_data(), study).notices == []


def test_bogota_raises_nothing(reference_data):
    path = reference_data / "bogota/Public_Data_AEJApp_2010-0132.dta"
    assert said(prepare(path, load_study(ROOT / "config/bogota.yaml")).notices) == {}


@pytest.mark.parametrize(
    "file",
    [
        "bogota/Public_Data_AEJApp_2010-0132.dta",
        "rsby/india.csv",
        "progresa/progresa.dta",
        "friends/households.csv",
        "vaccinesim/vaccinesim.csv",
    ],
)
def test_no_column_of_a_real_file_is_taken_to_hold_codes(file, reference_data):
    if not (reference_data / file).exists():
        pytest.skip(f"{file} is absent")
    columns = table(reference_data / file, None).columns.values()
    numeric = [column for column in columns if not column.non_numeric.any()]
    assert len(numeric) > 5
    assert [column.name for column in numeric if Codes(column, []).suspect.any()] == []
