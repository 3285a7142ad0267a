"""Small files that stand for huge tables are refused before they are expanded."""

import gzip
import os
import signal
import struct
import sys
import time

import handmade as made
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from columns import labelled, numbers, saved, table
from handmade import CELLS, TEXTS, ints, ods_cell, ods_row, r_frame, r_sequence, rds, zipped
from support import households, write_study

import spillover
from spillover import InputError
from spillover.base import limits
from spillover.cli import commands
from spillover.cli.main import main
from spillover.reading.formats import sheets
from spillover.reading.table import Table

LONG = "x" * 10_000
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="readers are forked on Linux only")


@pytest.fixture
def low(monkeypatch):
    """Limits that twenty copies of `LONG` meet, and 1,000 rows of five columns."""
    for name, limit in {"ROWS": 1000, "VALUES": 5000, "TEXT_LENGTH": 201_000}.items():
        monkeypatch.setattr(limits, name, limit)


def write_r(frame, path):
    saved(path, rds(r_frame(len(frame), **{name: r_sequence(len(frame)) for name in frame})))


WRITERS = {
    "d.csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "d.parquet": lambda frame, path: frame.to_parquet(path, row_group_size=300),
    "d.dta": pyreadstat.write_dta,
    "d.sav": pyreadstat.write_sav,
    "d.zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "d.por": pyreadstat.write_por,
    "d.xpt": pyreadstat.write_xport,
    "d.rds": write_r,
}


def ones(rows, columns):
    return pd.DataFrame(1.0, range(rows), ["id", "v", *(f"q{n}" for n in range(columns - 2))])


@pytest.mark.parametrize("name", WRITERS)
def test_rows_and_the_values_to_be_read_are_limited(name, low, tmp_path):
    WRITERS[name](ones(1001, 2), path := tmp_path / name)
    with pytest.raises(InputError, match=r"has 1,00\d (rows|lines).*past the limit of 1,000"):
        table(path)
    WRITERS[name](ones(999, 6), path)
    assert len(numbers(path)) == 999
    with pytest.raises(InputError, match="values in the 6 columns to be read"):
        table(path, None)


