"""Finding the header among a sheet's first rows, below any title."""

from collections import Counter
from collections.abc import Sequence

from spillover.base.names import fold_name

SEARCHED_ROWS = 200


def matches(cells: Sequence[str], expected: Sequence[str]) -> int:
    """How many of the names that the study expects stand in this row."""
    return len({fold_name(cell) for cell in cells} & {fold_name(name) for name in expected})


def filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def find_header(rows: Sequence[Sequence[str]], expected: Sequence[str]) -> int:
    """The first row with most expected names; failing that, the first as wide as the data."""
    scores = [matches(cells, expected) for cells in rows]
    if max(scores) >= 2:
        return scores.index(max(scores))
    widths = [filled(cells) for cells in rows]
    usual = max(Counter(w for w in widths if w).items(), key=lambda item: item[::-1])[0]
    # R and pandas leave the header of the row numbers blank.
    return next(
        index
        for index, cells in enumerate(rows)
        if widths[index] >= usual or (widths[index] == usual - 1 > 1 and not cells[0].strip())
    )
