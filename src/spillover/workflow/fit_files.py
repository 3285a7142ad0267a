"""The files of the cross-fitted models: one for each fold and batch of repeats."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spillover.base.arrays import Ints
from spillover.data.folds import Split
from spillover.seams.fitted import Fitted, HeldOut
from spillover.workflow.artifacts import read_block, read_table, write_blocks, write_table
from spillover.workflow.stages import batch_range


def write_fits(snakemake: Any, seed: int, starts: Ints, fit: Callable[[Split], HeldOut]) -> None:
    """Run `fit` on the job's fold of each repeat. `starts` holds each unit's first place."""
    fold, learners = int(snakemake.wildcards.fold), []

    def blocks() -> Iterator[tuple[int, dict[str, np.ndarray]]]:
        for repeat, rows in read_table(snakemake.input.folds).groupby("repeat"):
            held = fit(Split(rows["fold"].to_numpy() == fold, repeat, fold, seed))
            learners.append(held.learners)
            unit = np.searchsorted(starts, held.places, side="right") - 1
            pattern = (held.places - starts[unit]).astype(np.int16)
            print(f"repeat {repeat}: {len(unit):,} predictions")
            yield repeat, {"unit": unit.astype(np.int32), "pattern": pattern, "value": held.values}

    write_blocks(snakemake.output.predictions, "repeat", blocks())
    write_table(snakemake.output.learners, pd.concat(learners))


def fit_reader(paths: Sequence[str], starts: Ints, total: int) -> Callable[[int], Fitted]:
    """A function that assembles one repeat from its folds' files."""

    def read(repeat: int) -> Fitted:
        values = np.full(total, np.nan)
        for path in paths:
            if repeat in batch_range(Path(path).stem):
                block = read_block(path, repeat)
                values[starts[block["unit"]] + block["pattern"]] = block["value"]
        if np.isnan(values).any():
            raise RuntimeError(f"the stored predictions of repeat {repeat} are incomplete")
        return Fitted(values)

    return read


def read_learners(paths: Sequence[str], repeats: int) -> pd.DataFrame:
    if not paths:
        return pd.DataFrame()
    learners = pd.concat(map(read_table, paths), ignore_index=True)
    return learners[learners["repeat"] < repeats]
