"""The grammar of the parametric outcome model's terms."""

import re
from itertools import combinations, pairwise
from typing import NamedTuple

from spillover.base import limits

TREATMENT_FACTORS = ("treatment", "treated_peers", "share_treated")
_BUILT_IN = re.compile(rf"{'|'.join(TREATMENT_FACTORS)}|cluster_size|peer_\d+_treated")
_MOST_CROSSED = 6
_MOST_FACTORS = 30
_QUOTED = re.compile(r"`([^`]+)`")


class Factor(NamedTuple):
    """A built-in or a column; with `peers`, the column's sum or mean over a unit's peers."""

    name: str
    peers: str | None = None

    @property
    def is_built_in(self) -> bool:
        return bool(_BUILT_IN.fullmatch(self.name))

    def __str__(self) -> str:
        return f"peer_{self.peers}({self.name})" if self.peers else self.name


Term = tuple[Factor, ...]


def parse_term(text: str) -> list[Term]:
    """`a:b` is one product; `a*b` stands for `a`, `b` and `a:b`. Backticks protect a name."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise ValueError(
            f"the term is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters"
        )
    crossed = [
        tuple(_factor(part, text) for part in _split(piece, ":")) for piece in _split(text, "*")
    ]
    if len(crossed) > _MOST_CROSSED:
        raise ValueError(f"'{text}' crosses more than {_MOST_CROSSED} factors")
    if sum(map(len, crossed)) > _MOST_FACTORS:
        raise ValueError(f"'{text}' multiplies more than {_MOST_FACTORS} factors")
    return [
        sum(chosen, ())
        for order in range(1, len(crossed) + 1)
        for chosen in combinations(crossed, order)
    ]


def _split(text: str, mark: str) -> list[str]:
    hidden = _QUOTED.sub(lambda name: " " * len(name[0]), text)
    cuts = [-1, *(at for at, character in enumerate(hidden) if character == mark), len(text)]
    return [text[start + 1 : end] for start, end in pairwise(cuts)]


def _factor(part: str, text: str) -> Factor:
    summary = re.fullmatch(r"peer_(sum|mean)\((.*)\)", part.strip(), re.DOTALL)
    name = (summary[2] if summary else part).strip()
    if quoted := _QUOTED.fullmatch(name):
        name = quoted[1]
    elif not name or re.search(r"\)\s*[+~]\s*peer_" if summary else "[+~]", name):
        raise ValueError(
            f"cannot read the term '{text}'. List each term on its own, and join factors with "
            "':' (their product) or '*' (the factors and their product). Put `backticks` around a "
            "column name that holds such a sign"
        )
    factor = Factor(name, summary[1] if summary else None)
    if summary and factor.is_built_in:
        raise ValueError(f"in '{text}', write treated_peers or share_treated instead")
    return factor


def term_text(term: Term) -> str:
    return ":".join(str(factor._replace(name=f"`{factor.name}`")) for factor in term)
