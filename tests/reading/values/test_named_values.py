"""Whatever the study names must match something, and no conflict is settled in silence."""

import numpy as np
import pandas as pd
import pytest
from columns import heard, labelled, levels, numbers, prepared, said, saved, table
from support import households

from spillover import InputError
from spillover.reading.values.two_valued import TwoValued


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (pd.Series([1.5, 99.95], dtype="float32"), "99.95"),
        (pd.Series([1.5, 999999999], dtype="float32"), "999999999"),
        ([1.5, float(np.float32(99.95))], "99.95"),
        (["1.5", "99.949997"], "99.95"),
        (["1,5", "99,95"], "99.95"),
        (["1,5", "99,950"], "99,95"),
        ([1.5, 99.95], "99,95"),
        (["1,5", "-99.0"], "-99"),
        (["1,5", "9.999"], "9999"),
        (["1.5", "9,999"], "9999"),
        (["1.5", "\u221299"], "-99"),
        ([1.5, 1e6], "1e6"),
        ([1.5, -77], "-077"),
        (["1.5", "Don't  Know."], "don't know"),
    ],
)
def test_a_code_matches_in_the_columns_precision_and_decimal_mark(values, code):
    assert numbers(values, missing_values=[code]) == [1.5, None]
    assert table(values, missing_values={"v": [code]}).notices == []


@pytest.mark.parametrize(
    ("values", "code", "expected"),
    [
        (["1.5", "9,000"], "9", [1.5, 9000]),
        (["1", "1.000", "0,5"], "1.000", [1, None, 0.5]),
        ([99.950001, 99.95], "99.95", [99.950001, None]),
        (pd.Series([2**53, 2**53 + 1]), str(2**53 + 1), [2.0**53, None]),
    ],
)
def test_a_code_matches_nothing_else(values, code, expected):
    assert numbers(values, missing_values=[code]) == expected


@pytest.mark.parametrize(
    ("values", "key"),
    [
        (pd.Series([0.1, 2], dtype="float32"), "0.1"),
        ([1, 2], "1.0"),
        ([1, 2], "01"),
        (["1,5", "2"], "1.5"),
        (["1", "2"], "1.0"),
        ([True, False], "yes"),
        (["TRUE", "FALSE"], "yes"),
        (["yes", "no"], "true"),
    ],
)
def test_a_label_finds_its_value(values, key):
    found = levels(values, labels={"v": {key: "first"}})
    assert found[0] == "first" != found[1]


def test_keys_that_are_the_same_number_keep_their_own_values():
    assert levels(["01", "1"], labels={"v": {"01": "a", "1": "b"}}) == ["a", "b"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"labels": {"region": {"nort": "N"}}}, "'nort' for column 'region'"),
        ({"missing_values": {"y": [-99]}}, "'-99' for column 'y'"),
        ({"missing_values": [-99, 1]}, "lists '-99', which no column"),
        ({"not_missing": {"region": ["NA"]}}, "not_missing lists 'NA'"),
    ],
)
def test_what_matches_nothing_is_reported(keys, words):
    frame = households().assign(a=lambda f: np.where(f["a"], "yes", "no"))
    assert words in heard(frame, data=keys)["unmatched_values"]


def test_a_derived_column_takes_codes_and_labels_too():
    keys = {"sample": {"derive": {"twice": "2 * girl"}}}
    data = {"unit_covariates": ["twice"], "missing_values": {"twice": [2, 5]}}
    cleaned = prepared(frame := households(), data=data, **keys).cleaned
    assert cleaned.sample.units["unit:twice"].isna().sum() == frame["girl"].sum()
    assert "'5' for column 'twice'" in said(cleaned.notices)["unmatched_values"]


def test_a_code_that_the_file_itself_declares_has_matched(tmp_path):
    path = labelled(
        tmp_path / "d.sav",
        [1, -9],
        {"v": {98: "Refused"}},
        missing_ranges={"v": [{"lo": -9, "hi": -1}]},
    )
    assert table(path, missing_values={"v": [-9, 98, "refused", "NA"]}).notices == []
    assert numbers(path) == [1, None]


def test_a_label_names_every_code_that_has_it(tmp_path):
    path = labelled(tmp_path / "d.dta", [1, 8, 9], {"v": {8: "Refused", 9: "Refused"}})
    assert numbers(path, missing_values=["refused"]) == [1, None, None]


def test_a_key_is_for_the_one_column_that_it_names():
    frame = pd.DataFrame({"v": [9], "V": [9]})
    assert numbers(frame, missing_values={"V": [9]}) == [9]


def trial(tmp_path, codes, labels):
    frame = households()[["home", "a", "y", "x"]]
    coded = frame.assign(a=np.where(frame["a"], *codes))
    return labelled(tmp_path / "d.dta", coded, {"a": labels}), frame["a"].tolist()


