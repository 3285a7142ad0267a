"""Opening a file with the reader for its format."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

from spillover.base.errors import InputError
from spillover.reading.allowance import Allowance
from spillover.reading.formats import compression
from spillover.reading.formats.isolation import isolated
from spillover.reading.formats.text_sizes import require_text_within
from spillover.reading.raw import RawTable, Request
from spillover.reading.text import decoding
from spillover.reading.text.delimited import read_delimited

_SHEETS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_STATISTICAL = (".dta", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt")
_PARQUET = (".parquet", ".pq")
_R = (".rds", ".rda", ".rdata")
_ENDINGS = (*_SHEETS, *_STATISTICAL, *_PARQUET, *_R, ".csv", ".tsv", ".tab")


def read_file(path: Path, request: Request) -> RawTable:
    try:
        if (size := path.stat().st_size) == 0:
            raise InputError("the file is empty. It needs a header and one row for each unit.")
        request = replace(request, allowance=Allowance(size))
        if request.encoding is not None:
            request = replace(request, encoding=decoding.codec(request.encoding))
        with path.open("rb") as file:
            return _read(*compression.unpack(file, path.name, request, _ENDINGS))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    except MemoryError:
        raise InputError(
            f"{path.name}: is damaged, or needs more memory than this machine allows. Save only "
            "the rows and columns that the study needs."
        ) from None
    except (KeyboardInterrupt, SystemExit):
        raise
    # Each library has its own errors for a damaged file, and a panic in Rust is no Exception.
    except BaseException as error:
        raise InputError(
            f"{path.name}: cannot be read as a {path.suffix} file ({error}). Check that it opens "
            "in the program that made it, and that its name ends as its format's should."
        ) from None


def _read(file: IO[bytes], ending: str, request: Request) -> RawTable:
    if (reader := _library_reader(ending)) is None:
        return read_delimited(file, request)

    def read() -> RawTable:
        table = reader(file, request=request)
        require_text_within(table, request.allowance)
        return table

    return isolated(read, request.allowance)


def _library_reader(ending: str) -> Callable[..., RawTable] | None:
    """A format's library is slow to load, so only the one that is needed is imported."""
    if ending in _SHEETS:
        from spillover.reading.formats.sheets import read_sheet

        return read_sheet
    if ending in _STATISTICAL:
        from spillover.reading.formats.statistical import read_statistical

        return partial(read_statistical, ending=ending)
    if ending in _PARQUET:
        from spillover.reading.formats.parquet import read_parquet

        return read_parquet
    if ending in _R:
        from spillover.reading.formats.r_data import read_r

        return read_r
    return None
