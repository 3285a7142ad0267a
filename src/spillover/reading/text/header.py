"""Finding the header among a sheet's first rows: below any title, and above any more headings."""

import re
from collections import Counter
from collections.abc import Sequence

from spillover.base.errors import InputError
from spillover.base.names import canonical_name
from spillover.reading.raw import Request

SEARCHED_ROWS = 200
_SURVEY_COLUMNS = {"startdate", "enddate", "recordeddate", "responseid", "ipaddress"}


def matches(cells: Sequence[str], expected: Sequence[str]) -> int:
    """How many of the names that the study expects stand in this row."""
    if not expected:
        return 0
    return len(set(map(canonical_name, set(cells))) & set(map(canonical_name, expected)))


def filled(cells: Sequence[str]) -> int:
    return sum(map(bool, map(str.strip, cells)))


def find_header(rows: Sequence[Sequence[str]], request: Request) -> int:
    """The first row with most expected names; failing that, the first as wide as the data."""
    if request.header_row is not None:
        if request.header_row > len(rows):
            raise InputError(f"data.header_row is {request.header_row}, past the end of the data.")
        return request.header_row - 1
    scores = [matches(cells, request.expected) for cells in rows]
    if max(scores) >= 2:
        return scores.index(max(scores))
    widths = [filled(cells) for cells in rows]
    usual = max(Counter(w for w in widths if w).items(), key=lambda item: item[::-1])[0]
    # R and pandas leave the header of the row numbers blank, or leave it out.
    return next(
        index
        for index, cells in enumerate(rows)
        if widths[index] >= usual
        or (widths[index] == usual - 1 > 1 and (not cells[0].strip() or _names_rows(rows, index)))
    )


def _names_rows(rows: Sequence[Sequence[str]], at: int) -> bool:
    """Whether every row below has one more field, and no two start alike."""
    body = [cells for cells in rows[at + 1 :] if cells]
    longer = all(len(cells) == len(rows[at]) + 1 for cells in body)
    return longer and len({cells[0] for cells in body}) == len(body) > 0


def more_headings(names: Sequence[str], below: Sequence[Sequence[str]]) -> int:
    """How many rows under the header describe the columns, as in a Qualtrics export."""
    for count, cells in enumerate(below[:2], start=1):
        if 2 * sum(bool(re.match(r"""\{["']ImportId["']""", cell)) for cell in cells) > filled(
            cells
        ):
            return count
    # Its workbooks have only the questions, where "Start Date" stands under "StartDate".
    pairs = zip(map(_letters, names), map(_letters, below[0] if below else ()), strict=False)
    return int(sum(name == cell for name, cell in pairs if name in _SURVEY_COLUMNS) >= 2)


def _letters(text: str) -> str:
    return re.sub("[^a-z]", "", text.lower())