@pytest.mark.parametrize(
    ("codes", "labels", "treated"),
    [
        ((2, 1), {1: "No", 2: "Yes"}, "2"),
        ((2, 1), {1: "No", 2: "Yes"}, "yes"),
        ((1, 2), {1: "No", 2: "Yes"}, "No"),
        ((1, 2), {1: "Yes", 2: "No"}, "1"),
        ((1, 0), {0: "Not taking part", 1: "Taking part"}, None),
    ],
)
def test_a_plain_treated_value_is_used_quietly(codes, labels, treated, tmp_path):
    path, expected = trial(tmp_path, codes, labels)
    found = prepared(path, data={"treated": treated})
    assert (found.cleaned.sample.treatment.tolist(), found.notices) == (expected, [])


@pytest.mark.parametrize(
    ("codes", "labels"), [((1, 2), {1: "No", 2: "Yes"}), ((1, 0), {0: "Treated", 1: "Control"})]
)
def test_a_treated_code_whose_label_denies_it_is_refused(codes, labels, tmp_path):
    with pytest.raises(InputError, match=r"'data\.treated: 1' conflicts with its labels"):
        prepared(trial(tmp_path, codes, labels)[0], data={"treated": 1})


@pytest.mark.parametrize(
    ("codes", "labels", "treated"),
    [
        ((2, 1), {1: "0", 2: "1"}, 1),
        ((2, 1), {1: "Yes", 2: "No"}, 2),
        ((1, 0), {0: "Vaccine", 1: "Placebo"}, None),
    ],
)
def test_a_doubtful_treated_value_is_questioned(codes, labels, treated, tmp_path):
    path, expected = trial(tmp_path, codes, labels)
    cleaned = prepared(path, data={"treated": treated}).cleaned
    assert cleaned.sample.treatment.tolist() == expected
    assert "data.treated" in said(cleaned.notices)["label_conflict"]


def test_arms_given_one_name_are_one_arm():
    column = table([1, 2, 3], labels={"v": {1: "cash", 2: "cash", 3: "nothing"}}).column("v", "k")
    assert TwoValued(column, "cash").values.tolist() == [1, 1, 0]


def test_labels_that_contradict_the_files_are_questioned(tmp_path):
    path = labelled(tmp_path / "d.dta", [1, 2], {"v": {1: "No", 2: "Yes"}})
    for given in ({1: "yes", 2: "no"}, {1: 1, 2: 0}):
        assert "labels it 'No'" in said(table(path, labels={"v": given}).notices)["label_conflict"]
    for given in ({"No": 1, "Yes": 0}, {1: 0, 2: 1}, {1: "well", 2: "ill"}):
        assert table(path, labels={"v": given}).notices == []


def test_a_key_that_is_both_a_code_and_a_label(tmp_path):
    path = labelled(tmp_path / "d.dta", [1, 2], {"v": {1: "0", 2: "1"}})
    assert levels(path, labels={"v": {0: "low", 1: "high"}}) == ["low", "high"]
    assert levels(path, missing_values=[1]) == ["", "1"]
    assert "both a code" in said(table(path, missing_values=[1]).notices)["label_conflict"]


def test_keys_that_cannot_all_be_obeyed_are_questioned():
    both = {"unit_covariates": "girl", "numeric": "girl", "categorical": "girl"}
    assert "both data.numeric and" in heard(households(), data=both)["label_conflict"]
    counts = households().assign(y=lambda f: f.index % 5)
    assert "none was recoded" in heard(counts, data={"labels": {"y": {4: 0}}})["label_conflict"]


@pytest.mark.parametrize(
    ("others", "word", "count"),
    [
        (["ZA", "BW"], "NA", 1),
        (["Phrae", "Lampang"], "Nan", 1),
        (["Europe", "Asia"], "NA", 30),
        (["Europe", ""], "N/A", 1),
    ],
)
def test_a_category_that_reads_as_missing_is_reported_and_can_be_kept(
    others, word, count, tmp_path
):
    rows = "".join(f"1,{value}\n" for value in [word] * count + others * 50)
    path = saved(tmp_path / "d.csv", "id,v\n" + rows)
    message = said(table(path).notices)["category_as_missing"]
    assert f"data.not_missing: {{v: ['{word}']}}" in message
    for keys, first in (
        ({"not_missing": {"v": [word]}}, word),
        ({"labels": {"v": {word: "kept"}}}, "kept"),
        ({"missing_values": {"v": [word]}}, ""),
    ):
        assert (levels(path, **keys)[0], table(path, **keys).notices) == (first, [])


def test_a_level_called_na_is_questioned_where_the_format_needs_no_such_word():
    values = pd.Series(["NA"] + ["Europe"] * 99, dtype="category")
    assert list(said(table(values).notices)) == ["category_as_missing"]
    assert levels(values, not_missing=["NA"])[0] == "NA"


def test_rs_own_na_and_the_word_none_raise_nothing(tmp_path):
    path = saved(tmp_path / "d.csv", "id,a,v\n1,NA,NA\n2,0,None\n3,1,Hindu\n")
    assert (levels(path), table(path).notices) == (["", "None", "Hindu"], [])
