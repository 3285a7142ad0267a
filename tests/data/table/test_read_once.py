"""The file is read once, into a table that holds all that the later stages need."""

from dataclasses import fields

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from columns import heard, labelled, levels, saved, table
from rdata.conversion import convert_python_to_r_data, convert_python_to_r_object
from rdata.parser import RObject, RObjectInfo, RObjectType
from rdata.unparser import unparse_file
from support import fit, households, settings, write_study

from spillover import InputError
from spillover.cli.precheck import precheck
from spillover.data.table.stored import load_table, save_table
from spillover.pipeline.prepare import open_records
from spillover.reading import table as reading
from spillover.reading.values.column import Column
from spillover.study.load import load_study, parse_study
from spillover.workflow.plan.study import StudyPlan

FRAME = households(80)
LATER = {
    "estimators": ["hajek"],
    "design": {"kind": "stratified", "strata": "region"},
    "estimand": {"subgroups": {"girls": "girl == 1"}},
}


@pytest.fixture
def reads(monkeypatch):
    opened, read_file = [], reading.read_file
    monkeypatch.setattr(reading, "read_file", lambda *a: opened.append(a) or read_file(*a))
    return opened


def test_python_reads_again_only_for_a_column_that_it_lacks(reads, tmp_path):
    FRAME.assign(even=FRAME["home"] % 2).to_csv(tmp_path / "d.csv")
    result = fit(tmp_path / "d.csv", **LATER)
    result.at(0.2, by="Region")
    assert len(reads) == 1
    by_even = result.at(0.2, by="even").tidy()
    assert len(reads) == 2
    policy = {"alpha": 0.2, "reference": 0.5, "by": "even"}
    assert by_even.equals(fit(tmp_path / "d.csv", **LATER, policy=policy).tidy())


def test_the_commands_check_reads_only_what_it_has_not_kept(reads, tmp_path):
    def check(keep=True, **keys):
        study = load_study(write_study(tmp_path, FRAME, **keys))
        precheck(plan := StudyPlan(study, tmp_path / "out"), keep)
        return plan

    check(keep=False)
    with pytest.raises(InputError, match="no column 'girls'"):
        check(types={"by": "girls"})
    assert not (tmp_path / "out").exists()
    reads.clear()
    first = check()
    check(policy={"alpha": 0.1})
    assert len(reads) == 1
    assert check(**LATER).data_files["table"] == first.data_files["table"]
    assert load_table(first.data_files["table"]).was_read("girl")
    check()
    assert len(reads) == 3


def every_kind(tmp_path):
    frame = pd.DataFrame(
        {
            "long": pd.array([2**62 + 1, None, 3], dtype="Int64"),
            "small": np.int8([1, 2, -99]),
            "single": np.float32([0.1, 99.95, np.nan]),
            "factor": pd.Categorical(["007", "7", None]),
            "truth": [True, False, True],
            "date": pd.to_datetime(["2020-01-01", None, "2021-01-01"]),
            "nothing": pd.Series([None] * 3, dtype="string"),
            "row": ["NA", "Суба", ""],
        }
    )
    frame.to_parquet(tmp_path / "d.parquet")
    yield table(tmp_path / "d.parquet", list(frame), missing_values=["-99"], not_missing=["NA"])
    text = 'title\nid;a;v;v;bad\n\n1;1,5;1.234;x;"open\n2;2,5;2.345;y;\n'
    yield table(saved(tmp_path / "d.csv", text), ["id", "a", "v", "bad"])
    path = labelled(tmp_path / "d.dta", [1.0, 2.0], {"v": {1: "Sí"}}, column_labels=["Enrolled"])
    yield table(path)


def test_the_stored_table_is_the_one_that_was_read(tmp_path):
    for read in every_kind(tmp_path):
        save_table(tmp_path / "table.parquet", read)
        loaded = load_table(tmp_path / "table.parquet")
        assert loaded.rows.equals(read.rows)
        for name in {field.name for field in fields(read)} - {"rows", "columns", "notices"}:
            assert getattr(loaded, name) == getattr(read, name)
        assert loaded.columns.keys() == read.columns.keys() != set()
        for at, column in read.columns.items():
            pd.testing.assert_series_equal(
                loaded.columns[at].values, column.values, check_names=False, check_exact=True
            )
            for name in {field.name for field in fields(Column)} - {"values"}:
                assert getattr(loaded.columns[at], name) == getattr(column, name)


def test_a_column_reads_the_same_whichever_others_are_read(tmp_path):
    text = '"id" "v" "note"\n1 x\\"y "say \\"a b\\""\n2 z "plain"\n'
    path = saved(tmp_path / "d.txt", text)
    alone, together = (table(path, named) for named in (["v"], ["v", "note"]))
    assert alone.column("v", "key").values.equals(together.column("v", "key").values)
    assert together.column("note", "key").values.tolist() == ['say "a b"', "plain"]
    assert levels(saved(tmp_path / "d.csv", 'id,v\n1,"C:\\"\n2,"D:\\"\n')) == ["C:\\", "D:\\"]


def variable_labels(path):
    return open_records(path, parse_study(settings(data={"outcome": "Y"}))).variable_labels


@pytest.mark.parametrize("ending", ["dta", "sav", "xport"])
def test_variable_labels_go_by_the_studys_names(ending, tmp_path):
    path = tmp_path / f"d.{ending.replace('xport', 'xpt')}"
    labels = {"y": " Days  in school ", "a": "Offered", "girl": "Not named"}
    getattr(pyreadstat, f"write_{ending}")(FRAME, path, column_labels=labels)
    assert variable_labels(path) == {"Y": "Days in school", "a": "Offered"}
    assert variable_labels(FRAME) == {}


def with_attribute(node, name, texts):
    tag = RObject(
        RObjectInfo(RObjectType.SYM, False, False, False, 0, 0),
        convert_python_to_r_object(name).value[0],
        None,
    )
    rest = node.attributes or convert_python_to_r_object(None)
    info = RObjectInfo(RObjectType.LIST, False, False, True, 0, 0)
    node.attributes = RObject(info, (convert_python_to_r_object(np.array(texts)), rest), None, tag)
    node.info.attributes = True


def test_variable_labels_as_haven_and_foreign_keep_them(tmp_path):
    data = convert_python_to_r_data(FRAME[["a", "y", "x"]])
    with_attribute(data.object.value[1], "label", ["Días"])
    with_attribute(data.object, "var.labels", ["Offered", "Outranked", ""])
    unparse_file(tmp_path / "d.rds", data, file_type="rds")
    assert variable_labels(tmp_path / "d.rds") == {"Y": "Días", "a": "Offered"}


def test_a_later_stages_column_is_questioned_too():
    frame = FRAME.assign(girl=FRAME["girl"].astype(object).mask(FRAME.index < 3, "#REF!"))
    assert heard(frame) == {}
    assert "3 spreadsheet errors" in heard(frame, estimand=LATER["estimand"])["error_cells"]


def test_each_warning_about_a_condition_is_given_once():
    keys = {
        "sample": {"derive": {"odd": "girl in (1, 5)"}, "randomised": "girl != 6"},
        "estimand": {"subgroups": {"some": "odd == 1 or girl == 7"}},
        "policy": {"alpha": 0.4},
    }
    result = fit(FRAME, estimators=["hajek"], **keys)
    for warnings in (result.warnings, result.at(0.3).warnings):
        counts = [sum(f"never has the value {n}" in text for text in warnings) for n in (5, 6, 7)]
        assert counts == [1, 1, 1]
