"""Expressions and terms give the value of a slow, literal reading, or a refusal."""

import math
import operator
import time
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import codes, command, fit, households, write_study
from support import settings as study

from spillover import InputError
from spillover.data.table.records import Records
from spillover.data.table.source import read_data
from spillover.study.load import parse_study
from spillover.study.settings import Data, Sampling
from spillover.study.terms import Factor, parse_term

seeded = settings(derandomize=True, max_examples=150, deadline=None, database=None)
NUMBERS = {
    "n": [1, 2, None, 0, -3, 2],
    "net pay": [0.5, None, None, 10, -0.25, 2],
    "3.10": [1, 0, 1, None, 0, 1],
    "quoted_column_0": [7, 0, 1, 2, 3, None],
}
WORDS = {
    "site": ["North", " south", "north", None, "a#b", "it's"],
    "born": ["north", "NORTH", None, "south", "A#B", "south"],
}
ODD = {
    "single": np.float32([0.7, 0.1, 0.9, 1, 2, np.nan]),
    "long": ["9007199254740993", "9007199254740992", "1", "yes", "1,000.5", None],
    "other": ["9007199254740992", "9007199254740992", "1", "1", "2", "3"],
    "item": ["3.1", "3.10", "3.10", "1.0", "1", None],
    "empty": [None] * 6,
    "day": pd.to_datetime(["2020-01-01"] * 5 + [None]),
    "q": [1, 2, 1, 2, 1, 2],
}
TABLE = pd.DataFrame(NUMBERS | WORDS | ODD)


TABLES = {}


def records(derive=None, **data):
    data = Data(cluster="n", treatment="n", outcome="n", **data)
    if repr(data) not in TABLES:
        TABLES[repr(data)] = read_data(TABLE, data, list(TABLE))
    return Records(TABLES[repr(data)], data, Sampling(derive=derive or {}))


def condition(text, rows=slice(None), **data):
    found = records(**data)
    return found.condition(text, "sample.keep", found.entrants[rows]), found.notices


# A case is an expression's text, and its value in one row, with None for unknown.
def known(function):
    def apply(*values):
        if any(value is None for value in values):
            return None
        result = function(*values)
        return None if math.isnan(result) else float(result)

    return apply


def divide(a, b):
    return a / b if b else a * math.copysign(math.inf, b)


def all_of(values):
    return 0.0 if 0 in values else None if None in values else 1.0


def any_of(values):
    return 1.0 if 1 in values else None if None in values else 0.0


ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": divide}
BY_CONSTANT = {"//": operator.floordiv, "%": operator.mod, "**": operator.pow}
SIGNS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}
SIGNS |= {">": operator.gt, ">=": operator.ge}
negate = known(lambda value: 1 - value)


def constant(value):
    return f"({value})", lambda row: float(value)


def column(name):
    text = name if name.isidentifier() else f"`{name}`"
    return text, lambda row: known(float)(NUMBERS[name][row])


def binary(a, sign, b):
    function = known((ARITHMETIC | BY_CONSTANT)[sign])
    return f"({a[0]} {sign} {b[0]})", lambda row: function(a[1](row), b[1](row))


def chained(first, links):
    sides = [first, *(side for _, side in links)]
    text = " ".join([first[0], *(f"{sign} {side[0]}" for sign, side in links)])
    return f"({text})", lambda row: all_of(
        [known(SIGNS[s])(sides[i][1](row), b[1](row)) for i, (s, b) in enumerate(links)]
    )


def member(a, items):
    return f"({a[0]} in [{', '.join(item[0] for item in items)}])", lambda row: any_of(
        [known(operator.eq)(a[1](row), item[1](row)) for item in items]
    )


def word(name, row):
    return WORDS[name][row] and WORDS[name][row].strip().lower()


def says(name, sign, text):
    compare = known(SIGNS[sign])
    if text in WORDS:
        return f"({name} {sign} {text})", lambda row: compare(word(name, row), word(text, row))
    return f"({text!r} {sign} {name})", lambda row: compare(word(name, row), text.lower())


def joined(kind, parts):
    combine = all_of if kind == "and" else any_of
    text = f" {kind}\n".join(part[0] for part in parts)
    return f"({text})", lambda row: combine([part[1](row) for part in parts])


