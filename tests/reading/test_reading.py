"""Values that could be misread are read rightly, or refused."""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from spillover import InputError
from spillover.reading.table import read_table
from spillover.reading.values.two_valued import TwoValued
from spillover.study.settings import Data


def column(source, tmp_path=None, name="v", **keys):
    if isinstance(source, str | bytes):
        (tmp_path / "d.csv").write_bytes(source.encode() if isinstance(source, str) else source)
        source = tmp_path / "d.csv"
    elif isinstance(source, list | pd.Series):
        source = pd.DataFrame({"v": source})
    return read_table(source, Data(cluster="id", treatment="a", outcome="v", **keys)).column(
        name, "key"
    )


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("id,v\n1,1.234\n2,2.500\n", {}, [1.234, 2.5]),
        ("id;v\n1;1,234\n2;0,5\n", {}, [1.234, 0.5]),
        ("id;v;w\n1;1,234;0,5\n2;2,500;1\n", {}, [1.234, 2.5]),
        ("id;v\n1;1.234,5\n2;2.500\n", {}, [1234.5, 2500]),
        ('id,v\n1,"1,234.5"\n2,"2,500"\n', {}, [1234.5, 2500]),
        ("id;v\n1;1.234\n2;2.500\n", {"decimal": ","}, [1234, 2500]),
        ("id;v\n1;1 234,5\n2;\u22122\n", {}, [1234.5, -2]),
        ("sep=;\nid;v\n1;1e3\n2;+.5\n", {}, [1000, 0.5]),
        ("id,v\n1,.a\n2,#N/A\n3,-9.0\n4,TRUE\n", {"missing_values": [-9]}, [np.nan] * 3 + [1]),
    ],
)
def test_numbers(text, keys, expected, tmp_path):
    np.testing.assert_array_equal(column(text, tmp_path, **keys).as_numbers(), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "id;v\n1;1.234\n2;2.500\n",
            r"decimal or a thousands separator \(row 2: '1.234'.*data\.decimal",
        ),
        ('id,v\n1,"1,234"\n2,7\n', r"data\.decimal"),
        ("id;v;w\n1;1.234;0,5\n2;7;1\n", r"data\.decimal"),
        ("id;v\n1;1.5\n2;2,5\n", r"must hold numbers \(row 3: '2,5'\)"),
        ("id,v\n1,2\n2,3,5\n", "line 3 has 3 fields but the header has 2"),
        ("id,a,v\n1,0,2\n2,1\n", "line 3 has 2 fields"),
        ('id,v\n1,2\n2,"3\n3,4\n', "line 3 has a quotation mark"),
        ("id,v,V \n1,2,3\n".replace("V", "v"), "columns 2 and 3 are both called 'v'"),
        (b"id,v\n1,\x81\x8d\n", r"line 2 is not UTF-8.*data\.encoding"),
        ("id,v\n1,é\n".encode() + b"2,\xe9\n", "line 3 is not UTF-8"),
        (b"PK\x03\x04\x00\x00 and so on", "not text"),
        ("", "file is empty"),
        ("\n \n", "file is empty"),
        ("id,v\n", "no rows of data"),
    ],
)
def test_ambiguous_or_damaged_text(text, message, tmp_path):
    with pytest.raises(InputError, match=f"^d.csv: .*{message}"):
        column(text, tmp_path).as_numbers()


@pytest.mark.parametrize("ending", ["xlsx", "dta", "sav", "sas7bdat", "parquet", "rds", "csv.gz"])
def test_a_damaged_file_is_named(ending, tmp_path):
    (tmp_path / f"d.{ending}").write_bytes(b"\x1f\x8b" + b"nonsense" * 40)
    with pytest.raises(InputError, match=f"d.{ending}: cannot be read"):
        column(tmp_path / f"d.{ending}")


def test_a_guessed_code_page_is_reported(tmp_path):
    (tmp_path / "d.csv").write_bytes("id,v\n1,Cristóbal\n".encode("cp1252"))
    table = read_table(tmp_path / "d.csv", Data(cluster="id", treatment="a", outcome="v"))
    assert table.column("v", "key").as_levels().tolist() == ["Cristóbal"]
    assert "Windows-1252" in table.notices[0].message
    assert column(
        "id,v\n1,Суба\n".encode("cp1251"), tmp_path, encoding="cp1251"
    ).as_levels().tolist() == ["Суба"]


