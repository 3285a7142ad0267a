"""Delimited text and numbers give the right value or an InputError, whatever is written."""

import csv
import io
import math

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from spillover import InputError
from spillover.base.text import TEXT
from spillover.reading.raw import Request
from spillover.reading.table import read_table
from spillover.reading.text import fields
from spillover.reading.text.delimited import read_delimited
from spillover.reading.values import numbers
from spillover.study.settings import Data

DELIMITERS = st.sampled_from(",;\t| ")
AWKWARD = st.text(',;\t| "\n\\.é1a', max_size=6)
ROWS = st.lists(st.tuples(AWKWARD, AWKWARD), min_size=1, max_size=5)
FINITE = st.floats(allow_nan=False, allow_infinity=False)
REQUEST = Request(expected=["id", "a", "v"])


def written(rows, delimiter, ending="\n", quoting=csv.QUOTE_ALL):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting).writerows(rows)
    return text.getvalue()


@settings(max_examples=200)
@given(ROWS, DELIMITERS, st.sampled_from(["\n", "\r\n"]), st.sampled_from(["utf-8", "utf-16"]))
def test_what_the_csv_module_writes_is_read_back(rows, delimiter, ending, encoding):
    body = [[str(number), *row] for number, row in enumerate(rows)]
    text = written([REQUEST.expected, *body], delimiter, ending)
    found = read_delimited(io.BytesIO(text.encode(encoding)), REQUEST)
    assert found.names == REQUEST.expected
    assert [
        list(row) for row in zip(*(c.values for c in found.columns.values()), strict=True)
    ] == body


@settings(max_examples=200)
@given(ROWS, st.sampled_from(",;\t|"), st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]))
def test_a_stray_quotation_mark_leaves_the_other_records_alone(rows, delimiter, quoting):
    text, dialect = written(rows, delimiter, quoting=quoting), fields.Dialect(delimiter)
    tidy = [(line + 1, cells) for line, cells in fields.records(text, dialect)]
    assert list(fields.records('"stray" mark\n' + text, dialect))[1:] == tidy


@settings(max_examples=300)
@given(st.sampled_from([b"", b"id,a,v\n", b'"id" "v"\n', b"id;v\n"]), st.data())
def test_any_bytes_give_columns_or_a_refusal(start, data):
    noise = st.text(',;\t| "\r\n\\.-e\x00é19a', max_size=30).map(str.encode) | st.binary(
        max_size=20
    )
    try:
        found = read_delimited(io.BytesIO(start + data.draw(noise)), REQUEST)
    except InputError:
        return
    assert all(column.values.index.equals(found.rows) for column in found.columns.values())


@given(st.lists(FINITE, min_size=1), st.sampled_from(".,"), st.sampled_from(["r", ".17g", ".16e"]))
def test_numbers_are_read_back_exactly(values, mark, form):
    texts = [(repr(v) if form == "r" else format(v, form)).replace(".", mark) for v in values]
    assert numbers.parse_list(texts, mark).tolist() == values


@given(st.integers(-(10**13), 10**13), st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]))
def test_grouped_thousands(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert numbers.parse_list([text], marks[1]).tolist() == [cents / 100]
    assert numbers.decimal_marks(pd.Series([text], dtype=TEXT)) == {marks[1]}


@settings(max_examples=300)
@given(st.text("0123456789.,+-eE _x\u2212\u0663inf", min_size=1, max_size=8))
def test_any_text_gives_its_number_or_a_refusal(text):
    data = Data(cluster="v", treatment="v", outcome="v", decimal=".")
    try:
        (found,) = read_table(pd.DataFrame({"v": [text]}), data).column("v", "key").as_numbers()
    except InputError:
        return
    plain = text.replace("\u2212", "-").replace(",", "").replace(" ", "")
    assert not any(map(str.isdigit, text)) if math.isnan(found) else found == float(plain)