columns = st.sampled_from(list(NUMBERS)).map(column)
leaves = columns | st.sampled_from([0, 1, 2, -3, 0.5, 10]).map(constant)
numbers = st.recursive(
    leaves
    | st.builds(
        binary, columns, st.sampled_from(list(BY_CONSTANT)), st.integers(1, 3).map(constant)
    ),
    lambda inner: st.builds(binary, inner, st.sampled_from(list(ARITHMETIC)), inner),
    max_leaves=4,
)
links = st.lists(st.tuples(st.sampled_from(list(SIGNS)), numbers), min_size=1, max_size=3)
texts = st.sampled_from(["NORTH", "south", "a#b", "it's", "zzz", *WORDS])
conditions = st.recursive(
    st.builds(chained, numbers, links)
    | st.builds(member, numbers, st.lists(leaves, max_size=3))
    | st.builds(says, st.sampled_from(list(WORDS)), st.sampled_from(["==", "!="]), texts)
    | numbers.map(lambda a: (f"({a[0]} is missing)", lambda row: float(a[1](row) is None))),
    lambda inner: (
        inner.map(lambda a: (f"(not {a[0]})", lambda row: negate(a[1](row))))
        | st.builds(joined, st.sampled_from(["and", "or"]), st.lists(inner, min_size=2, max_size=3))
    ),
    max_leaves=4,
)


@seeded
@given(case=conditions | numbers)
def test_an_expression_has_the_value_of_its_literal_reading(case):
    found = records({"new": case[0]}).column("new", "test").parsed
    np.testing.assert_array_equal(found, np.array([case[1](row) for row in range(6)], dtype=float))


@seeded
@given(case=conditions, rows=st.lists(st.integers(0, 5), unique=True))
def test_a_condition_does_not_depend_on_the_other_rows(case, rows):
    expected = np.array([case[1](row) for row in rows], dtype=float)
    np.testing.assert_array_equal(condition(case[0], rows)[0], expected)


OPERANDS = [
    *("n", "site", "born", "`3.10`", *ODD, "absent", "missing", "True", "0", "-1", "0.7", "1e300"),
    *("9007199254740993", "9" * 300, "'north'", "''", "'1'", "'²'", "'3.10'", "[1, 'a']", "[]"),
]
OPERATORS = [*ARITHMETIC, *BY_CONSTANT, *SIGNS, "and", "or not", "in", "not in", "is", "is not"]
nonsense = st.recursive(
    st.sampled_from(OPERANDS),
    lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from(OPERATORS), inner),
    max_leaves=4,
)
tokens = st.sampled_from([*OPERANDS, *OPERATORS, *"()[]`'\"#\\,\n\0", "\ud800"]) | st.text(
    max_size=3
)


@settings(seeded, max_examples=500)
@given(text=nonsense | st.lists(tokens, max_size=6).map(" ".join))
def test_any_text_is_a_condition_or_a_refusal(text):
    try:
        parse_study(study(sample={"keep": text}))
        truth, _ = condition(text)
    except InputError as error:
        assert any(part in str(error) for part in ("sample.keep", "column '", "half of a"))
    else:
        assert truth.shape == (6,)
        assert set(truth[~np.isnan(truth)]) <= {0, 1}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("long == other", [0, 1, 1, 1, 0, None]),
        ("long > 9007199254740992", [1, 0, 0, 0, 0, None]),
        ("item == '3.10'", [0, 1, 1, 0, 0, None]),
        ("item == '3.1'", [1, 0, 0, 0, 0, None]),
        ("item == '1'", [0, 0, 0, 1, 1, None]),
        ("single == 0.7", [1, 0, 0, 0, 0, None]),
        ("q == 1  # the first wave\nand n == 1", [1, 0, None, 0, 0, 0]),
    ],
)
def test_values_mean_what_was_typed(text, expected):
    truth, notices = condition(text)
    np.testing.assert_array_equal(truth, np.array(expected, dtype=float))
    assert notices == []


def test_what_could_be_misread_is_refused():
    with pytest.raises(InputError, match="backticks"):
        parse_study(study(sample={"keep": "q#1 == 2"}))
    with pytest.raises(InputError, match="too long to hold exactly"):
        condition("other % 10 == 2")
    with pytest.raises(InputError, match="both a label of column 'q' and its code"):
        condition("q == '1'", labels={"q": {1: 2, 2: 1}})