def test_spellings_of_one_category():
    assert set(column(["girl", "girl", " Girl.", "ｇｉｒｌ"]).as_levels()) == {"girl"}


def test_identifiers_stay_as_written(tmp_path):
    texts = ["007", "7", "7.0", "9007199254740993", "9007199254740992"]
    found = column("id,v\n" + "".join(f"1,{text}\n" for text in texts), tmp_path)
    assert found.as_identifiers(None).tolist() == texts
    pd.DataFrame({"v": pd.array([2**53 + 1, None], "Int64")}).to_parquet(tmp_path / "d.parquet")
    assert column(tmp_path / "d.parquet").as_identifiers(None).iloc[0] == "9007199254740993"


@pytest.mark.parametrize(
    "values", [["1.23457E+15"], [2.0**53 + 2], pd.Series([2.0**24], dtype="float32")]
)
def test_identifiers_that_may_have_been_rounded(values):
    with pytest.raises(InputError, match="may have been rounded"):
        column(values).as_identifiers(None)


def test_identifiers_that_differ_in_case_need_a_decision():
    found = column(["ab", "AB", "c"])
    with pytest.raises(InputError, match=r"row 1: 'ab', row 2: 'AB'.*data\.identifier_case"):
        found.as_identifiers(None)
    assert [found.as_identifiers(case).nunique() for case in ("keep", "ignore")] == [3, 2]


def test_two_sheets_that_could_be_the_data(tmp_path):
    with pd.ExcelWriter(tmp_path / "d.xlsx") as book:
        for number in (1, 2):
            pd.DataFrame({"id": [1], "v": [number]}).to_excel(book, sheet_name=f"wave {number}")
    with pytest.raises(InputError, match=r"wave 1, wave 2.*data\.table"):
        column(tmp_path / "d.xlsx")
    assert column(tmp_path / "d.xlsx", table="Wave 2").as_numbers().tolist() == [2]


def test_value_labels(tmp_path):
    frame = pd.DataFrame({"v": [1, 2, 3], "age": [30, 40, 99]})
    labels = {"v": {1: "Other", 2: "Other", 3: "Town"}, "age": {99: "99 or more"}}
    pyreadstat.write_dta(frame, tmp_path / "d.dta", variable_value_labels=labels)
    assert column(tmp_path / "d.dta").as_covariate(None).tolist() == [
        "Other (1)",
        "Other (2)",
        "Town",
    ]
    assert column(tmp_path / "d.dta").as_covariate("numeric").tolist() == [1, 2, 3]
    assert column(tmp_path / "d.dta", name="age").as_covariate(None).tolist() == [30, 40, 99]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1", "2", "3 years"], r"looks numeric.*row 3: '3 years'"),
        (["10%", "20%"], "looks numeric"),
        (["01/02/2024", "03/02/2024"], "looks numeric"),
        (pd.Series(pd.to_datetime(["2024-01-02"])), "holds dates"),
        ([f"name{n}" for n in range(101)], "101 categories, past the limit of 100"),
    ],
)
def test_covariates_that_are_neither_numbers_nor_categories(values, message):
    with pytest.raises(InputError, match=message):
        column(values).as_covariate(None)


def test_a_treatment_whose_meaning_is_unclear_must_be_named():
    with pytest.raises(InputError, match=r"values 1, 2, and it is not clear.*data\.treated"):
        TwoValued(column([1, 2]), None, "data.treated")
    with pytest.raises(InputError, match=r"no value 'vacine'.*placebo, vaccine"):
        TwoValued(column(["vaccine", "placebo"]), "vacine", "data.treated")
    assert TwoValued(column([1, 2]), "1").values.tolist() == [1, 0]
    assert TwoValued(
        column([0, 1], labels={"v": {0: "cash", 1: "control"}}), "cash"
    ).values.tolist() == [
        1,
        0,
    ]
    assert TwoValued(column(["Yes", "no"]), "true").values.tolist() == [1, 0]


def labelled(tmp_path, values, names, **keys):
    pyreadstat.write_sav(
        pd.DataFrame({"v": values}), tmp_path / "d.sav", variable_value_labels={"v": names}
    )
    return column(tmp_path / "d.sav", **keys)