def test_the_limits_grow_with_the_file(low, monkeypatch, tmp_path):
    ones(3000, 2).to_csv(path := tmp_path / "d.csv", index=False)
    monkeypatch.setattr(limits, "SMALL_FILE_BYTES", path.stat().st_size // 4)
    assert len(numbers(path)) == 3000


def parquet(wrap=lambda texts: texts, **options):
    return lambda path, count: pq.write_table(
        pa.table({"id": range(count), "v": wrap(pa.array([LONG] * count))}), path, **options
    )


def stata(**options):
    return lambda path, count: pd.DataFrame(
        {"n": np.int8(1), "s": "abc", "id": 1.0, "v": pd.Series([LONG] * count, dtype=object)}
    ).to_stata(path, convert_strl=["v"], **options)


def sharing(write):
    def build(path, count):
        cells = CELLS + [(row, 5, 4) for row in range(count)]
        saved(path, write([*TEXTS, "y" * 9000, LONG], cells))

    return build


def ods(rows):
    return lambda path, count: saved(path, zipped(made.ods_members(rows(count))))


DELTA = {"use_dictionary": False, "column_encoding": {"v": "DELTA_BYTE_ARRAY"}}
COPIES = {
    "coded.parquet": parquet(),
    "plain.parquet": parquet(use_dictionary=False),
    "groups.parquet": parquet(row_group_size=3),
    "delta.parquet": parquet(**DELTA),
    "categories.parquet": parquet(lambda texts: texts.dictionary_encode()),
    "fixed.parquet": parquet(lambda texts: texts.cast(pa.binary()).cast(pa.binary(len(LONG)))),
    "lists.parquet": parquet(lambda texts: pa.array([[text] for text in texts.to_pylist()])),
    "maps.parquet": parquet(
        lambda texts: pa.MapArray.from_arrays(range(len(texts) + 1), ["k"] * len(texts), texts)
    ),
    "records.parquet": parquet(lambda texts: pa.StructArray.from_arrays([texts], ["text"])),
    "13.dta": stata(version=117),
    "14.dta": stata(version=118),
    "15.dta": stata(version=119),
    "labels.sav": lambda path, count: labelled(path, [1] * 100 * count, {"v": {1: "x" * 100}}),
    "d.xlsx": sharing(lambda *sheet: zipped(made.xlsx_members(*sheet))),
    "d.xlsb": sharing(lambda *sheet: zipped(made.xlsb_members(*sheet))),
    "d.xls": sharing(made.xls),
    "down.ods": ods(lambda count: ods_row(ods_cell(LONG), count)),
    "across.ods": ods(lambda count: ods_row(ods_cell(LONG, count))),
    "spaces.ods": ods(lambda count: ods_row(ods_cell(f'<text:s text:c="{count}0000"/>'))),
    "factor.rds": lambda path, count: saved(
        path, rds(r_frame(count, v=made.r_factor([1] * count, [LONG])))
    ),
    "texts.rds": lambda path, count: saved(
        path, rds(r_frame(count, v=made.r_texts(*[LONG] * count)))
    ),
    "d.csv.gz": lambda path, count: saved(
        path, gzip.compress(f"id,v\n{f'1,{LONG}{chr(10)}' * count}".encode())
    ),
}


def too_late(*_, **__):
    raise AssertionError("the file was expanded")


@pytest.mark.parametrize("name", COPIES)
@pytest.mark.slow
def test_every_copy_of_a_text_counts(name, low, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "ROWS", 3000)
    monkeypatch.setattr(limits, "VALUES", 9000)
    COPIES[name](path := tmp_path / name, 19)
    assert len(table(path).rows) > 0
    COPIES[name](path, 21)
    monkeypatch.setattr(pq.ParquetFile, "read", too_late)
    if name.endswith(".dta"):
        monkeypatch.setattr("spillover.reading.formats.catalogue.require_text_within", too_late)
    if name.endswith((".xls", ".ods")):
        monkeypatch.setattr(sheets, "CalamineWorkbook", None)
    with pytest.raises(InputError, match=r"characters of text in .*past the limit of 201,000"):
        table(path)


@pytest.mark.parametrize("name", ["coded.parquet", "14.dta", "factor.rds", "d.csv.gz"])
def test_long_texts_in_a_column_that_is_not_read_refuse_nothing(name, low, tmp_path):
    COPIES[name](tmp_path / name, 30)
    assert len(table(tmp_path / name, ["id"]).rows) == 30


STRAY = ods_row(ods_cell(), 89_997) + ods_row(ods_cell(across=999) + ods_cell("x"))
FAR = {
    "d.xlsx": lambda: zipped(made.xlsx_members(cells=[*CELLS, (59_999, 999, 1.0)])),
    "d.xlsb": lambda: zipped(made.xlsb_members(cells=[*CELLS, (59_999, 999, 1.0)])),
    "d.xls": lambda: made.xls(cells=[*CELLS, (59_999, 999, 1.0)]),
    "d.ods": lambda: zipped(made.ods_members(STRAY)),
    "other sheet.ods": lambda: zipped(made.ods_members(other_sheet=STRAY)),
    "repeated.ods": lambda: zipped(made.ods_members(ods_row(ods_cell("1", 1000), 60_000))),
}


@pytest.mark.parametrize("name", FAR)
def test_a_sheet_that_reaches_too_far(name, tmp_path):
    with pytest.raises(InputError, match=r"reaches row [\d,]{6} and column 1,000, past the limit"):
        table(saved(tmp_path / name, FAR[name]()))


def test_the_blank_headings_before_a_stray_cell_are_looked_up_once(monkeypatch, tmp_path):
    asked, candidates = [], Table.candidates
    monkeypatch.setattr(Table, "candidates", lambda *at: asked.append(at[1]) or candidates(*at))
    path = saved(tmp_path / "d.xls", made.xls(cells=[*CELLS, (1, 200, 1.0)]))
    assert numbers(path, named=None) == [1.5]
    assert asked.count("") == 1


def test_the_empty_cells_that_libreoffice_pads_a_sheet_with_do_not_count(tmp_path):
    padding = ods_row(ods_cell(across=16_384), 1_048_574)
    assert numbers(saved(tmp_path / "d.ods", zipped(made.ods_members(padding)))) == [1.5]


def test_lists_count_by_their_items(low, monkeypatch, tmp_path):
    pq.write_table(pa.table({"v": [1.5], "id": [[[0] * 100] * 60]}), path := tmp_path / "d.parquet")
    with pytest.raises(InputError, match="has 6,001 values"):
        table(path)
    monkeypatch.setattr(limits, "NESTED_VALUES", 100)
    pq.write_table(pa.table({"v": [1.5], "id": [[0] * 101]}), path)
    assert numbers(path) == [1.5]
    with pytest.raises(InputError, match="'id' holds lists or records"):
        table(path).column("id", "key")


def test_a_zsav_is_measured_by_its_blocks(monkeypatch, tmp_path):
    pyreadstat.write_sav(ones(2000, 2) / 3, path := tmp_path / "d.zsav", compress=True)
    assert len(numbers(path)) == 2000
    monkeypatch.setattr(limits, "EXPANDED_BYTES", 30_000)
    with pytest.raises(InputError, match="bytes once it is expanded"):
        table(path)


def test_an_spss_header_need_not_count_its_rows(low, tmp_path):
    for rows in (1000, 1500):
        pyreadstat.write_sav(ones(rows, 2), path := tmp_path / f"{rows}.sav", row_compress=True)
        saved(path, path.read_bytes()[:80] + struct.pack("<i", -1) + path.read_bytes()[84:])
    assert len(numbers(tmp_path / "1000.sav")) == 1000
    with pytest.raises(InputError, match="past the limit of 1,000"):
        table(path)


def test_rs_sequences_are_expanded_only_when_used(tmp_path):
    huge = made.r_as_text(r_sequence(2 * 10**9))
    content = rds(r_frame(3, v=r_sequence(3), other=huge, id=r_sequence(3, labels=huge)))
    path = saved(tmp_path / "d.rds", content)
    assert numbers(path, named=["v", "other"]) == [1, 2, 3]
    with pytest.raises(InputError, match="has 2,000,000,000 rows"):
        table(path)


def test_rs_numbers_as_text_are_written_as_r_writes_them(tmp_path):
    column = made.r_as_text(ints(13, 4, -7, 99_999, 100_000, -(2**31)))
    found = table(saved(tmp_path / "d.rds", rds(r_frame(4, v=column)))).column("v", "key")
    assert found.values.fillna("").tolist() == ["-7", "99999", "1e+05", ""]


def test_rs_objects_are_counted_before_they_are_made(monkeypatch, tmp_path):
    with pytest.raises(InputError, match="has 100,000,001 objects"):
        table(saved(tmp_path / "d.rds", rds(ints(19, 10**8))))
    monkeypatch.setattr(limits, "R_OBJECTS", 100)
    references = ints(2, 1) + made.r_text("name") + ints(2, 0x1FF) * 200 + made.R_NULL
    with pytest.raises(InputError, match="objects or more"):
        table(saved(tmp_path / "d.rds", rds(references)))


def test_compression_behind_rs_own_heading_is_not_opened(tmp_path):
    content = b"RDX3\n" + gzip.compress(rds(r_frame(1, v=r_sequence(1))))
    with pytest.raises(InputError, match="cannot be read as an R data file"):
        table(saved(tmp_path / "d.RData", content))


def test_endless_columns_and_records_of_text(monkeypatch, tmp_path):
    with pytest.raises(InputError, match="has 200,002 columns"):
        table(saved(tmp_path / "d.csv", "id,v" + "," * 200_000 + "\n1,2\n"))
    monkeypatch.setattr(limits, "LINE_LENGTH", 1000)
    monkeypatch.setattr("spillover.reading.text.fields._PIECE", 100)
    for start in ("", '"a"b,1\n'):
        with pytest.raises(InputError, match="line past the limit"):
            table(saved(tmp_path / "d.csv", f"id,v\n{start}" + '"a\n",' * 2000))


def test_a_line_of_unclosed_quotation_marks_is_searched_once(tmp_path):
    with pytest.raises(InputError, match="line 3 has a quotation mark"):
        table(saved(tmp_path / "d.csv", "id,v\n1,2\n" + '"a,' * 50_000), delimiter=",")


def grow(*_):
    held = b"x" * 10**8
    time.sleep(30)
    return held


@linux_only
@pytest.mark.parametrize(
    ("reader", "message"),
    [
        (lambda *_: os.abort(), "stopped its reader"),
        (lambda *_: os.kill(os.getpid(), signal.SIGXCPU), "stopped its reader"),
        (lambda *_: bytes(2**60), "needs more memory"),
        (grow, "past the limit of 20 MB of memory"),
    ],
)
def test_what_the_measuring_misses_ends_only_the_reader(reader, message, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "READING_BYTES", 2 * 10**7)
    monkeypatch.setattr(sheets.sheet_sizes, "oversized", reader)
    with pytest.raises(InputError, match=message):
        table(saved(tmp_path / "d.xls", made.xls()))


def test_every_door_refuses_the_data_and_the_edge_list(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(os, "environ", dict(os.environ))
    path, out = saved(tmp_path / "d.ods", FAR["d.ods"]()), str(tmp_path / "out")
    people = households(30).reset_index(names="unit")
    links = {
        "data": {"unit": "unit"},
        "exposure": {"links": {"path": str(path), "from": "id", "to": "v"}},
    }
    assert main(["init", str(path), "--out", out]) == 2
    for keys in ({"data": {"path": str(path)}}, links):
        study = write_study(tmp_path, people, **keys)
        assert main(["check", str(study)]) == main(["run", str(study), "--out", out]) == 2
        with pytest.raises(InputError, match="reaches row 90,000"):
            spillover.estimate(people if keys is links else path, study)
    assert capsys.readouterr().err.count("reaches row 90,000") == 5


def test_the_command_says_when_memory_runs_out(monkeypatch, capsys):
    monkeypatch.setattr(os, "environ", dict(os.environ))
    monkeypatch.setattr(commands, "check", lambda options: bytes(2**60))
    assert main(["check", "study.yaml"]) == 2
    assert "more memory" in capsys.readouterr().err
