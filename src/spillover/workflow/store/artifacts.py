"""The Parquet and JSON files that pass between stages."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.sparse import csr_array

from spillover.base.arrays import Floats
from spillover.base.errors import Notice
from spillover.base.files import atomic, read_json, write_json
from spillover.data.sample.units import Sample
from spillover.distributions.catalogue import DISTRIBUTIONS
from spillover.distributions.interface import AssignmentDistribution
from spillover.nuisance.fitted import PARAMETER_COLUMNS, Fitted, ModelFit, Scores

pa.set_cpu_count(1)
# Arrow's own pool keeps what it has freed, which NumPy then cannot use.
pa.set_memory_pool(pa.system_memory_pool())


def _write(path: str, table: pa.Table) -> None:
    with atomic(path) as scratch, scratch.open("wb") as sink:
        pq.write_table(table, sink)


def _read(path: str) -> pa.Table:
    with Path(path).open("rb") as source:
        return pq.ParquetFile(source).read(use_threads=False)


def write_table(path: str, table: pd.DataFrame) -> None:
    _write(path, pa.Table.from_pandas(table, preserve_index=False, nthreads=1))


def read_table(path: str) -> pd.DataFrame:
    return _read(path).to_pandas(use_threads=False)


def read_features(path: str, sample: Sample) -> pd.DataFrame:
    """A table with no column is stored with no rows either."""
    table = read_table(path)
    return table if table.shape[1] else pd.DataFrame(index=range(len(sample)))


def write_sample(path: str, sample: Sample) -> None:
    """Any `links` are a column of lists: the places of each unit's peers. So are `distances`."""
    table = pa.Table.from_pandas(sample.units, preserve_index=False, nthreads=1)
    if (links := sample.links) is not None:
        for name, values in (("links", links.indices), ("distances", sample.distances)):
            if values is not None:
                lists = pa.LargeListArray.from_arrays(links.indptr.astype(np.int64), values)
                table = table.append_column(name, lists)
    _write(path, table)


def read_sample(path: str) -> Sample:
    table, links, distances = _read(path), None, None
    if "distances" in table.column_names:
        distances = np.array(table["distances"].combine_chunks().values)
        table = table.drop_columns("distances")
    if "links" in table.column_names:
        lists, table = table["links"].combine_chunks(), table.drop_columns("links")
        peers, bounds = (np.array(each, dtype=np.int32) for each in (lists.values, lists.offsets))
        links = csr_array((np.ones(len(peers)), peers, bounds), (len(lists),) * 2)
    return Sample(table.to_pandas(use_threads=False), links, distances)


def read_notices(path: str) -> list[Notice]:
    return [Notice(*pair) for pair in read_json(path)["warnings"]]


def write_notices(path: str, notices: Sequence[Notice], **more: Any) -> None:
    write_json(path, {"warnings": [(*each[:2], bool(each.is_note)) for each in notices], **more})


def write_chunks(path: str, key: str, chunks: Iterable[tuple[int, dict[str, np.ndarray]]]) -> None:
    """One long table, written a chunk at a time so that only one is ever in memory."""
    with atomic(path) as scratch, scratch.open("wb") as sink:
        writer = None
        for number, columns in chunks:
            table = pa.table(
                {key: np.full(len(next(iter(columns.values()))), number, np.int32), **columns}
            )
            writer = writer or pq.ParquetWriter(
                sink, table.schema, use_dictionary=[key], compression="zstd"
            )
            writer.write_table(table)
        assert writer is not None
        writer.close()


def read_chunk(path: str, number: int) -> dict[str, np.ndarray]:
    with Path(path).open("rb") as source:
        file = pq.ParquetFile(source)
        groups = range(file.num_row_groups)
        wanted = [
            g for g in groups if file.metadata.row_group(g).column(0).statistics.min == number
        ]
        table = file.read_row_groups(wanted, file.schema_arrow.names[1:], use_threads=False)
    return {name: table[name].to_numpy() for name in table.column_names}


def write_model(output: Any, fit: ModelFit) -> None:
    """In `output`, derivative 0 is the model's output and k its derivative in parameter k."""
    scores = fit.fitted.scores if fit.fitted else None

    def chunks() -> Iterable[tuple[int, dict[str, np.ndarray]]]:
        yield 0, {"value": fit.fitted.values if fit.fitted else np.empty(0)}
        for index in range(scores.count if scores else 0):
            assert scores is not None
            yield index + 1, {"value": scores.gradient(index)}

    write_chunks(output["output"], "derivative", chunks())
    influence = pd.DataFrame(scores.influence if scores else None).rename(
        columns=lambda k: f"influence_{k + 1}"
    )
    write_table(output["clusters"], influence)
    support = {} if fit.support is None else _flag_columns(fit.support)
    write_table(output["support"], pd.DataFrame(support))
    write_table(output["parameters"], pd.DataFrame(fit.parameters, columns=PARAMETER_COLUMNS))
    write_table(output["checks"], fit.checks)
    write_notices(
        output["notes"],
        fit.notices,
        fitted=bool(fit.fitted),
        per_type=bool(scores and scores.per_type),
        distribution=_write_distribution(
            output["distribution"], fit.fitted.distribution if fit.fitted else None
        ),
    )


def _write_distribution(
    path: str, distribution: AssignmentDistribution | None
) -> dict[str, Any] | None:
    """The file has the distribution's arrays, with `name:k` for column k. The rest is returned."""
    fields = distribution.fields() if distribution else {}
    columns: dict[str, np.ndarray] = {}
    for name in [name for name, value in fields.items() if isinstance(value, np.ndarray)]:
        value = fields.pop(name)
        columns |= (
            {f"{name}:{k}": v for k, v in enumerate(value.T)} if value.ndim > 1 else {name: value}
        )
    write_table(path, pd.DataFrame(columns))
    return {"kind": type(distribution).__name__, **fields} if distribution else None


def _read_distribution(path: str, fields: dict[str, Any] | None) -> AssignmentDistribution | None:
    if fields is None:
        return None
    table, distribution = read_table(path), DISTRIBUTIONS[fields.pop("kind")]
    for name in {column.partition(":")[0] for column in table}:
        fields[name] = (
            table[name] if name in table else table.filter(regex=f"^{name}:")
        ).to_numpy()
    return distribution(**fields)


def _flag_columns(support: np.ndarray) -> dict[str, np.ndarray]:
    return {f"own_{a}_with_{k}": support[:, a, k] for a, k in np.ndindex(support.shape[1:])}


def read_model(paths: Iterable[str]) -> ModelFit:
    files = {Path(path).stem: path for path in paths}
    notes, clusters = read_json(files["notes"]), read_table(files["clusters"])

    def values(derivative: int) -> Floats:
        return read_chunk(files["output"], derivative)["value"]

    support = read_table(files["support"]).to_numpy(bool)
    influence = np.ascontiguousarray(clusters.filter(like="influence_").to_numpy(float))
    scores = Scores(lambda index: values(index + 1), influence, notes["per_type"])
    distribution = _read_distribution(files["distribution"], notes["distribution"])
    return ModelFit(
        Fitted(values(0), scores if scores.count else None, distribution)
        if notes["fitted"]
        else None,
        support.reshape(len(support), 2, -1) if support.size else None,
        list(read_table(files["parameters"]).itertuples(index=False, name=None)),
        read_table(files["checks"]),
        read_notices(files["notes"]),
    )