def test_a_long_chain_is_refused_wherever_the_stack_runs_out():
    chain = records({f"d{n}": f"d{n + 1} + 1" for n in range(2000)})

    def ask(depth):
        return ask(depth - 1) if depth else chain.column("d0", "test")

    for depth in range(10):
        with pytest.raises(InputError, match="in a chain"):
            ask(depth)


def test_nested_comparisons_take_no_time():
    text, started = "q", time.process_time()
    for _ in range(40):
        text = f"(0 <= {text} <= 1)"
    assert condition(text)[0].tolist() == [1] * 6
    assert time.process_time() - started < 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site in ['north', 'zzz', 'yyy']", "column 'site' never has the value 'zzz', 'yyy'"),
        ("'east' != born", "column 'born' never has the value 'east'"),
        ("q == 3", "column 'q' never has the value 3. Its values are 1, 2"),
        ("n not in [1, -99]", "never has the value -99"),
        ("empty == 1", "all missing"),
        ("2019_20 > 5", "names no column"),
        ("3.10 is missing", "names no column"),
    ],
)
def test_what_matches_nothing_is_reported(text, message):
    (notice,) = condition(text)[1]
    assert notice.message.startswith("sample.keep: ")
    assert message in notice.message


@pytest.mark.parametrize("text", ["q > 99", "n == 2", "site == 'south'", "n + 1 == 99"])
def test_a_value_that_only_other_rows_have_is_not_reported(text):
    assert condition(text, slice(1))[1] == []


RULE = "region in ['north', 'zzz']"


@pytest.mark.parametrize(
    "keys",
    [
        *({"sample": {key: RULE}} for key in ("keep", "randomised", "keep_clusters")),
        {"sample": {"derive": {"far": RULE}}},
        {"estimand": {"subgroups": {"far": RULE}}},
    ],
)
def test_the_report_of_an_unmatched_value_reaches_the_result(keys):
    result = fit(households(120), estimators="hajek", **keys)
    assert "unmatched_comparison" in codes(result)
    assert sum("'zzz'" in message for message in result.warnings) == 1


@pytest.mark.slow
def test_the_command_reports_an_unmatched_value(tmp_path):
    keys = {"sample": {"keep": "girl != 7"}, "estimand": {"subgroups": {"far": RULE}}}
    path = write_study(tmp_path, households(120), estimators="hajek", **keys)
    for arguments in (["check", path], ["run", path, "--out", tmp_path / "out"]):
        printed = " ".join(command(*arguments).stdout.split())
        assert "never has the value 7" in printed
        assert "never has the value 'zzz'" in printed


factors = st.builds(
    Factor,
    st.sampled_from(["x", "net pay", "3.10", "pay (net)", "a:b", "a*b", "65+", "peer_sum(x)"]),
    st.sampled_from([None, "sum", "mean"]),
) | st.sampled_from([Factor("treatment"), Factor("cluster_size")])


@seeded
@given(
    crossed=st.lists(st.lists(factors, min_size=1, max_size=3), min_size=1, max_size=4),
    gap=st.sampled_from(["", " "]),
)
def test_a_term_stands_for_every_subset_of_what_it_crosses(crossed, gap):
    def written(factor):
        awkward = set(factor.name) & set(":*+") or factor.name.startswith("peer_")
        name = f"`{factor.name}`" if awkward else factor.name
        return gap + (f"peer_{factor.peers}({gap}{name})" if factor.peers else name) + gap

    found = parse_term("*".join(":".join(map(written, piece)) for piece in crossed))
    expected = [
        tuple(f for piece, used in zip(crossed, chosen, strict=True) if used for f in piece)
        for chosen in product([False, True], repeat=len(crossed))
        if any(chosen)
    ]
    assert sorted(found, key=repr) == sorted(expected, key=repr)


pieces = st.sampled_from([*":*+~()` \n", "x", "treatment", "peer_sum(", "peer_mean(x)"])


@seeded
@given(text=st.lists(pieces | st.text(max_size=2), max_size=8).map("".join))
def test_any_text_is_a_term_or_a_refusal(text):
    try:
        parse_study(study(parametric={"terms": [text]}))
    except InputError as error:
        assert "parametric.terms" in str(error)
    else:
        assert all(term and all(factor.name for factor in term) for term in parse_term(text))
