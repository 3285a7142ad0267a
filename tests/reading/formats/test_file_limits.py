"""A file past a limit is refused before it is held in memory."""

import bz2
import gzip
import lzma
import struct
import tracemalloc
import zipfile

import openpyxl
import pytest
import yaml
from columns import numbers, saved, table

from spillover import InputError
from spillover.base import limits
from spillover.cli.template import write_template

LIMIT = 100_000
PACKERS = {"d.csv.gz": gzip, "d.csv.bz2": bz2, "d.csv.xz": lzma, "d.rds": gzip, "d.RData": lzma}


@pytest.fixture
def low_limit(monkeypatch):
    monkeypatch.setattr(limits, "EXPANDED_BYTES", LIMIT)


def peak_while_refused(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            table(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", PACKERS)
def test_a_stream_is_not_expanded_past_the_limit(name, low_limit, tmp_path):
    path = saved(tmp_path / name, PACKERS[name].compress(bytes(10**6)) * 200)
    assert peak_while_refused(path, "expands past the limit") < 50 * 10**6


def test_a_file_at_the_limit_opens(low_limit, tmp_path):
    text = b"id,v\n1,2\n".ljust(LIMIT, b"\n")
    assert numbers(saved(tmp_path / "d.csv.gz", gzip.compress(text))) == [2]


@pytest.mark.parametrize("members", [["d.csv"], ["[Content_Types].xml"], ["content.xml"]])
def test_a_zip_or_workbook_is_refused_whatever_size_it_claims(members, low_limit, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "d.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(members[0], bytes(3 * 10**7))
    assert peak_while_refused(path, "expands past the limit") < 10**7
    saved(path, path.read_bytes().replace(struct.pack("<I", 3 * 10**7), struct.pack("<I", 99)))
    assert peak_while_refused(path, "cannot be read") < 2 * 10**7


def test_endless_layers_and_lines_are_refused(monkeypatch, tmp_path):
    content = b"id,v\n1,2\n"
    for _ in range(5):
        content = gzip.compress(content)
    with pytest.raises(InputError, match="many times over"):
        table(saved(tmp_path / "d.gz", content))
    monkeypatch.setattr(limits, "LINE_LENGTH", 1000)
    with pytest.raises(InputError, match="line past the limit"):
        table(saved(tmp_path / "d.csv", "a," * 10**6))


def test_a_stray_cell_in_a_far_corner_refuses_only_its_own_sheet(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "v"], [1, 2]):
        book.active.append(row)
    notes = book.create_sheet("notes")
    notes["A1"] = notes["XFD1048576"] = "x"
    book.save(tmp_path / "d.xlsx")
    assert numbers(tmp_path / "d.xlsx") == [2]
    with pytest.raises(InputError, match="reaches row 1,048,576 and column 16,384"):
        table(tmp_path / "d.xlsx", table="notes")


def test_init_names_every_column_and_describes_the_first(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "DESCRIBED_COLUMNS", 20)
    names = [f"q{number}" for number in range(5000)]
    path = saved(tmp_path / "d.csv", ",".join(names) + "\n" + ",".join("1" * 5000) + "\n")
    text = write_template(path, tmp_path / "d.yaml", None)[0].read_text(encoding="utf-8")
    assert set(names) <= set(text.split())
    assert text.count("values 1\n") == 20
    assert yaml.safe_load(text)["data"]["path"] == "d.csv"
