"""Expressions, the ledger, missing values, types and peers."""

import numpy as np
import pandas as pd
import pytest
from support import households, settings

from spillover import InputError
from spillover.data.table.records import Records
from spillover.data.table.source import read_data
from spillover.pipeline.prepare import prepare
from spillover.study.load import parse_study
from spillover.study.settings import Data, Sampling

NAN = np.nan
TABLE = pd.DataFrame(
    {
        "n": [1, 2, NAN],
        "region": ["North", " south", "north"],
        "net pay": [0, 5, 10],
        "single": np.float32([0.7, 0.1, 0.9]),
        "long": ["9007199254740993", "9007199254740992", "1"],
    }
)


def evaluate(text):
    data = Data(cluster="n", treatment="n", outcome="n")
    records = Records(read_data(TABLE, data, list(TABLE)), data, Sampling(keep=text))
    return records.condition(text, "sample.keep", records.entrants)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("n == 1", [1, 0, NAN]),
        ("not n != 1", [1, 0, NAN]),
        ("n > 1 or region == 'NORTH'", [1, 1, 1]),
        ("n > 0 and region == 'south'", [0, 1, 0]),
        ("0 < `net pay` / 5 + -n + 1 <= 0.5 ** 0", [0, 0, NAN]),
        ("n in [2, 3]", [0, 1, NAN]),
        ("region not in ('north',)", [0, 1, 0]),
        ("n is missing", [0, 0, 1]),
        ("net_pay % 2 == 1", [0, 1, 0]),
        ("single >= 0.7", [1, 0, 1]),
        ("long == 9007199254740993", [1, 0, 0]),
        ("9 ** 9 ** 9 ** 9 > n", [1, 1, NAN]),
    ],
)
def test_expressions(text, expected):
    np.testing.assert_array_equal(evaluate(text), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("region != 'nort'", "Did you mean 'north'"),
        ("n + 1", "must be true or false"),
        ("region > 1", "column 'region' must hold numbers"),
        ("n == 'north'", "holds numbers, not the text"),
        ("region == north", "no column 'north'"),
        ("'a' * 10 == n", "can only be compared"),
    ],
)
def test_expressions_that_make_no_sense(text, message):
    with pytest.raises(InputError, match=message):
        evaluate(text)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "n.real",
        "n[0]",
        "(lambda: 1)",
        "[x for x in n]",
        "f'{n}'",
        "(m := 1)",
        "n if n else n",
        "n = 1",
        "n & n",
        "n is None",
        "n in region",
    ],
)
def test_expressions_reach_nothing_but_columns(text):
    with pytest.raises(InputError, match=r"sample\.keep: .*may hold only columns"):
        parse_study(settings(sample={"keep": text}))


def prepared(frame, **keys):
    return prepare(frame, parse_study(settings(estimators=["ipw"], **keys)))


GAPPY = pd.DataFrame(
    {
        "home": [1, 1, 2, 2, 3, 3, 4, 5, 5, None, 6, 6, 7],
        "a": [1, 0, NAN, 1, 0, 1, 1, 0, 1, 1, 0, 0, 1],
        "y": [1, NAN, 2, 3, 4, 5, NAN, 6, 7, 8, 9, 1, 2],
        "x": [1, 2, 3, 4, NAN, 6, 7, 8, 9, 1, 2, 3, 4],
    }
)


@pytest.mark.parametrize(
    ("rule", "rows"),
    [
        ("keep_peers", [1, 2, 5, 6, 8, 9, 11, 12, 13]),
        ("drop_units", [1, 4, 6, 8, 9, 11, 12, 13]),
        ("drop_clusters", [8, 9, 11, 12, 13]),
    ],
)
def test_missing_values(rule, rows):
    cleaned = prepared(GAPPY, sample={"missing": rule}).cleaned
    assert cleaned.sample.rows.tolist() == rows
    assert cleaned.ledger["units"].tolist()[:2] == [13, 12]
    assert cleaned.ledger["units"].iloc[-1] == len(rows)


def test_peer_summaries_leave_out_the_unit_and_the_unknown():
    features = prepared(GAPPY).features
    np.testing.assert_array_equal(features["peers:x"], [2, 1, 6, NAN, 9, 8, 3, 2, NAN])
    assert features["size"].tolist() == [2] * 8 + [1]


def test_the_ledger_counts_empty_rows_and_unknown_conditions(tmp_path):
    (tmp_path / "d.csv").write_text(GAPPY.to_csv(index=False) + "\n,,,\n")
    ledger = prepared(tmp_path / "d.csv", sample={"keep": ["x > 1", "home != 7"]}).cleaned.ledger
    assert ledger["note"].tolist()[:2] == ["2 empty rows skipped", "unknown for 1 row"]
    assert ledger["units"].tolist()[:3] == [13, 10, 9]


@pytest.mark.parametrize(
    ("sample", "expected"),
    [
        ({"varying_covariates": "mean"}, [2, 2, 5, 5, 7.5, 7.5]),
        ({"varying_covariates": "first"}, [1, 1, 5, 5, 7, 7]),
        ({"varying_covariates": "keep"}, [1, 3, 5, 5, 7, 8]),
        ({"varying_covariates": "drop_clusters", "varying_tolerance": 1}, [5, 5, 7, 8]),
    ],
)
def test_a_cluster_covariate_that_varies(sample, expected):
    frame = households(3, (2,)).assign(c=[1, 3, 5, NAN, 7, 8], a=[0, 1] * 3)
    units = prepared(frame, sample=sample, data={"cluster_covariates": ["c"]}).cleaned.sample.units
    assert units["cluster:c"].tolist() == expected


def test_identifiers_in_several_columns_cannot_run_together():
    frame = households(4, (1,)).assign(
        one=["1", "11", "a/b", "a"], two=["11", "1", "c", "b/c"], a=[0, 1] * 2
    )
    assert prepared(frame, data={"cluster": ["one", "two"]}).cleaned.sample.clusters == 4


def test_rare_sizes_pool_with_their_neighbours_and_none_is_dropped():
    sizes = np.repeat([1, 2, 3, 4, 9], [5, 40, 30, 10, 1])
    frame = households(sizes.sum(), (1,)).assign(home=np.repeat(np.arange(86), sizes))
    estimand = prepared(frame).estimand
    assert estimand.sample.type_labels == ["size 1-2", "size 3-9"]
    assert estimand.type_counts.tolist() == [45, 41]


def test_listed_sizes_cross_the_groups_and_drop_the_rest_openly():
    found = prepared(households(sizes=(1, 2, 3, 4)), types={"by": "region", "sizes": ["3+", 2]})
    labels = [f"{region}, size {size}" for region in ("north", "south") for size in ("2", "3+")]
    assert found.estimand.sample.type_labels == labels
    assert found.cleaned.ledger["step"].iloc[-1] == "cluster size is in types.sizes: 2, 3+"


@pytest.mark.parametrize(
    ("columns", "code"),
    [
        ({"y": lambda f: f["girl"] + 1}, "outcome_codes"),
        ({"y": lambda f: f["girl"].mask(f["x"] > 2, -99)}, "outcome_codes"),
        ({"home": lambda f: f["home"].mask(f.index % 3 == 0)}, "missing_clusters"),
        (
            {"home": lambda f: f["home"].astype(str) + np.where(f["girl"], ".0", "")},
            "similar_clusters",
        ),
    ],
)
def test_data_that_look_mistaken_are_pointed_out(columns, code):
    assert [notice.code for notice in prepared(households().assign(**columns)).notices] == [code]
