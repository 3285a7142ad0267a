"""Beside pyfixest: `regression` on a million rows in 2,000 blocks, and randomisation tests."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import spillover
from benchmarks.common import Measure, Skip, in_turns, reference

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


def against_ritest() -> Iterator[Measure]:
    """Refitting is timed on fewer draws, and for one of the six arms that we test."""
    try:
        from pyfixest import feols
    except ImportError:
        raise Skip("pyfixest is not installed") from None
    frame = pd.read_csv(reference("trials/washb.csv")).query("round > 0").dropna(subset="diarrhoea")
    ours = partial(
        spillover.estimate,
        frame,
        cluster="cluster",
        outcome="diarrhoea",
        design={"kind": "arms", "column": "arm", "strata": "block"},
        estimators="hajek",
        inference={"randomisation": 10_000},
    )
    two = frame[frame["arm"].isin(["Control", "Sanitation"])]
    fit = feols(
        "diarrhoea ~ treated | block",
        two.assign(treated=1.0 * (two["arm"] != "Control")),
        vcov={"CRV1": "cluster"},
    )
    peer = partial(fit.ritest, "treated", "cluster", 100, "randomization-t")
    own, refitted = in_turns(ours, peer, rounds=2)
    yield Measure("10,000 draws on WASH Benefits, over ritest", own, 100 * refitted, 0.1)
