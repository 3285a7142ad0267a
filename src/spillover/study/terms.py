"""The grammar of the parametric outcome model's terms."""

import re
from itertools import combinations
from typing import NamedTuple

TREATMENT_FACTORS = ("treatment", "treated_peers", "share_treated")
_BUILT_IN = re.compile(rf"{'|'.join(TREATMENT_FACTORS)}|cluster_size|peer_\d+_treated")
_MOST_CROSSED = 6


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
    """`a:b` is one product; `a*b` stands for `a`, `b` and `a:b`."""
    crossed = [tuple(_factor(part, text) for part in piece.split(":")) for piece in text.split("*")]
    if len(crossed) > _MOST_CROSSED:
        raise ValueError(f"'{text}' crosses more than {_MOST_CROSSED} factors")
    return [
        sum(chosen, ())
        for order in range(1, len(crossed) + 1)
        for chosen in combinations(crossed, order)
    ]


def _factor(part: str, text: str) -> Factor:
    part = part.strip()
    if summary := re.fullmatch(r"peer_(sum|mean)\((.+)\)", part):
        factor = Factor(summary[2].strip(), summary[1])
        if factor.is_built_in:
            raise ValueError(f"in '{text}', write treated_peers or share_treated instead")
        return factor
    if not part or "+" in part or "~" in part:
        raise ValueError(
            f"cannot read the term '{text}'. List each term on its own, and join factors with "
            "':' (their product) or '*' (the factors and their product)"
        )
    return Factor(part)
