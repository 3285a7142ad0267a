"""Files as survey tools and statistical programs write them."""

import bz2
import datetime
import gzip
import io
import lzma
import os
import shutil
import struct
import subprocess
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
from columns import labelled, levels, numbers, said, saved, table

from spillover import InputError

CSV = b"id,a,v\n1,0,1.5\n2,1,2.5\n"
FRAME = pd.DataFrame({"id": [1.0, 2.0], "a": [0.0, 1.0], "v": [1.5, 2.5]})


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("level", range(1, 10))
def test_every_bzip2_level(level, tmp_path):
    assert numbers(saved(tmp_path / "d.csv.bz2", bz2.compress(CSV, level))) == [1.5, 2.5]


@pytest.mark.parametrize("method", [0, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_zip_with_the_usual_clutter(method, tmp_path):
    members = {"README.txt": "Hello", "__MACOSX/._d.csv": b"\0\5", "export/d.csv": CSV}
    assert numbers(zipped(tmp_path / "d.zip", members, method)) == [1.5, 2.5]


def test_a_zip_of_several_data_files_must_name_one(tmp_path):
    path = zipped(tmp_path / "d.zip", {"out/one.csv": "id,v\n1,7\n", "out/two.csv": CSV})
    with pytest.raises(InputError, match=r"one\.csv, out/two\.csv.*data\.table"):
        table(path)
    assert numbers(path, table="two.csv") == [1.5, 2.5]


def test_any_format_may_be_compressed(tmp_path):
    stata = labelled(tmp_path / "d.dta", FRAME, {}).read_bytes()
    sheet = workbook(tmp_path / "d.xlsx", [list(FRAME), *FRAME.to_numpy().tolist()]).read_bytes()
    assert numbers(saved(tmp_path / "d.dta.xz", lzma.compress(stata))) == [1.5, 2.5]
    assert numbers(zipped(tmp_path / "a.zip", {"d.dta.gz": gzip.compress(stata)})) == [1.5, 2.5]
    assert numbers(zipped(tmp_path / "b.zip", {"d.xlsx": sheet}), table="Sheet") == [1.5, 2.5]


@pytest.mark.parametrize(
    "text",
    [
        '"id" "a" "v"\n"1" 7 0 1.5\n"2" 7 1 2.5\n',
        '"id" "a" "v"\n7 0 1,5\n7 1 2,5\n',
        '"id","a","v"\n"1",7,0,1.5\n"2",7,1,2.5\n',
        '"id" "a" "v"\n"1" 7  1.5\n"2" 7  2.5\n',
        "id a v\n1 7 0 1.5\n2 7 1 2.5\n",
        '"id" "note" "v"\n"1" 7 "a 5\\" nail" 1.5\n"2" 7 "say \\"no\\"" 2.5\n',
        "  id  a     v \n   7  0   1.5 \n   7  1   2.5 \n",
    ],
)
def test_write_table_and_other_spaced_text(text, tmp_path):
    path = saved(tmp_path / "d.txt", text)
    assert numbers(path) == [1.5, 2.5]
    assert table(path).column("id", "key").as_identifiers(None).tolist() == ["7", "7"]


@pytest.mark.parametrize(
    "text",
    [
        "id  a    v\n 7     1.5 \n 7  1  2.5\n",
        "id  name     v\n 1  Al Smith 1.5\n 2  Jo Jones 2.5\n",
        "007015\n007125\n",
        "7 0 1.5\n7 1 2.5\n",
    ],
)
def test_fixed_width_text_is_called_that(text, tmp_path):
    with pytest.raises(InputError, match=r"fixed-width.*save it as CSV"):
        numbers(saved(tmp_path / "d.txt", text))


def identifiers(values):
    return table(values).column("v", "key").as_identifiers(None).tolist()


def test_rs_round_identifiers_are_written_out():
    assert identifiers(["99999", "1e+05", "100000"]) == ["99999", "100000", "100000"]
    assert identifiers(["1.2e+07", "12000001"]) == ["12000000", "12000001"]


@pytest.mark.parametrize(
    "values", [["1.23e+07", "12300001"], ["1.235e+09", "99"], ["1E+11"], ["1e+15"], ["1.20e+11"]]
)
def test_other_programs_rounded_identifiers_are_still_refused(values):
    with pytest.raises(InputError, match="may have been rounded"):
        identifiers(values)


def test_qualtrics_headings_are_skipped_and_counted(tmp_path):
    imports = ",".join(f'"{{""ImportId"":""QID{n}""}}"' for n in range(3))
    path = saved(tmp_path / "d.csv", f'id,a,v\nHome,"Arm,\nif any",Score\n{imports}\n1,0,1.5\n')
    assert (numbers(path), table(path).skipped) == ([1.5], "2 heading rows skipped")
    rows = [["StartDate", "ResponseId", "id", "v"], ["Start Date", "Response ID", "Home", "Score"]]
    path = workbook(tmp_path / "d.xlsx", [*rows, [1, "R_1", 1, 1.5]])
    assert (numbers(path), table(path).skipped) == ([1.5], "1 heading row skipped")


def test_other_headings_are_refused_with_the_key_that_skips_them(tmp_path):
    rows = [["id", "v"], ["Home", "Score"], *([n, n] for n in range(3))]
    text = "".join(f"{one},{two}\n" for one, two in rows)
    for path in (saved(tmp_path / "d.csv", text), workbook(tmp_path / "d.xlsx", rows)):
        with pytest.raises(InputError, match=r"data\.first_row: 3"):
            numbers(path)
        assert numbers(path, first_row=3) == [0, 1, 2]


@pytest.mark.parametrize(
    "note",
    [
        b'"' + b"word, " * 200_000 + b'"',
        b'"Big" house',
        b'"never closed',
        b'"one, "two" three"',
        b'"two\nlines" ',
        b"a\x00b",
        b"\x81\x8d",
        "é".encode() + b"\xe9",
    ],
    ids=range(8),
)
def test_a_fault_in_an_unused_field_refuses_nothing(note, tmp_path):
    path = saved(tmp_path / "d.csv", b"id,note,v\n1," + note + b',1.5\n2,"x",2.5\n3,y,3.5\n')
    assert numbers(path) == [1.5, 2.5, 3.5]


def test_rows_swallowed_between_two_ditto_marks_are_reported(tmp_path):
    path = saved(tmp_path / "d.csv", 'id,v,note\n1,1,ill\n2,2,"\n3,3,"\n4,4,well\n')
    assert "at line 3" in said(table(path).notices)["joined_lines"]
    assert table(saved(path, 'id,v,note\n1,1,"two\nlines"\n2,2,well\n')).notices == []


def test_a_date_out_of_range_spoils_only_its_column(tmp_path):
    frame = FRAME.assign(born=[0, 9e7], seen=[0, 1], month=[0, 1])
    formats = {"born": "%td", "seen": "%td", "month": "%tm"}
    found = table(labelled(tmp_path / "d.dta", frame, {}, variable_format=formats), None)
    assert found.column("v", "key").as_numbers().tolist() == [1.5, 2.5]
    assert found.column("seen", "key").as_levels().tolist() == ["1960-01-01", "1960-01-02"]
    assert [found.column(name, "key").stored_as for name in formats] == ["times", "dates", "months"]
    days = pa.array([0, 2**31 - 1], pa.date32())
    pq.write_table(pa.table({"v": [1.5, 2.5], "born": days}), tmp_path / "d.parquet")
    assert numbers(tmp_path / "d.parquet", named=None) == [1.5, 2.5]
    rows = [["id", "v", "born"], [1, 1.5, datetime.date(1, 1, 1)]]
    assert numbers(workbook(tmp_path / "d.xlsx", rows)) == [1.5]


def replaced(path, old, new):
    assert old in path.read_bytes()
    return saved(path, path.read_bytes().replace(old, new))


def test_stata_labels_in_two_encodings(tmp_path):
    path = labelled(tmp_path / "d.dta", [1, 2], {"v": {1: "M_laga", 2: "León"}})
    replaced(path, b"M_laga", "Málaga".encode("latin-1"))
    assert levels(path) == levels(path, encoding="latin-1") == ["Málaga", "León"]
    assert list(said(table(path).notices)) == ["encoding"]
    assert table(path, encoding="latin-1").notices == table(path, named=["id"]).notices == []


@pytest.mark.parametrize("ending", ["csv", "dta", "sav", "xpt", "rds"])
@pytest.mark.parametrize("spelling", ["cp1251", "Windows-1251", "win 1251", "1251", "wcyrillic"])
def test_the_encoding_key_works_in_every_format(ending, spelling, tmp_path):
    frame, path = pd.DataFrame({"id": [1.0], "v": ["Suba"]}), tmp_path / f"d.{ending}"
    frame["v"] = frame["v"].astype(object)
    {
        "csv": lambda: frame.to_csv(path),
        "dta": lambda: pyreadstat.write_dta(frame, path, version=12),
        "sav": lambda: pyreadstat.write_sav(frame, path),
        "xpt": lambda: pyreadstat.write_xport(frame, path),
        "rds": lambda: rdata.write_rds(path, frame, compression=None),
    }[ending]()
    assert levels(replaced(path, b"Suba", "Суба".encode("cp1251")), encoding=spelling) == ["Суба"]


@pytest.mark.parametrize(
    ("spelling", "codec"),
    [
        *[(name, "latin-1") for name in ("latin-1", "Latin 1", "ISO 8859-1", "iso88591", "ANSI")],
        *[(name, "utf-8") for name in ("UTF8", "utf-8-sig", "UTF-8-BOM")],
        ("Mac Roman", "mac-roman"),
        ("UTF-16", "utf-16-be"),
    ],
)
def test_usual_spellings_of_encodings(spelling, codec, tmp_path):
    path = saved(tmp_path / "d.csv", "id,v\n1,León\n".encode(codec))
    assert levels(path, encoding=spelling) == ["León"]


@pytest.mark.parametrize("name", ["klingon", "hex", "rot13", "idna"])
def test_what_is_not_an_encoding(name, tmp_path):
    with pytest.raises(InputError, match="is not an encoding"):
        table(labelled(tmp_path / "d.dta", FRAME, {}), encoding=name)


WORKSPACE = """
d <- data.frame(id = 1:4, a = c(0, 1, 1, 0), v = c(1.5, 2.5, 0.5, 3))
fit <- glm(a ~ v, binomial, d)
code <- compiler::cmpfun(function(x, ...) switch(x, a = 1, b = function(u) u + 1))
others <- list(as.raw(1:9), .BaseNamespaceEnv, as.environment("package:stats"), 1:2e9)
codebook <- data.frame(name = "v")
for (i in 1:1500) assign(paste0("n", i), i)
save.image("d.RData")
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_a_workspace_that_r_saved_with_a_model(tmp_path):
    saved(tmp_path / "save.R", WORKSPACE)
    subprocess.run(["Rscript", "save.R"], cwd=tmp_path, check=True, env=os.environ)
    assert numbers(tmp_path / "d.RData") == [1.5, 2.5, 0.5, 3]


def test_a_workspace_with_kinds_of_object_that_a_model_holds(tmp_path):
    path = tmp_path / "d.RData"
    rdata.write_rda(path, {"fit": np.array([1.25]), "d": FRAME}, compression=None)
    # A list of the unbound value, the base namespace and four raw bytes, in place of the number.
    model = struct.pack(">6i4s", 19, 3, 252, 250, 24, 4, b"abcd")
    assert numbers(replaced(path, struct.pack(">iid", 14, 1, 1.25), model)) == [1.5, 2.5]


def xls(path):
    """The least that Excel 97's format allows: a compound file around one sheet."""

    def record(kind, content=b""):
        return struct.pack("<HH", kind, len(content)) + content

    def start(kind):
        return record(0x809, struct.pack("<HH12x", 0x600, kind))

    def cell(kind, row, column, content):
        return record(kind, struct.pack("<3H", row, column, 0) + content)

    sheet = start(0x10) + cell(0x204, 0, 0, b"\2\0\0id") + cell(0x204, 0, 1, b"\1\0\0v")
    sheet += b"".join(cell(0x203, row, 0, struct.pack("<d", row)) for row in (1, 2, 3))
    sheet += cell(0x203, 1, 1, struct.pack("<d", 1.5)) + cell(0x205, 2, 1, b"\7\1")
    sheet += cell(0x006, 3, 1, b"\2\0\x2a\0\0\0\xff\xff" + bytes(6) + b"\2\0\x1c\x2a") + record(10)
    stream = start(5) + record(0x85, struct.pack("<IH", 37, 0) + b"\1\0S") + record(10) + sheet

    def entry(name, kind, child, first, size):
        title = (name + "\0").encode("utf-16-le")
        return struct.pack("<64sHBB3i36xiQ", title, len(title), kind, 1, -1, -1, child, first, size)

    head = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H6x10i", 62, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    sectors = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    entries = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    parts = head.ljust(512, b"\xff") + sectors.ljust(512, b"\xff") + entries.ljust(512, b"\0")
    return saved(path, parts + stream.ljust(4096, b"\0"))


def ods(path):
    def cell(text):
        if text.startswith("#"):
            kind = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
        else:
            kind = f'office:value-type="string" office:string-value="{text}"'
        return f"<table:table-cell {kind}><text:p>{text}</text:p></table:table-cell>"

    rows = [("id", "v"), ("1", "1.5"), ("2", "#DIV/0!"), ("3", "#N/A")]
    body = "".join(f"<table:table-row>{cell(a)}{cell(b)}</table:table-row>" for a, b in rows)
    spaces = " ".join(
        f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext")
    )
    content = (
        f'<office:body {spaces}><table:table table:name="S">{body}</table:table></office:body>'
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped(path, {"mimetype": kind, "META-INF/manifest.xml": "<m/>", "content.xml": content})


ERRORS = {
    "d.xlsx": lambda path: workbook(path, [["id", "v"], [1, 1.5], [2, "#DIV/0!"], [3, "#N/A"]]),
    "d.csv": lambda path: saved(path, "id,v\n1,1.5\n2,#DIV/0!\n3,#N/A\n"),
    "d.xls": xls,
    "d.ods": ods,
}


@pytest.mark.parametrize("name", ERRORS)
def test_error_cells_are_counted_and_shown(name, tmp_path):
    path = ERRORS[name](tmp_path / name)
    assert numbers(path) == [1.5, None, None]
    message = said(table(path).notices)["error_cells"]
    assert "2 spreadsheet errors, read as missing (row 3: #DIV/0!, row 4: #N/A)" in message
    assert table(path, missing_values=["#DIV/0!", "#N/A"]).notices == []


def test_an_error_is_no_category_in_any_language():
    values = ["#REF!", "#¡VALOR!", "#NV", "Err:502", "#1", "#metoo!"]
    assert levels(values) == ["", "", "", "", "#1", "#metoo!"]


def test_a_workbook_is_known_whatever_its_name(tmp_path):
    content = io.BytesIO()
    FRAME.to_excel(content, index=False)
    assert numbers(saved(tmp_path / "d.csv", content.getvalue())) == [1.5, 2.5]


def test_a_nul_byte_is_called_that_and_spoils_only_its_column(tmp_path):
    path = saved(tmp_path / "d.csv", "id,v,note\n1,2,fine\n2,3,padded\x00\n")
    assert numbers(path) == [2, 3]
    with pytest.raises(InputError, match="line 3 has a NUL byte"):
        table(path, ["note"]).column("note", "key")


@pytest.mark.parametrize("value", ["inf", "(0.5)", "１２"])
def test_a_faulty_number_in_the_first_row_is_not_taken_for_a_heading(value):
    with pytest.raises(InputError, match="row 1") as refusal:
        numbers([value, "1", "2", "3"])
    assert "first_row" not in str(refusal.value)
