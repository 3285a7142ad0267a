"""Evaluating expressions over columns. A comparison with a missing value is itself unknown."""

import ast
import operator
import re
from collections.abc import Callable
from difflib import get_close_matches
from functools import reduce
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools, Floats
from spillover.base.errors import InputError, Notice, listing
from spillover.base.names import canonical, in_expression
from spillover.reading.values.column import Column
from spillover.reading.values.matching import key_number, single_precision_copies
from spillover.reading.values.senses import which_is_yes
from spillover.study.expressions import parse

_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.Pow: np.power},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le},
    **{ast.Gt: operator.gt, ast.GtE: operator.ge},
}
_EXACT_BELOW = 2**53
Value = Column | Floats | str | int | float


class Evaluator:
    """Truth values are 1, 0 and NaN (unknown), so `false and unknown` is false."""

    def __init__(
        self,
        text: str,
        key: str,
        lookup: Callable[[str, str], Column],
        rows: pd.Index,
        notices: list[Notice] | None = None,
    ):
        """`notices` gains a warning for whatever the expression names and the file never holds."""
        self._expression, self._key, self._lookup, self._rows = parse(text), key, lookup, rows
        self._notices = [] if notices is None else notices
        self._unmatched: dict[str, list[str]] = {}
        self._columns: dict[str, Column] = {}
        self._levels: dict[str, pd.Series] = {}

    def values(self) -> Column | Floats:
        try:
            with np.errstate(all="ignore"):
                value = self._visit(self._expression.tree)
        except RecursionError:
            raise InputError(
                "sample.derive: too many derived columns depend on one another in a chain. Compute "
                "them before the analysis."
            ) from None
        for name, absent in self._unmatched.items():
            self._warn(
                f"column '{name}' never has the value {listing(dict.fromkeys(absent))}. Its values "
                f"are {self._examples(name)}. Correct the expression; for a code that reads as "
                "missing, write 'is missing'."
            )
        return value if isinstance(value, Column) else self._numbers(value)

    def condition(self) -> Floats:
        return self._truth(self.values())

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"{self._key}: in '{self._expression.text}', {reason}")

    def _warn(
        self, problem: str, code: str = "unmatched_comparison", is_note: bool = False
    ) -> None:
        notice = Notice(code, f"{self._key}: in '{self._expression.text}', {problem}", is_note)
        if notice not in self._notices:
            self._notices.append(notice)

    def _whole(self, name: str) -> Column:
        """The column in every row of the file, whichever rows are being evaluated."""
        return self._lookup(name, self._key)

    def _examples(self, name: str) -> str:
        return listing(self._whole(name).as_levels().value_counts().index) or "all missing"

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

    def _question_code(self, column: Column) -> None:
        """1 is taken to mean yes, which a column's labels may deny."""
        if not column.labels:
            return
        _, written, shown = self._whole(column.name).by_value()
        yes = which_is_yes(shown) if all(map(str.__ne__, written, shown)) else None
        if yes is not None and (key_number(written[1 - yes]) == 1 or key_number(written[yes]) == 0):
            self._warn(
                f"column '{column.name}' labels {written[1 - yes]} as '{shown[1 - yes]}' and "
                f"{written[yes]} as '{shown[yes]}', so 1 does not mean yes. Compare it with the "
                f"label that you mean, as in {in_expression(column.name)} == {shown[yes]!r}.",
                "label_conflict",
            )

    def _truth(self, value: Value) -> Floats:
        numbers = self._numbers(value)
        if isinstance(value, Column):
            self._question_code(value)
        if not np.isin(numbers[~np.isnan(numbers)], (0, 1)).all():
            raise self._refusal("a condition must be true or false. Compare it, as in 'x > 0'.")
        return numbers

    def _visit(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=str() | int() | float() as constant):
                return constant
            case ast.Name(id=name):
                if name not in self._columns:
                    self._columns[name] = self._whole(name)[self._rows]
                return self._columns[name]
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return 1 - self._truth(self._visit(operand))
            case ast.UnaryOp(op=sign, operand=operand):
                value = self._visit(operand)
                number = value if isinstance(value, int | float) else self._numbers(value)
                return -number if isinstance(sign, ast.USub) else number
            case ast.BinOp(left=left, op=kind, right=right):
                return self._arithmetic(self._visit(left), kind, self._visit(right))
            case ast.BoolOp(op=kind, values=parts):
                truths = [self._truth(self._visit(part)) for part in parts]
                return reduce(_both if isinstance(kind, ast.And) else _either, truths)
            case ast.Compare():
                return self._comparison(node)
        raise AssertionError("the parser admits no other node")

    def _arithmetic(self, left: Value, kind: ast.operator, right: Value) -> Floats:
        first, second = self._numbers(left), self._numbers(right)
        digits_matter = isinstance(kind, ast.FloorDiv | ast.Mod)
        if digits_matter and (np.isfinite(first) & (np.abs(first) >= _EXACT_BELOW)).any():
            raise self._refusal(
                "// or % is applied to numbers too long to hold exactly (from 2^53), so their last "
                "digits would be wrong. Compute this column before the analysis."
            )
        unknown = np.isnan(first) | np.isnan(second)
        return np.where(unknown, np.nan, _OPERATORS[type(kind)](first, second))

    def _comparison(self, node: ast.Compare) -> Floats:
        value, kind, right = self._visit(node.left), node.ops[0], node.comparators[0]
        tested = node.left if isinstance(kind, ast.Is | ast.IsNot) else node
        if not any(isinstance(part, ast.Name) for part in ast.walk(tested)):
            self._warn(
                "a comparison names no column, so it is the same for every row. Put `backticks` "
                "around a column's name that looks like a number."
            )
        if isinstance(kind, ast.Is | ast.IsNot):
            missing = value.missing if isinstance(value, Column) else np.isnan(self._numbers(value))
            return (missing == isinstance(kind, ast.Is)).astype(float)
        if isinstance(right, ast.List | ast.Tuple | ast.Set):
            tests = (self._compare(value, ast.Eq(), self._visit(item)) for item in right.elts)
            found = reduce(_either, tests, np.zeros(len(self._rows)))
            return found if isinstance(kind, ast.In) else 1 - found
        pairs = pairwise(chain([value], map(self._visit, node.comparators)))
        links = zip(pairs, node.ops, strict=True)
        return reduce(_both, (self._compare(a, sign, b) for (a, b), sign in links))

    def _compare(self, left: Value, kind: ast.cmpop, right: Value) -> Floats:
        for column, code in ((left, right), (right, left)):
            is_flag = isinstance(code, int | float) and code in (0, 1)
            # With 1 for no and 2 for yes, x > 1 is rightly written.
            if is_flag and isinstance(column, Column) and not (code and isinstance(kind, ast.Gt)):
                self._question_code(column)
        if not isinstance(kind, ast.Eq | ast.NotEq):
            return self._compare_numbers(left, kind, right)
        equal = self._equal(*((left, right) if isinstance(left, Column) else (right, left)))
        return equal if isinstance(kind, ast.Eq) else 1 - equal

    def _equal(self, left: Value, right: Value) -> Floats:
        """`left` is a column if either is."""
        if isinstance(left, Column) and isinstance(right, str):
            found = pd.Series(self._matches(left.name, right), self._whole(left.name).values.index)
            return np.where(left.missing, np.nan, found.loc[self._rows].to_numpy(float))
        if isinstance(left, str) or isinstance(right, str):
            raise self._refusal("text can only be compared with a column.")
        if isinstance(left, Column) and isinstance(right, Column) and self._are_words(left, right):
            first, second = (self._folded(c.name).loc[self._rows].to_numpy() for c in (left, right))
            return np.where(left.missing | right.missing, np.nan, first == second)
        equal = self._compare_numbers(left, ast.Eq(), right)
        if isinstance(left, Column) and isinstance(right, int | float) and not (equal == 1).any():
            whole = self._whole(left.name)
            if not (whole.parsed == _in_precision(right, [whole])).any():
                self._unmatched.setdefault(left.name, []).append(str(right))
        return equal

    def _are_words(self, *columns: Column) -> bool:
        """Whether two columns are compared as text, though one be blank in these rows."""
        return any(column.non_numeric.any() for column in columns) and all(
            self._whole(column.name).non_numeric.any() for column in columns
        )

    def _compare_numbers(self, left: Value, kind: ast.cmpop, right: Value) -> Floats:
        columns = [side for side in (left, right) if isinstance(side, Column)]
        first, second = (self._numbers(_in_precision(side, columns)) for side in (left, right))
        first, second = self._snapped(left, first, right), self._snapped(right, second, left)
        compare = _OPERATORS[type(kind)]
        result = np.where(np.isnan(first) | np.isnan(second), np.nan, compare(first, second))
        # Long whole numbers, such as identifiers, may differ though their floats are equal.
        tied = (first == second) & np.isfinite(first) & (np.abs(first) >= _EXACT_BELOW)
        if tied.any() and all(isinstance(side, Column | int) for side in (left, right)):
            result[tied] = compare(_exact(left, tied), _exact(right, tied))
        return result

    def _snapped(self, side: Value, numbers: Floats, constant: Value) -> Floats:
        """0.30000001 is 0.3 that was once stored in single precision."""
        if not (isinstance(side, Column) and isinstance(constant, float)):
            return numbers
        copies = np.isin(numbers, single_precision_copies(constant)) & (numbers != constant)
        if side.values.dtype == np.float32 or not copies.any():
            return numbers
        said = f"{numbers[copies][0]} in column '{side.name}' was read as {constant}."
        self._warn(said, "merged_spellings", is_note=True)
        return np.where(copies, constant, numbers)

    def _folded(self, name: str) -> pd.Series:
        if name not in self._levels:
            self._levels[name] = _all_canonical(self._whole(name).as_levels())
        return self._levels[name]

    def _matches(self, name: str, text: str) -> Bools:
        """The file's rows that hold `text`, as a label or as written."""
        column, levels, word = self._whole(name), self._folded(name), canonical(text)
        if not column.is_text and not column.labels and not text.lstrip("-").isdigit():
            raise self._refusal(f"column '{name}' holds numbers, not the text '{text}'.")
        wanted = canonical(column.labels.get(word, text))
        found = (levels == wanted).to_numpy()
        if wanted != word and (levels == word).any() and found.any():
            raise self._refusal(
                f"'{text}' is both a label of column '{name}' and its code for '{wanted}'. Write "
                "a code as a number, without quotes, or give the values other names in data.labels."
            )
        if column.is_text and not column.labels and re.fullmatch(r"[-+]?\d*[.,eE]\S*\d", text):
            # As categories 3.1 and 3.10 are one, but in quotes each means itself.
            written = (_all_canonical(column.values) == word).to_numpy()
            found = written if written.any() else found
        if not found.any():
            known = levels.dropna().unique()
            if near := get_close_matches(wanted, known, n=1, cutoff=0.7):
                raise self._refusal(
                    f"column '{name}' has no value '{text}'. Did you mean '{near[0]}'?"
                )
            self._unmatched.setdefault(name, []).append(f"'{text}'")
        return found


def _all_canonical(texts: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(texts)
    folded = np.array([*map(canonical, distinct), None], dtype=object)
    return pd.Series(folded[codes], index=texts.index, dtype=object)


def _in_precision(value: Any, columns: list[Column]) -> Any:
    """A value stored in single precision equals the constant that was typed to make it."""
    single = any(column.values.dtype == np.float32 for column in columns)
    if single and isinstance(value, float) and np.isfinite(np.float32(value)):
        return np.float32(value).item()
    return float(value) if isinstance(value, int) else value


def _exact(value: Value, rows: Bools) -> Any:
    """Python integers, which keep every digit, wherever the file has them."""
    if not isinstance(value, Column):
        return np.full(rows.sum(), value, dtype=object)
    column = value[value.values.index[rows]]
    texts = column.as_identifiers("keep")
    exact = [
        int(text) if re.fullmatch(r"[-+]?[0-9]+", text) else number
        for text, number in zip(texts, column.parsed.tolist(), strict=True)
    ]
    return np.array(exact, dtype=object)


def _both(first: Floats, second: Floats) -> Floats:
    return np.where((first == 0) | (second == 0), 0.0, first * second)


def _either(first: Floats, second: Floats) -> Floats:
    return 1 - _both(1 - first, 1 - second)
