"""How much a data file may expand to."""

from dataclasses import dataclass

from spillover.base import limits
from spillover.base.errors import InputError

_LESS = "Save only the rows and columns that the study needs, without compression."


class PastLimit(InputError):
    """The file may be sound, but it holds too much."""


@dataclass(frozen=True)
class Allowance:
    """The limits guard against small files that expand, so they grow with a file's `size`."""

    size: int = 0

    def of(self, limit: int) -> int:
        return max(limit, limit * self.size // limits.SMALL_FILE_BYTES)

    def require(self, count: float, limit: int, what: str, advice: str = _LESS) -> None:
        if count > self.of(limit):
            raise PastLimit(
                f"has {count:,.0f} {what}, past the limit of {self.of(limit):,} for a file of its "
                f"size. {advice}"
            )

    def require_rows(self, rows: int, columns: int = 0, noun: str = "rows") -> None:
        """`columns` counts those that are to be read."""
        self.require(rows, limits.ROWS, noun)
        self.require(rows * columns, limits.VALUES, f"values in the {columns:,} columns to be read")

    def require_text(self, length: float, where: str = "the columns to be read") -> None:
        """Every copy of a text counts, though the file may store it once."""
        advice = "Shorten or delete the long texts."
        self.require(length, limits.TEXT_LENGTH, f"characters of text in {where}", advice)


def require_columns(count: int) -> None:
    if count > limits.COLUMNS:
        raise PastLimit(
            f"has {count:,} columns, past the limit of {limits.COLUMNS:,}. A data file needs one "
            "row for each unit, and only the columns that the study names."
        )
