"""The Python door: from a DataFrame to a result in one call."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from spillover.base.errors import InputError, StudyWarning
from spillover.data.table.source import Source
from spillover.pipeline.fit import fit_tasks
from spillover.pipeline.prepare import prepare_tasks
from spillover.pipeline.result import Result
from spillover.study.data_file import data_checksum
from spillover.study.load import locate_links, parse_study, read_study_file
from spillover.study.settings import Data


def estimate(
    data: pd.DataFrame | str | Path,
    study: Mapping[str, Any] | str | Path | None = None,
    *,
    cores: int = 1,
    **keys: Any,
) -> Result:
    """Estimate direct and spillover effects.

    `data` is a DataFrame with one row for each unit, or a data file; it takes the place of the
    study's `data.path`. `study` is a study file or a mapping with its keys. Keywords add to it:
    a study's sections (`design={...}`, `policy={...}`, `seed=1`), and the keys of its `data`
    section (`cluster=`, `treatment=`, `outcome=`, `unit_covariates=`, ...).

    Raises `InputError` for bad input, and issues a `StudyWarning` for each of the result's
    warnings. The numbers do not depend on `cores`.
    """
    if not isinstance(data, pd.DataFrame | str | Path):
        raise InputError(f"data must be a pandas DataFrame or a path, not {type(data).__name__}.")
    if not isinstance(cores, int) or cores < 1:
        raise InputError(f"cores must be a whole number of at least 1, not {cores!r}.")
    from_file = isinstance(study, str | Path)
    content = read_study_file(Path(study)) if isinstance(study, str | Path) else dict(study or {})
    # A shallow copy is enough: pandas copies a column before anyone changes it.
    source: Source = (
        data.copy(deep=False) if isinstance(data, pd.DataFrame) else Path(data).resolve()
    )
    columns = {key: keys.pop(key) for key in list(keys) if key in Data.model_fields}
    columns |= {"path": str(source)} if isinstance(source, Path) else {"path": None, "sha256": None}
    for key, value in (keys | {"data": columns}).items():
        content[key] = _merged(content.get(key), value)
    edges = _take_edges(content)
    settings = parse_study(content, str(study) if from_file else "study")
    own_links = from_file and not {"links", "distance"} & set(_section(keys.get("exposure")))
    settings = locate_links(settings, Path(str(study)).parent if own_links else Path())
    if isinstance(source, Path):
        pinned = settings.data.model_copy(update={"sha256": data_checksum(settings.data)})
        settings = settings.model_copy(update={"data": pinned})
    with threadpool_limits(1):
        parts = prepare_tasks(source, settings, edges)
        result = Result(source, settings, parts, fit_tasks(parts, cores))
    for message in result.warnings:
        warnings.warn(message, StudyWarning, stacklevel=2)
    return result


def _merged(old: Any, new: Any) -> Any:
    """A keyword changes single keys of a section, unless it names another kind altogether."""
    if isinstance(old, Mapping) and isinstance(new, Mapping) and "kind" not in new:
        return {**old, **new}
    return new


def _section(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def _take_edges(content: dict[str, Any]) -> pd.DataFrame | None:
    """An edge list or a table of distances may be a DataFrame, which is no setting."""
    for key in ("links", "distance"):
        keys = _section(_section(content.get("exposure")).get(key))
        if isinstance(edges := keys.get("path"), pd.DataFrame):
            content["exposure"] = {**content["exposure"], key: {**keys, "path": None}}
            return edges
    return None
