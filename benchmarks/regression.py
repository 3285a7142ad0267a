"""`regression` beside pyfixest, on a million rows in 2,000 blocks."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import spillover
from benchmarks.common import Measure, Skip, in_turns

_BLOCKS, _PER_BLOCK, _SIZE = 2000, 10, 50


def _trial() -> pd.DataFrame:
    generator, clusters = np.random.default_rng(0), _BLOCKS * _PER_BLOCK
    cluster = np.repeat(np.arange(clusters), _SIZE)
    x, z, noise = generator.normal(size=(3, len(cluster)))
    block, arm = cluster // _PER_BLOCK, cluster % 2
    levels = generator.normal(size=_BLOCKS)[block] + generator.normal(0, 0.3, clusters)[cluster]
    columns = {"cluster": cluster, "block": block, "arm": arm, "x": x, "z": z}
    return pd.DataFrame(columns).assign(y=0.2 * arm + x + 0.5 * z + levels + noise)


def against_pyfixest() -> Iterator[Measure]:
    try:
        from pyfixest import feols
    except ImportError:
        raise Skip("pyfixest is not installed") from None
    frame = _trial()
    ours = partial(
        spillover.estimate,
        frame,
        cluster="cluster",
        outcome="y",
        unit_covariates=["x", "z"],
        design={"kind": "arms", "column": "arm", "strata": "block"},
        estimand={"average": "person"},
        estimators="regression",
    )
    peer = partial(feols, "y ~ arm * (x + z) | block", frame, vcov={"CRV1": "cluster"})
    yield Measure("a million rows, over feols", *in_turns(ours, peer, rounds=3), 1)
    tracemalloc.start()
    ours()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    dummies = len(frame) * _BLOCKS
    yield Measure(
        "memory, over a byte for each row and block", peak / 1e6, dummies / 1e6, 0.5, "MB"
    )
