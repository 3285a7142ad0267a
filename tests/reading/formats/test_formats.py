"""The demo's data, saved as people really save it, gives the same effects.csv."""

import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from support import ROOT

import spillover
from spillover.report.tables.csv_text import csv_text

NUMERIC = ["income", "test_score", "days_attended"]


def as_csv(encoding="utf-8", change=lambda text: text, **options):
    return lambda frame, path: path.write_bytes(
        change(frame.to_csv(index=False, **options)).encode(encoding)
    )


def edited(save=None, **columns):
    return lambda frame, path: (save or as_csv())(frame.assign(**columns), path)


def spaced(frame, path):
    messy = frame.rename(columns=lambda name: f" {name.replace('_', ' ').upper()} ")
    for name in (" REGION ", " SEX "):
        messy[name] = np.where(
            frame.index % 3, " " + messy[name].str.title(), messy[name].str.upper()
        )
    messy.assign(**{" HOUSEHOLD ": messy[" HOUSEHOLD "] + "  "}).to_csv(path, index=False)


def excel(frame, path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"notes": ["Collected in 2020"]}).to_excel(
            book, sheet_name="About", index=False
        )
        cells = frame.astype(object).where(frame.notna(), "NA")
        cells.to_excel(book, sheet_name="Children", index=False, startrow=3, startcol=1)
        book.sheets["Children"]["A1"] = "Schooling grant, wave 1"


def coded(frame):
    return frame.assign(
        region=frame["region"].str.strip().map({"north": 7, "south": 2}),
        sex=frame["sex"].str.lower().map({"girl": 1, "boy": 2}),
        enrolled=2 - frame["enrolled"],
        household=frame["household"].fillna(""),
    )


LABELS = {
    "region": {7: "north", 2: "south", 3: "south"},
    "sex": {1: "girl", 2: "boy"},
    "enrolled": {1: "Yes", 2: "No"},
}


def stata(frame, path):
    extended = {
        name: frame[name].astype(object).where(frame[name].notna(), "a") for name in NUMERIC
    }
    labels = LABELS | {"income": {"a": "refused"}}
    missing = {name: ["a"] for name in NUMERIC}
    pyreadstat.write_dta(
        coded(frame).assign(**extended),
        path,
        variable_value_labels=labels,
        missing_user_values=missing,
    )


def spss(frame, path):
    labels, missing = LABELS | {"income": {-99: "refused"}}, {name: [-99] for name in NUMERIC}
    pyreadstat.write_sav(
        coded(frame).fillna(-99), path, variable_value_labels=labels, missing_ranges=missing
    )


def for_r(frame):
    text = {
        name: frame[name].astype(object).where(frame[name].notna(), None)
        for name in ("household", "region", "sex")
    }
    return frame.assign(**text).astype({"sex": "category", "age": "int32", "enrolled": bool})


FORMS = {
    "tabs.tsv": (as_csv(sep="\t"), {}),
    "packed.csv.gz": (
        lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv().encode())),
        {},
    ),
    "marked.csv": (as_csv("utf-8-sig", lineterminator="\r\n"), {}),
    "wide.txt": (as_csv("utf-16", sep="\t"), {}),
    "unmarked.txt": (as_csv("utf-16-le", sep="\t"), {}),
    "windows.csv": (edited(as_csv("cp1252"), note="Bogotá – €"), {}),
    "european.csv": (as_csv(sep=";", decimal=","), {}),
    "quoted commas.csv": (as_csv(decimal=",", quoting=1), {}),
    "titled.csv": (as_csv(change=lambda text: "Schooling grant, wave 1\n,,\n\n" + text), {}),
    "gappy.csv": (
        as_csv(change=lambda text: text.replace("\nH0100", "\n\n,,,,,,,\nH0100") + "\n\n"),
        {},
    ),
    "spaced.csv": (spaced, {}),
    "na.csv": (as_csv(na_rep="NA"), {}),
    "dots.csv": (as_csv(na_rep="."), {}),
    "codes.csv": (as_csv(na_rep="-99"), {"missing_values": [-99]}),
    "yes.csv": (edited(enrolled=lambda f: f["enrolled"].map({1: " Yes", 0: "NO"})), {}),
    "true.csv": (edited(enrolled=lambda f: f["enrolled"] == 1), {}),
    "named.csv": (
        edited(enrolled=lambda f: f["enrolled"].map({1: "Grant", 0: "none"})),
        {"treated": "grant"},
    ),
    "two columns.csv": (
        edited(
            village=lambda f: f["household"].str[1:3],
            door=lambda f: f["household"].str[3:],
            household=0,
        ),
        {"cluster": ["village", "door"]},
    ),
    "long ids.csv": (
        edited(household=lambda f: "1234567890123456789" + f["household"].str[1:]),
        {},
    ),
    "book.xlsx": (excel, {}),
    "stata.dta": (stata, {}),
    "spss.sav": (spss, {}),
    "sas.xpt": (
        lambda frame, path: pyreadstat.write_xport(frame.fillna({"household": ""}), path),
        {},
    ),
    "columns.parquet": (lambda frame, path: frame.astype({"sex": "category"}).to_parquet(path), {}),
    "one.rds": (lambda frame, path: rdata.write_rds(path, for_r(frame)), {}),
    "several.RData": (
        lambda frame, path: rdata.write_rda(path, {"children": for_r(frame), "n": 3}),
        {},
    ),
}


def effects_csv(data, **keys):
    quick = {
        "crossfit": {"repeats": 1, "learners": ["linear", "lightgbm"]},
        "inference": {"draws": 100},
    }
    return csv_text(spillover.estimate(data, ROOT / "config/demo.yaml", **quick, **keys).tidy())


@pytest.fixture(scope="module")
def expected():
    return effects_csv(spillover.demo_data())


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_same_effects(name, expected, tmp_path):
    save, keys = FORMS[name]
    save(spillover.demo_data(), tmp_path / name)
    assert effects_csv(tmp_path / name, **keys).splitlines() == expected.splitlines()
