"""The files of the cross-fitted models: one for each fold and batch of repeats."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from spillover.base.arrays import Ints
from spillover.data.sample.folds import Split
from spillover.exposures.catalogue import make_exposures
from spillover.nuisance.fitted import Fitted, HeldOut, assemble
from spillover.workflow.plan.stage import batch_range
from spillover.workflow.store.artifacts import (
    read_chunk,
    read_features,
    read_sample,
    read_table,
    write_chunks,
    write_table,
)


def write_fits(
    snakemake: Any, settings: SimpleNamespace, predict: Callable[..., HeldOut], flat: bool = False
) -> None:
    """Call `predict` on the job's fold of each repeat. `flat` means at every exposure."""
    exposures = make_exposures(read_sample(snakemake.input.units), settings.exposure)
    exposures.check_size(modelled=flat)
    covariates = read_features(snakemake.input.features, exposures.sample).to_numpy()
    starts = exposures.starts if flat else np.arange(len(exposures.sample))
    fold, learners = int(snakemake.wildcards.fold), []

    def blocks() -> Iterator[tuple[int, dict[str, np.ndarray]]]:
        for repeat, rows in read_table(snakemake.input.folds).groupby("repeat"):
            split = Split(rows["fold"].to_numpy() == fold, repeat, fold, settings.seed)
            held = predict(exposures, covariates, split, settings.fitting)
            learners.append(held.learners)
            unit = np.searchsorted(starts, held.places, side="right") - 1
            pattern = (held.places - starts[unit]).astype(np.int16)
            print(f"repeat {repeat}: {len(unit):,} predictions")
            yield repeat, {"unit": unit.astype(np.int32), "pattern": pattern, **held.columns}

    write_chunks(snakemake.output.predictions, "repeat", blocks())
    write_table(snakemake.output.learners, pd.concat(learners))


def read_fit(paths: Sequence[str], repeat: int, starts: Ints, total: int) -> Fitted:
    """One repeat, from its folds' files."""
    blocks = (read_chunk(path, repeat) for path in paths if repeat in batch_range(Path(path).stem))
    return assemble(total, ((starts[b.pop("unit")] + b.pop("pattern"), b) for b in blocks))


def read_learners(paths: Sequence[str], repeats: int) -> pd.DataFrame:
    if not paths:
        return pd.DataFrame()
    learners = pd.concat(map(read_table, paths), ignore_index=True)
    return learners[learners["repeat"] < repeats]
