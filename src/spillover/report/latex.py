"""Users' text as LaTeX."""

import re
from collections.abc import Sequence

_SPECIAL = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"},
}


def escape(text: str) -> str:
    escaped = "".join(_SPECIAL.get(mark, mark) for mark in " ".join(text.split()))
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped).replace("†", r"\dag{}")


def fragment(lines: Sequence[str]) -> str:
    """A file to `\\input`: what it needs of the document, then the lines."""
    return "\n".join([r"% Needs \usepackage{booktabs}", *lines, ""])
