"""Stata, SPSS and SAS files. ReadStat turns their own missing codes into missing values."""

import re
import struct
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pandas as pd
import pyreadstat

from spillover.base import limits
from spillover.reading.allowance import require_columns
from spillover.reading.formats import stata_texts
from spillover.reading.raw import RawColumn, RawTable, Request
from spillover.reading.text import decoding

_READERS = {
    ".dta": pyreadstat.read_dta,
    ".sav": pyreadstat.read_sav,
    ".zsav": pyreadstat.read_sav,
    ".por": pyreadstat.read_por,
    ".sas7bdat": pyreadstat.read_sas7bdat,
    ".xpt": pyreadstat.read_xport,
}
# Stata's display formats, then those of SPSS and SAS.
_DATE_FORMAT = re.compile(
    r"%-?(?:t[cCdwmqhb]|d)|[AEJS]?DATE|WEEKDATE|D?TIME|YMDHMS|MMDDYY|DDMMYY|YYMMDD|MDYAMPM|HHMM"
    r"|TOD|(?:[EB]|IS)8601|MONYY|MOYR|QYR|WKYR"
)
_STATA_PERIODS = {"%tm": "months", "%tq": "quarters"}


def read_statistical(file: IO[bytes], ending: str, request: Request) -> RawTable:
    if request.encoding is None or ending == ".por":
        try:
            return _read(file, ending, request, None)
        except (UnicodeDecodeError, pyreadstat.ReadstatError):
            if ending == ".por":
                raise
    # Stata 14 and later write UTF-8, but keep the bytes of labels that came from older files.
    file.seek(0)
    modern = re.search(rb"<release>(?:11[89]|12\d)<", file.read(40)) is not None
    return _read(file, ending, request, decoding.Redecoder(request.encoding, utf8_first=modern))


def _read(
    file: IO[bytes], ending: str, request: Request, decoder: decoding.Redecoder | None
) -> RawTable:
    """With a `decoder`, ReadStat hands over bytes, as Latin-1: it knows few names of encodings."""

    def read(**options: Any) -> tuple[pd.DataFrame, Any]:
        file.seek(0)
        return _READERS[ending](file, **options, **{"encoding": "ISO-8859-1"} if decoder else {})

    def text(value: Any) -> Any:
        if decoder and isinstance(value, str) and max(value, default="") <= "\xff":
            return decoder(value.encode("latin-1"))
        return value

    declares = {"user_missing": True} if ending in (".sav", ".zsav") else {}
    meta = read(metadataonly=True, disable_datetime_conversion=True, **declares)[1]
    stored = meta.column_names
    names = [text(name) for name in stored]
    positions = request.positions(names)
    wanted = [stored[position] for position in positions] or stored[:1]
    require_columns(len(stored))
    allowance, count = request.allowance, meta.number_rows
    if ending in (".sav", ".zsav"):
        allowance.require(_unzipped_size(file), limits.EXPANDED_BYTES, "bytes once it is expanded")
    if not count or count < 0:
        # The header need not say, so one column is read as far as the limit.
        first = {"usecols": stored[:1], "row_limit": allowance.of(limits.ROWS) + 1}
        count = len(read(**first, disable_datetime_conversion=True)[0])
        allowance.require_rows(count, len(wanted), "rows or more")
    else:
        allowance.require_rows(count, len(wanted))
    if ending == ".dta" and count:
        allowance.require_text(stata_texts.long_text_length(file, positions, len(stored), count))
    frame, found = read(usecols=wanted, disable_datetime_conversion=True)
    rows = pd.RangeIndex(1, len(frame) + 1)
    columns, named = {}, request.named_positions(names)
    guesses = decoder.guesses if decoder else 0
    for position in positions:
        name = stored[position]
        values, storage = frame[name].set_axis(rows), meta.readstat_variable_types[name]
        failures, before = (decoder.failures, decoder.guesses) if decoder else (0, 0)
        if storage == "float" and values.dtype == np.float64:
            values = values.astype(np.float32)
        elif storage == "string" and decoder:
            values = values.map({value: text(value) for value in values.dropna().unique()})
        labels = found.variable_value_labels.get(name, {})
        column = RawColumn(
            values,
            {text(code): text(label) for code, label in labels.items()},
            [(each["lo"], each["hi"]) for each in meta.missing_ranges.get(name, ())],
        )
        if decoder and decoder.failures > failures:
            where = f"column '{names[position]}'"
            column = replace(column, fault=decoding.undecodable(where, request.encoding))
        if storage != "string" and _DATE_FORMAT.match(
            form := meta.original_variable_types[name] or ""
        ):
            column = replace(
                column, counts_time=_STATA_PERIODS.get(form.replace("-", "")[:3], "times")
            )
            # One date past the year 9999 would stop the reading of every column.
            with suppress(OverflowError, ValueError):
                dates = (read(usecols=[name])[0] if position in named else frame)[name].set_axis(
                    rows
                )
                column = column if dates.equals(frame[name].set_axis(rows)) else RawColumn(dates)
        label = text(meta.column_names_to_labels.get(name) or "")
        columns[position] = replace(column, variable_label=label)
        # A guess in a column that is only sketched changes no result.
        guesses += decoder.guesses - before if decoder and position in named else 0
    notices = (decoding.guessed("its names and labels"),) if guesses else ()
    return RawTable(names, columns, rows, notices=notices)


def _unzipped_size(file: IO[bytes]) -> int:
    """A .zsav file ends with a list of its blocks. Blanks aside, its text fits in their sum."""
    file.seek(0)
    if (head := file.read(68))[:4] != b"$FL3":
        return 0
    order, end = "<" if head[64] else ">", file.seek(0, 2)
    total = 0
    for count, at in enumerate(range(end - 24, 0, -24)):
        file.seek(at)
        _, zero, size, blocks = struct.unpack(f"{order}qqII", file.read(24))
        if zero == 0:  # The list's own heading, where a block has its place in the file.
            return total if blocks == count else 0
        total += size
    return 0
