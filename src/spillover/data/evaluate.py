"""Evaluating expressions over columns. A comparison with a missing value is itself unknown."""

import ast
import operator
from collections.abc import Callable
from difflib import get_close_matches
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from spillover.base.arrays import Floats
from spillover.base.errors import InputError
from spillover.base.names import fold
from spillover.base.text import TEXT
from spillover.reading.column import Column
from spillover.study.expressions import parse

_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.Pow: np.power},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le},
    **{ast.Gt: operator.gt, ast.GtE: operator.ge},
}
Value = Column | Floats | str | int | float


class Evaluator:
    """Truth values are 1, 0 and NaN (unknown), so `false and unknown` is false."""

    def __init__(self, text: str, key: str, lookup: Callable[[str, str], Column], rows: pd.Index):
        self._expression, self._key, self._lookup, self._rows = parse(text), key, lookup, rows

    def values(self) -> Column | Floats:
        with np.errstate(all="ignore"):
            value = self._visit(self._expression.tree)
        return value if isinstance(value, Column) else self._numbers(value)

    def condition(self) -> Floats:
        return self._truth(self.values())

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"{self._key}: in '{self._expression.text}', {reason}")

    def _numbers(self, value: Value) -> Floats:
        if isinstance(value, str):
            raise self._refusal(f"the text '{value}' can only be compared with == or !=.")
        if isinstance(value, Column):
            if value.non_numeric.any():
                remedy = (
                    f"{self._key} uses it as a number. To compare it with text, quote the text."
                )
                raise value.refusal("must hold numbers", value.non_numeric, remedy)
            return value.parsed
        return np.broadcast_to(np.asarray(value, dtype=float), len(self._rows))

    def _truth(self, value: Value) -> Floats:
        numbers = self._numbers(value)
        if not np.isin(numbers[~np.isnan(numbers)], (0, 1)).all():
            raise self._refusal("a condition must be true or false. Compare it, as in 'x > 0'.")
        return numbers

    def _visit(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=str() | int() | float() as constant):
                return constant
            case ast.Name(id=name):
                return self._lookup(name, self._key)[self._rows]
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return 1 - self._truth(self._visit(operand))
            case ast.UnaryOp(op=sign, operand=operand):
                value = self._visit(operand)
                number = value if isinstance(value, int | float) else self._numbers(value)
                return -number if isinstance(sign, ast.USub) else number
            case ast.BinOp(left=left, op=kind, right=right):
                operands = [self._numbers(self._visit(side)) for side in (left, right)]
                unknown = np.isnan(operands[0]) | np.isnan(operands[1])
                return np.where(unknown, np.nan, _OPERATORS[type(kind)](*operands))
            case ast.BoolOp(op=kind, values=parts):
                truths = [self._truth(self._visit(part)) for part in parts]
                return reduce(_both if isinstance(kind, ast.And) else _either, truths)
            case ast.Compare(left=left, ops=kinds, comparators=rights):
                links = zip([left, *rights], kinds, rights, strict=False)
                return reduce(_both, [self._link(*link) for link in links])
        raise AssertionError("the parser admits no other node")

    def _link(self, left: ast.expr, kind: ast.cmpop, right: ast.expr) -> Floats:
        value = self._visit(left)
        if isinstance(kind, ast.Is | ast.IsNot):
            missing = value.missing if isinstance(value, Column) else np.isnan(self._numbers(value))
            return (missing == isinstance(kind, ast.Is)).astype(float)
        if isinstance(right, ast.List | ast.Tuple | ast.Set):
            tests = [self._compare(value, ast.Eq(), self._visit(item)) for item in right.elts]
            found = reduce(_either, tests, np.zeros(len(self._rows)))
            return found if isinstance(kind, ast.In) else 1 - found
        return self._compare(value, kind, self._visit(right))

    def _compare(self, left: Value, kind: ast.cmpop, right: Value) -> Floats:
        compare = _OPERATORS[type(kind)]
        sides = (left, right)
        columns = [side for side in sides if isinstance(side, Column)]
        textual = any(isinstance(side, str) for side in sides) or (
            len(columns) == 2 and all(column.non_numeric.any() for column in columns)
        )
        if textual and isinstance(kind, ast.Eq | ast.NotEq):
            first, second = (self._words(side, columns) for side in sides)
        elif len(columns) == 1 and (whole := _exact_integers(columns[0], sides)) is not None:
            first, second = (whole if side is columns[0] else side for side in sides)
        else:
            # A value stored in single precision equals the constant that was typed to make it.
            single = any(column.values.dtype == np.float32 for column in columns)
            first, second = (
                self._numbers(np.float32(side).item())
                if single and isinstance(side, float)
                else self._numbers(side)
                for side in sides
            )
        unknown = pd.isna(first) | pd.isna(second)
        result = pd.Series(compare(first, second)).to_numpy(dtype=float, na_value=np.nan)
        return np.where(unknown, np.nan, result)

    def _words(self, value: Value, columns: list[Column]) -> Any:
        if isinstance(value, Column):
            return value.as_levels().map(fold, na_action="ignore").astype(TEXT)
        if not isinstance(value, str) or not columns:
            raise self._refusal("text can only be compared with a column.")
        column = columns[0]
        if not column.is_text and not column.labels and not value.lstrip("-").isdigit():
            raise self._refusal(f"column '{column.name}' holds numbers, not the text '{value}'.")
        wanted = fold(column.labels.get(fold(value), value))
        known = [
            fold(level)
            for level in self._lookup(column.name, self._key).as_levels().dropna().unique()
        ]
        if wanted not in known and (near := get_close_matches(wanted, known, n=1, cutoff=0.7)):
            raise self._refusal(
                f"column '{column.name}' has no value '{value}'. Did you mean '{near[0]}'?"
            )
        return wanted


def _exact_integers(column: Column, sides: tuple[Value, Value]) -> pd.Series | None:
    """The column as Python integers, where a constant is too long for a float to hold."""
    if not any(isinstance(side, int) and abs(side) >= 2**53 for side in sides):
        return None
    column.as_numbers()
    texts = column.as_identifiers("keep").astype(object)
    exact = [
        np.nan if pd.isna(t) else int(t) if t.lstrip("-").isdigit() else float(t) for t in texts
    ]
    return pd.Series(exact, dtype=object)


def _both(first: Floats, second: Floats) -> Floats:
    return np.where((first == 0) | (second == 0), 0.0, first * second)


def _either(first: Floats, second: Floats) -> Floats:
    return 1 - _both(1 - first, 1 - second)
