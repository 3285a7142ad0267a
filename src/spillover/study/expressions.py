"""The grammar of expressions: comparisons, arithmetic, logic and `in`, over columns.

Python's parser reads the text, but nothing is ever compiled or run: a tree with any other kind of
node is refused here, and `spillover.data.table.evaluate` walks the rest.
"""

import ast
import re
import unicodedata
import warnings
from dataclasses import dataclass
from typing import TypeGuard

from spillover.base import limits

_ALLOWED = (
    *(ast.BoolOp, ast.And, ast.Or, ast.UnaryOp, ast.Not, ast.USub, ast.UAdd),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
    *(ast.In, ast.NotIn, ast.Is, ast.IsNot, ast.Name, ast.Load, ast.Constant),
)
_GRAMMAR = (
    "An expression may hold only columns, numbers, quoted text, comparisons (==, !=, <, <=, >, "
    ">=), arithmetic, and/or/not, 'in [...]' and 'is missing'. Put `backticks` around a column "
    "name with spaces or punctuation, or one that starts with a digit, and quotes around a code "
    "such as '007'"
)
# Quoted text; a name in backticks; a comment, which as in YAML follows a space; any other '#'.
_SPECIAL = re.compile(r"""("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')|`([^`]+)`|(?<!\S)(#.*)|#""")


@dataclass(frozen=True)
class Expression:
    text: str
    tree: ast.expr
    columns: tuple[str, ...]


def is_crossing(tree: ast.expr) -> TypeGuard[ast.Tuple]:
    """Whether it is a list of columns, which stands for their combinations."""
    parts = tree.elts if isinstance(tree, ast.Tuple) else []
    return len(parts) > 1 and all(isinstance(each, ast.Name) for each in parts)


def parse(text: str) -> Expression:
    """Parse and check an expression. Raises ValueError with the reason."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise ValueError(
            f"the expression is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters. "
            "Compute this column before the analysis"
        )
    quoted: dict[str, str] = {}
    # Python normalises names, so a placeholder must differ from every name in that form.
    prefix, normal = "quoted_column_", unicodedata.normalize("NFKC", text)
    while prefix in normal:
        prefix += "_"

    def substitute(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        if match[3]:
            return ""
        if not match[2]:
            # Python would drop the rest, and read `q#1 == 2` as `q`.
            raise SyntaxError
        placeholder = f"{prefix}{len(quoted)}"
        quoted[placeholder] = match[2]
        return f" {placeholder} "

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            source = re.sub(r"[\r\n]", " ", _SPECIAL.sub(substitute, text)).strip()
            tree = ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise _too_deep() from None
        raise ValueError(f"cannot read the expression '{text}'. {_GRAMMAR}") from None
    names: list[ast.Name] = []
    for part in tree.elts if is_crossing(tree) else [tree]:
        _check(part, text, names, depth=1)
    for name in names:
        name.id = quoted.get(name.id, name.id)
    return Expression(text, tree, tuple(dict.fromkeys(name.id for name in names)))


def conditions(text: str) -> list[str]:
    """The parts that `and` joins."""
    found = parse(text)
    if not (isinstance(found.tree, ast.BoolOp) and isinstance(found.tree.op, ast.And)):
        return [text]
    for node in ast.walk(found.tree):
        if isinstance(node, ast.Name) and node.id in found.columns and node.id != "missing":
            node.id = f"`{node.id}`"
    return [each for part in found.tree.values for each in conditions(ast.unparse(part))]


class _TooDeep(ValueError, RecursionError):
    """A long chain of derived columns may run out of stack while it parses a shallow one."""


def _too_deep() -> ValueError:
    return _TooDeep(
        f"the expression is nested deeper than the limit of {limits.EXPRESSION_DEPTH} levels. "
        "Split it into steps under sample.derive"
    )


def _not_allowed(text: str) -> ValueError:
    return ValueError(f"'{text}' is not allowed. {_GRAMMAR}")


def _check(node: ast.AST, text: str, names: list[ast.Name], depth: int) -> None:
    if depth > limits.EXPRESSION_DEPTH:
        raise _too_deep()
    if not isinstance(node, _ALLOWED):
        raise _not_allowed(text)
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Name):
        names.append(node)
    elif isinstance(node, ast.Constant):
        if not isinstance(node.value, str | int | float):
            raise _not_allowed(text)
        if not isinstance(node.value, str) and abs(node.value) > 1e300:
            raise _not_allowed(text)
    elif isinstance(node, ast.Compare):
        children = [node.left]
        for operator, right in zip(node.ops, node.comparators, strict=True):
            if isinstance(operator, ast.In | ast.NotIn):
                if len(node.ops) > 1 or not isinstance(right, ast.List | ast.Tuple | ast.Set):
                    raise _not_allowed(text)
                children += right.elts
            elif isinstance(operator, ast.Is | ast.IsNot):
                if len(node.ops) > 1 or not (isinstance(right, ast.Name) and right.id == "missing"):
                    raise _not_allowed(text)
            else:
                children.append(right)
    for child in children:
        _check(child, text, names, depth + 1)