def test_an_outcomes_labels_outrank_its_codes(tmp_path):
    assert labelled(tmp_path, [1, 2], {1: "Yes", 2: "No"}).as_outcome().tolist() == [1, 0]
    assert labelled(tmp_path, [1, 2], {1: "0", 2: "1"}).as_outcome().tolist() == [0, 1]
    assert labelled(tmp_path, [1, 0], {1: "ill", 0: "well"}).as_outcome().tolist() == [1, 0]
    assert labelled(
        tmp_path, [1, 2, 3], {1: "low", 2: "middle", 3: "high"}
    ).as_outcome().tolist() == [1, 2, 3]
    unsure = [1, 2, 9], {1: "Yes", 2: "No", 9: "Unknown"}
    with pytest.raises(InputError, match=r"yes or no, but also Unknown \(row 3"):
        labelled(tmp_path, *unsure).as_outcome()
    found = labelled(tmp_path, *unsure, missing_values=["unknown"]).as_outcome()
    np.testing.assert_array_equal(found, [1, 0, np.nan])


def test_a_named_outcome_must_say_which_is_the_event(tmp_path):
    def forms(**keys):
        return labelled(tmp_path, [1, 2], {1: "Positive", 2: "Negative"}, **keys), column(
            ["Positive", "Negative"], **keys
        )

    for found in forms():
        with pytest.raises(
            InputError, match=r"not clear which is the event.*\{Negative: 0, Positive: 1\}"
        ):
            found.as_outcome()
    for recoding in ({"Positive": 1, "Negative": 0}, {"positive": True, "negative": False}):
        assert [each.as_outcome().tolist() for each in forms(labels={"v": recoding})] == [
            [1, 0]
        ] * 2


def test_a_factor_of_zeros_and_ones_is_read_by_its_labels(tmp_path):
    found = labelled(tmp_path, [1, 2], {1: "0", 2: "1"})
    assert (
        TwoValued(
            found,
        ).values.tolist()
        == TwoValued(found, "1").values.tolist()
        == [0, 1]
    )


def test_missing_codes_for_one_column(tmp_path):
    text, keys = "id,v\n9,9\n", {"missing_values": {"V": 9}}
    assert [column(text, tmp_path, name, **keys).missing.item() for name in ("id", "v")] == [
        False,
        True,
    ]


def test_row_names_with_no_heading(tmp_path):
    assert column('"id"\t"v"\n"1"\t7\t0.5\n"2"\t8\t1.5\n', tmp_path).as_numbers().tolist() == [
        0.5,
        1.5,
    ]


R_FILE = """
d <- data.frame(v = c(1, 2, NA), day = as.Date("2024-01-02") + 0:2, n = 1:3, s = c("é", NA, "x"))
d$f <- addNA(factor(c("b", NA, "a")))
d$scaled <- scale(d$n)
d$wide <- matrix(1:6, 3)
d$coded <- structure(c(1, 2, -9), labels = c(Yes = 1, No = 2, Lost = NA),
                     na_values = -9, class = "haven_labelled_spss")
settings <- list(1, "a")
save(d, settings, file = "d.RData")
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_a_file_that_r_itself_saved(tmp_path):
    (tmp_path / "save.R").write_text(R_FILE, encoding="utf-8")
    subprocess.run(
        ["Rscript", "save.R"], cwd=tmp_path, check=True, env=os.environ | {"LC_ALL": "C.UTF-8"}
    )
    found = {
        name: column(tmp_path / "d.RData", name=name)
        for name in ("v", "day", "f", "n", "s", "scaled", "coded")
    }
    np.testing.assert_array_equal(found["v"].as_numbers(), [1, 2, np.nan])
    np.testing.assert_array_equal(found["coded"].as_outcome(), [1, 0, np.nan])
    assert found["n"].as_numbers().tolist() == [1, 2, 3]
    assert found["scaled"].as_numbers().tolist() == [-1, 0, 1]
    assert found["f"].as_levels().fillna("").tolist() == ["b", "", "a"]
    assert found["s"].as_levels().fillna("").tolist() == ["é", "", "x"]
    with pytest.raises(InputError, match="holds dates"):
        found["day"].as_covariate(None)
