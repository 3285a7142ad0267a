"""A data file or DataFrame as a set of columns, looked up by forgiving names."""

import bz2
import gzip
import lzma
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from spillover.base.errors import InputError, suggestion
from spillover.base.names import fold, fold_name, tidy
from spillover.reading import binary_formats, numbers, storage
from spillover.reading.column import Column
from spillover.reading.delimited import read_delimited
from spillover.reading.raw import RawTable, Wanted, from_frame
from spillover.study.settings import Data

Source: TypeAlias = Path | pd.DataFrame
_COMPRESSED: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh9": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}


@dataclass(frozen=True)
class Table:
    raw: RawTable
    source: str
    settings: Data

    def position(self, name: str) -> int | None:
        """An exact name wins; otherwise case, spaces and underscores are ignored."""
        for form in (tidy, fold_name):
            found = [at for at, known in enumerate(self.raw.names) if form(known) == form(name)]
            if len(found) > 1:
                raise InputError(
                    f"{self.source}: columns {' and '.join(str(at + 1) for at in found)} are both "
                    f"called '{name}'. Rename one of them."
                )
            if found:
                return found[0]
        return None

    def column(self, name: str, key: str) -> Column:
        """The column that the study's `key` calls `name`."""
        position = self.position(name)
        if position is None:
            known = [tidy(known) for known in self.raw.names if known.strip()]
            raise InputError(
                f"{self.source}: there is no column '{name}' (named in {key}). "
                f"{suggestion(name, known)}"
            )
        codes = self.settings.missing_values
        if isinstance(codes, dict):
            codes = next((v for k, v in codes.items() if fold_name(k) == fold_name(name)), ())
        values, stored_as = storage.normalise(self.raw.columns[position], codes)
        labels = storage.value_labels(self.raw.labels.get(self.raw.names[position], {}), values)
        if unknown := [code for code, label in labels.items() if fold(label) in map(fold, codes)]:
            values = storage.normalise(values, unknown)[0]
            labels = {code: label for code, label in labels.items() if code not in unknown}
        return Column(
            name, values, self.source, self.relabel(name, labels), self._decimal(values), stored_as
        )

    def relabel(self, name: str, stored: dict[str, str]) -> dict[str, str]:
        """The file's value labels, overridden by `data.labels`."""
        for column, labels in self.settings.labels.items():
            if fold_name(column) == fold_name(name):
                given = {fold(value): label for value, label in labels.items()}
                return {code: given.get(fold(text), text) for code, text in stored.items()} | given
        return stored

    def _decimal(self, values: pd.Series) -> str | None:
        """The column's decimal mark by its own evidence, else the file's; None if unknown."""
        if self.settings.decimal or not isinstance(values.dtype, pd.StringDtype):
            return self.settings.decimal or "."
        own = numbers.decimal_marks(values.iloc[:1000]) or numbers.decimal_marks(values)
        if own:
            return "." if "." in own else ","
        if len(self.raw.decimal_marks) != 1:
            return None
        (mark,) = self.raw.decimal_marks
        # 1.234 in a file of decimal commas may be a stray decimal point, not a thousand.
        other = values[numbers.is_ambiguous(values)].str.contains(mark, regex=False)
        return mark if other.all() else None


def read_table(source: Source, settings: Data, columns: Iterable[str] | None = None) -> Table:
    """Read `columns` (or all) from a file or DataFrame."""
    folded = None if columns is None else {fold_name(name) for name in columns}

    def wanted(name: str) -> bool:
        return bool(name.strip()) and (folded is None or fold_name(name) in folded)

    if isinstance(source, pd.DataFrame):
        name = "the DataFrame"
        indexed = [level for level in source.index.names if level and level not in source.columns]
        raw = from_frame(source.reset_index(indexed) if indexed else source, wanted)
    else:
        name = source.name
        expected = (*settings.cluster, settings.treatment, settings.outcome)
        try:
            raw = _read_file(source, wanted, expected + settings.unit_covariates, settings)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        except MemoryError:
            raise
        except Exception as error:  # Each format's library has its own errors for a damaged file.
            raise InputError(
                f"{name}: cannot be read as a {source.suffix} file ({error}). Check that it opens "
                "in the program that made it, and that its name ends as its format's should."
            ) from None
    if len(raw.rows) == 0:
        raise InputError(f"{name}: there are no rows of data; the table is empty below its header.")
    return Table(raw, name, settings)


def _read_file(path: Path, wanted: Wanted, expected: Sequence[str], settings: Data) -> RawTable:
    if path.stat().st_size == 0:
        raise InputError("the file is empty. It needs a header and one row for each unit.")
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"):
        return binary_formats.read_excel(
            path, wanted, expected, settings.table, settings.header_row
        )
    if suffix in binary_formats.READSTAT:
        return binary_formats.read_statistical(path, wanted, settings.encoding)
    if suffix in (".parquet", ".pq"):
        return binary_formats.read_parquet(path, wanted)
    if suffix in (".rds", ".rda", ".rdata"):
        from spillover.reading.r_data import read_r

        return read_r(path, wanted, settings.table, settings.encoding)
    raw = path.read_bytes()
    for magic, decompress in _COMPRESSED.items():
        if raw.startswith(magic):
            raw = decompress(raw)
    return read_delimited(
        raw,
        wanted,
        expected,
        encoding=settings.encoding,
        delimiter=settings.delimiter,
        header_row=settings.header_row,
    )
