"""A study's columns in a Parquet file, with their labels and all else in its metadata."""

import json
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from spillover.base.files import atomic
from spillover.base.text import TEXT
from spillover.reading.table import Table
from spillover.reading.values.column import Column
from spillover.reading.values.sketch import Sketch

_METADATA = b"spillover"
_ROW, _SKETCH = "row", "sketch {}"


def _field(position: int, name: str) -> str:
    """Two columns of a file may share a name."""
    return f"{position + 1}:{name}"


def save_table(path: str | Path, table: Table) -> None:
    """All but its notices."""
    values = {_field(at, each.name): each.values for at, each in table.columns.items()}
    sketches = {_SKETCH.format(at): each.values for at, each in enumerate(table.sketches)}
    frame = pd.DataFrame({_ROW: table.rows} | {n: v.array for n, v in values.items()} | sketches)
    about = {
        "source": table.source,
        "names": table.names,
        "skipped": table.skipped,
        "faults": list(table.faults.items()),
        "variable_labels": dict(table.variable_labels),
        "columns": [
            (at, each.name, dict(each.labels), each.decimal, each.stored_as, each.is_text)
            for at, each in table.columns.items()
        ],
        "sketches": [(s.name, s.is_numeric, list(s.texts.items())) for s in table.sketches],
    }
    stored = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    metadata = {**stored.schema.metadata, _METADATA: json.dumps(about)}
    with atomic(path) as scratch, scratch.open("wb") as sink:
        pq.write_table(stored.replace_schema_metadata(metadata), sink)


def load_table(path: str | Path, source: str | None = None) -> Table:
    """`source` is the data file's name now, for messages."""
    with Path(path).open("rb") as file:
        stored = pq.ParquetFile(file).read(use_threads=False)
    about = json.loads(stored.schema.metadata[_METADATA])
    frame, source = stored.to_pandas(use_threads=False), source or about["source"]
    rows = pd.Index(frame[_ROW].to_numpy())
    columns = {}
    for at, name, labels, decimal, stored_as, is_text in about["columns"]:
        values = frame[_field(at, name)].set_axis(rows).rename(None)
        values = values.astype(TEXT) if is_text else values
        columns[at] = Column(name, values, source, labels, decimal, stored_as)
    return Table(
        source,
        about["names"],
        rows,
        about["skipped"],
        columns,
        dict(about["faults"]),
        about["variable_labels"],
        sketches=[
            Sketch(name, frame[_SKETCH.format(at)].to_numpy(), is_numeric, dict(texts))
            for at, (name, is_numeric, texts) in enumerate(about["sketches"])
        ],
    )
