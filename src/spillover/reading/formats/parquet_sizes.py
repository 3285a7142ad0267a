"""Measuring a Parquet file's columns, where a few bytes can stand for millions of values."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from spillover.base import limits
from spillover.reading.allowance import Allowance

_BATCH_BYTES = 2**27


def require_within(
    file: IO[bytes], stored: pq.ParquetFile, wanted: Sequence[str], allowance: Allowance
) -> set[str]:
    """Returns the columns of lists or records that are too large to be turned into text."""
    groups = [stored.metadata.row_group(at) for at in range(stored.num_row_groups)]
    rows = max(stored.metadata.num_rows, sum(group.num_rows for group in groups))
    allowance.require_rows(rows, len(wanted))
    # A column of records is stored as one leaf for each field.
    paths, leaves = stored.reader.column_paths, defaultdict(list)
    for leaf, path in enumerate(paths):
        leaves[path[0]].append(leaf)
    counts = {
        name: sum(group.column(leaf).num_values for leaf in leaves[name] for group in groups)
        for name in wanted
    }
    allowance.require(sum(counts.values()), limits.VALUES, "values in the columns to be read")
    left_out, room = set(), allowance.of(limits.NESTED_VALUES)
    for name in wanted:
        if any(len(paths[leaf]) > 1 for leaf in leaves[name]):
            if counts[name] > room:
                left_out.add(name)
            else:
                room -= counts[name]
    read = [leaf for name in wanted if name not in left_out for leaf in leaves[name]]
    length = 0
    for more in _text_lengths(file, stored, read, allowance):
        length += more
        allowance.require_text(length, "the columns to be read, at least")
    return left_out


def _text_lengths(
    file: IO[bytes], stored: pq.ParquetFile, leaves: Sequence[int], allowance: Allowance
) -> Iterator[int]:
    """A piece at a time, so that the caller can stop before the next is expanded."""
    texts = [leaf for leaf in leaves if stored.schema.column(leaf).physical_type == "BYTE_ARRAY"]
    coded = pq.ParquetFile(file, metadata=stored.metadata, read_dictionary=texts, pre_buffer=False)
    for group in range(stored.num_row_groups):
        for leaf in leaves:
            chunk = stored.metadata.row_group(group).column(leaf)
            if chunk.physical_type == "FIXED_LEN_BYTE_ARRAY":
                yield chunk.num_values * stored.schema.column(leaf).length
            elif chunk.physical_type != "BYTE_ARRAY":
                continue
            elif chunk.total_uncompressed_size > allowance.of(limits.TEXT_LENGTH):
                yield chunk.total_uncompressed_size
            elif any(encoding.startswith("DELTA") for encoding in chunk.encodings):
                # Each value may repeat the last, but none is longer than the chunk that holds it.
                step = max(1, _BATCH_BYTES // max(1, chunk.total_uncompressed_size))
                for batch in stored.reader.iter_batches(step, [group], [leaf], use_threads=False):
                    yield _length(batch.column(0))
            elif any("DICTIONARY" in encoding for encoding in chunk.encodings):
                column = coded.reader.read_row_group(group, [leaf], use_threads=False).column(0)
                yield sum(map(_length, column.chunks))
            else:
                yield chunk.total_uncompressed_size


def _length(values: Any) -> int:
    if isinstance(values, pa.ExtensionArray):
        return _length(values.storage)
    if pa.types.is_dictionary(values.type):
        return pc.sum(pc.binary_length(values.dictionary).take(values.indices)).as_py() or 0
    if pa.types.is_struct(values.type):
        return sum(map(_length, values.flatten()))
    if pa.types.is_nested(values.type):
        return _length(values.values)
    return values.nbytes
