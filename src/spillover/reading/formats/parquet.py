"""Parquet files."""

from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from spillover.reading.allowance import require_columns
from spillover.reading.formats import parquet_sizes
from spillover.reading.raw import RawColumn, RawTable, Request

# Long integers would be rounded if a missing value turned their column into floats.
_EXACT = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}


def read_parquet(file: IO[bytes], request: Request) -> RawTable:
    stored = pq.ParquetFile(file, pre_buffer=False)
    names = stored.schema_arrow.names
    require_columns(len(names))
    positions = request.positions(names)
    wanted = list(dict.fromkeys(names[position] for position in positions))
    left_out = parquet_sizes.require_within(file, stored, wanted, request.allowance)
    table = stored.read([name for name in wanted if name not in left_out], use_threads=False)
    rows = pd.RangeIndex(1, stored.metadata.num_rows + 1)
    columns = {}
    for position in positions:
        if names[position] in left_out:
            fault = (
                f"column '{names[position]}' holds lists or records, past the limit for those. It "
                "needs one plain value for each row."
            )
            columns[position] = RawColumn(pd.Series(index=rows, dtype=float), fault=fault)
            continue
        column = table.column(table.column_names.index(names[position]))
        try:
            columns[position] = RawColumn(column.to_pandas(types_mapper=_EXACT.get).set_axis(rows))
        except (ValueError, OverflowError, pa.ArrowException) as error:
            fault = f"column '{names[position]}' cannot be read ({error}). Correct its values."
            columns[position] = RawColumn(pd.Series(index=rows, dtype=float), fault=fault)
    return RawTable(names, columns, rows)
