"""Result tables as CSV: full precision, and no text that a spreadsheet would run."""

import pandas as pd

from spillover.base.text import TEXT

_FORMULA = r"\s*[=+\-@]|[\t\r]"
_NUMBER = r"[-+]?\d+(?:\.\d+)?"


def csv_text(table: pd.DataFrame) -> str:
    """Text that starts like a formula gets a leading apostrophe."""
    safe = table.copy()
    for name in table.columns[table.dtypes.map(pd.api.types.is_string_dtype).to_numpy(bool)]:
        text = table[name].astype(TEXT)
        risky = text.str.match(f"(?:{_FORMULA})", na=False) & ~text.str.fullmatch(_NUMBER, na=False)
        safe[name] = text.mask(risky, "'" + text)
    return safe.to_csv(index=False, lineterminator="\n")
