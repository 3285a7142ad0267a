"""Ways to read one column of a file that a test builds, and to hear what is said about a study."""

import pandas as pd
import pyreadstat
from support import settings

from spillover.pipeline.prepare import prepare
from spillover.reading.table import read_table
from spillover.study.load import parse_study
from spillover.study.settings import Data


def saved(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def table(source, named=("id", "a", "v"), **keys):
    source = pd.DataFrame({"v": source}) if isinstance(source, list | pd.Series) else source
    return read_table(source, Data(cluster="id", treatment="a", outcome="v", **keys), named)


def numbers(source, **keys):
    """Column `v`, with None where it is missing."""
    values = table(source, **keys).column("v", "key").as_numbers()
    return [None if pd.isna(value) else value for value in values]


def levels(source, **keys):
    return table(source, **keys).column("v", "key").as_levels().fillna("").tolist()


def labelled(path, values, labels, **options):
    frame = values if isinstance(values, pd.DataFrame) else pd.DataFrame({"v": values})
    write = pyreadstat.write_sav if path.suffix == ".sav" else pyreadstat.write_dta
    write(frame, path, variable_value_labels=labels, **options)
    return path


def prepared(source, **keys):
    return prepare(source, parse_study(settings(estimators=["ipw"], **keys)))


def said(notices):
    """Messages by code."""
    return {code: " ".join(n.message for n in notices if n.code == code) for code, *_ in notices}


def heard(source, **keys):
    return said([each for each in prepared(source, **keys).notices if not each.is_note])
