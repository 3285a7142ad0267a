"""Whatever is done to a parser's input, the outcome is a table or a clear refusal.

SPILLOVER_DAMAGE_ROUNDS=100 tries a hundred times as many cases.
"""

import bz2
import gzip
import lzma
import os
import random
import re
import signal
import zipfile
from contextlib import contextmanager, suppress
from functools import partial

import handmade as made
import pytest
from columns import saved, table
from handmade import CELLS, TEXTS, ints, ods_cell, ods_row, r_sequence, zipped
from support import households, settings

from spillover import InputError
from spillover.pipeline.prepare import prepare
from spillover.reading.formats import catalogue as formats
from spillover.reading.values.two_valued import TwoValued
from spillover.study.load import parse_study


def as_treatment(column):
    return TwoValued(column).values


ROUNDS = int(os.environ.get("SPILLOVER_DAMAGE_ROUNDS", "1"))
SCRAPS = [b'"', b'""', b'\\"', b",", b";", b"\t", b" ", b"\n", b"\r", b"\0", b"\xff\xfe", b"\xe9"]
SCRAPS += [
    b"<",
    b"/>",
    b"&",
    b"-",
    b"0",
    b"99999999999",
    b"\xff" * 4,
    ints(2**31 - 1),
    ints(-(2**31)),
]
SCRAPS += [ints(kind) for kind in (2, 13, 16, 19, 21, 238, 254, 0x1FF)]


def damaged(content, chance, scraps=SCRAPS):
    for _ in range(chance.choice([1, 1, 2, 5])):
        at, scrap = chance.randrange(len(content) + 1), chance.choice(scraps)
        before, after, span = content[:at], content[at:], chance.choice([1, 4, 20])
        if isinstance(content, bytes) and chance.random() < 0.4:
            scrap = chance.randbytes(1)
        changes = [
            scrap + after[len(scrap) :],
            scrap + after,
            after[span:],
            after[:span] * 3 + after,
        ]
        content = before + chance.choices([*changes, after[:0]], [10, 3, 2, 2, 1])[0]
    return content


@contextmanager
def never_hanging(case):
    """By the processor's time, so that a busy machine fails nothing."""

    def hung(*_):
        raise SystemExit(f"hung on {case}")  # The readers turn any other into a refusal.

    before = signal.signal(signal.SIGVTALRM, hung)
    signal.setitimer(signal.ITIMER_VIRTUAL, 30)
    try:
        yield
    except Exception as error:
        error.add_note(f"on {case}")
        raise
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def whole(content):
    return lambda harm: harm(content)


def in_a_member(members):
    """The archive stays sound, so that the damage reaches the records."""

    def build(harm):
        size = {name: len(member) for name, member in members.items()}
        (name,) = random.Random(harm(bytes(99))).choices(list(size), list(size.values()))
        member = members[name]
        return zipped(
            members | {name: harm(member.encode() if isinstance(member, str) else member)}
        )

    return build


