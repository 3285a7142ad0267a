"""The files of the cross-fitted models: one for each fold and batch of repeats."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spillover.base.arrays import Ints
from spillover.data.sample.folds import Split
from spillover.nuisance.fitted import Fitted, assemble
from spillover.pipeline.stages import Stage
from spillover.workflow.plan.stage import batch_range
from spillover.workflow.store.artifacts import (
    read_chunk,
    read_table,
    write_chunks,
    write_table,
)


def write_fits(stage: Stage, given: dict[str, Any], fold: int, path: str, of_learners: str) -> None:
    """Runs a stage on one fold of each repeat in `given`. An outcome is predicted at every
    exposure."""
    exposures, learners = given["exposures"], []
    starts = exposures.starts if stage.of_outcome else np.arange(len(exposures.sample))

    def chunks() -> Iterator[tuple[int, dict[str, np.ndarray]]]:
        for repeat, rows in given["split"].groupby("repeat"):
            split = Split(rows["fold"].to_numpy() == fold, repeat, fold, given["seed"])
            held = stage(given | {"split": split})
            learners.append(held.learners)
            unit = np.searchsorted(starts, held.places, side="right") - 1
            pattern = (held.places - starts[unit]).astype(np.int16)
            print(f"repeat {repeat}: {len(unit):,} predictions")
            yield repeat, {"unit": unit.astype(np.int32), "pattern": pattern, **held.columns}

    write_chunks(path, "repeat", chunks())
    write_table(of_learners, pd.concat(learners))


def read_fit(paths: Sequence[str], repeat: int, starts: Ints, total: int) -> Fitted:
    """One repeat, from its folds' files."""
    chunks = (read_chunk(path, repeat) for path in paths if repeat in batch_range(Path(path).stem))
    return assemble(total, ((starts[b.pop("unit")] + b.pop("pattern"), b) for b in chunks))


def read_learners(paths: Sequence[str], repeats: int) -> pd.DataFrame:
    if not paths:
        return pd.DataFrame()
    learners = pd.concat(map(read_table, paths), ignore_index=True)
    return learners[learners["repeat"] < repeats]