CSV = b'Title\nid,a,v,note\n1,0,1.5,"a, ""b"""\n2,1,NA,"two\nlines"\n3,1,2,caf\xc3\xa9\n'
SHEET = [*TEXTS, "x" * 120], [*CELLS, (2, 0, 3), (2, 2, "#DIV/0!")]
ERROR_ROWS = ods_row(ods_cell("#N/A", 3, 'calcext:value-type="error"'), 2)
FRAME = made.r_frame(
    2,
    id=made.r_as_text(r_sequence(2)),
    a=made.r_factor([1, 2], ["no", "yes"]),
    v=r_sequence(2, labels=r_sequence(1, names=made.r_texts("one")), na_range=ints(13, 2, 8, 9)),
    day=r_sequence(2, **{"class": made.r_texts("Date")}, label=made.r_texts("Day")),
    note=made.r_texts("x", "y"),
)
BYTE_CODE = ints(21, 1, 13, 1, 12, 2, 6, 254, 0, 254, 0, 254, 13, 13, 1, 5)
FILES = {
    "commas.csv": whole(CSV),
    "semicolons.csv": whole(b"id;a;v\r\n1;0;1,5\r\n2;1;1.234,5\r\n"),
    "spaces.txt": whole(b'"id" "a" "v"\n"1" 7 "5\\" nail" 1.5\n"2" 7 1 2.5\n'),
    "utf16.tsv": whole("id\ta\tv\n1\té\t2\n".encode("utf-16")),
    "d.csv.gz": whole(gzip.compress(CSV, mtime=0)),
    "d.csv.bz2": whole(bz2.compress(CSV)),
    "d.csv.xz": whole(lzma.compress(CSV, preset=0)),
    "deflate.zip": whole(zipped({"notes.txt": "Hello", "d.csv": CSV})),
    "bzip2.zip": whole(zipped({"d.csv.gz": gzip.compress(CSV, mtime=0)}, zipfile.ZIP_BZIP2)),
    "d.rds": whole(made.rds(FRAME)),
    "d.RData": whole(b"RDX2\n" + made.rds(made.r_pairs(f=BYTE_CODE, d=FRAME))),
    "d.xls": lambda harm: harm((book := made.xls(*SHEET)).rstrip(b"\0")).ljust(len(book), b"\0"),
    "d.xlsx": in_a_member(made.xlsx_members(*SHEET)),
    "d.xlsb": in_a_member(made.xlsb_members()),
    "d.ods": in_a_member(made.ods_members(ERROR_ROWS)),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.slow
def test_a_damaged_file(name, monkeypatch, tmp_path):
    if name.endswith((".rds", ".RData")):  # In this process, a hang fails and is not cut short.
        monkeypatch.setattr(formats, "isolated", lambda read, allowance: read())
    assert len(table(saved(tmp_path / name, FILES[name](bytes)), None).rows) > 0
    refused = 0
    for seed in range(15 * ROUNDS):
        chance = random.Random(f"{name} {seed}")
        content = FILES[name](lambda content, chance=chance: damaged(content, chance))
        with never_hanging(f"seed {seed}: {content!r}"):
            try:
                found = table(saved(tmp_path / name, content), None)
            except InputError as error:
                # The file's name, the fault, and then what to do.
                assert re.fullmatch(rf"{name}: .*\w.*[.?]", str(error), re.DOTALL)
                refused += 1
                continue
            for column in found.columns.values():
                assert column.values.index.equals(found.rows)
                for use in (column.as_outcome, column.as_levels, partial(as_treatment, column)):
                    with suppress(InputError):
                        assert len(use()) == len(found.rows)
    assert refused > 0


EXPRESSIONS = [
    "x > 0 and not (y is missing)",
    "`x` ** 2 // 3 % 2 in [0, -1.5]",
    "s != 'a' or x/y < 1",
]
WORDS = [*"()[]{}`'\"#\\,.:-+*/%<>=!\n\0 é０", "**", " in ", " is ", " not ", " or ", "missing"]
WORDS += ["1e999", "9" * 400, "9**9**9", "(" * 300, "-" * 3000, "\ud800", "None", "True", "s", "1j"]


@pytest.mark.parametrize("key", ["keep", "derive"])
def test_a_damaged_expression(key):
    frame, outcomes = households(20).assign(s="b"), set()
    for seed in range(60 * ROUNDS):
        chance = random.Random(f"{key} {seed}")
        text = damaged(chance.choice(EXPRESSIONS), chance, WORDS)
        keys = {"sample": {"keep": text}}
        if key == "derive":
            keys = {"sample": {"derive": {"z": text}}, "data": {"unit_covariates": ["z"]}}
        with never_hanging(f"seed {seed}: {text!r}"):
            try:
                study = parse_study(settings(estimators=["ipw"], **keys))
                assert len(prepare(frame, study).sample) > 0
                outcomes.add("table")
            except InputError as error:
                assert len(str(error).split()) > 4
                outcomes.add("refusal")
    assert outcomes == {"table", "refusal"}
