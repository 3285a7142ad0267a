"""Lee's bounds, where those with the lowest outcomes are lost unless treatment keeps them.

The effect is the same for everyone, and lies at the edge of the bounds: the hardest case.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from spillover.pipeline.fit import fit_tasks
from spillover.pipeline.prepare import prepare_tasks
from spillover.results.attrition import attrition_bounds
from spillover.simulation.harness.experiment import Experiment, Row
from spillover.study.load import parse_study

_OWN, _PEERS = 0.4, 0.4


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    kind, count = scenario.split(",")
    cluster = np.repeat(np.arange(int(count)), 4 if kind == "households" else 20)
    arm, place = cluster % 2, np.arange(len(cluster)) % 20
    treated = {
        "saturations": place < 5 + 10 * arm,
        "households": generator.random(len(cluster)) < 0.5,
    }.get(kind, arm == 1)
    untreated = generator.normal(0, 0.3, int(count))[cluster] + generator.normal(size=len(cluster))
    gain = _OWN * treated + _PEERS * arm * (kind != "households")
    kept = untreated > -0.5 - (0 if kind == "even loss" else gain)
    frame = pd.DataFrame(
        {"cluster": cluster, "pair": cluster // 2, "arm": arm, "treated": 1 * treated}
    )
    settings: dict[str, Any] = {
        "data": {"cluster": "cluster", "treatment": "treated", "outcome": "outcome"},
        "design": {"kind": "arms", "column": "arm", "strata": ["pair"] if kind == "pairs" else []},
        "estimators": "hajek",
        "sensitivity": {"attrition": True},
    }
    truths = (
        {"direct": _OWN, "indirect": _PEERS} if kind == "saturations" else {"total": _OWN + _PEERS}
    )
    if kind == "households":
        settings |= {"design": {"kind": "bernoulli", "probability": 0.5}, "policy": {"alpha": 0.5}}
        truths = {"direct": _OWN}
    task = prepare_tasks(
        frame.assign(outcome=np.where(kept, untreated + gain, np.nan)), parse_study(settings)
    )[-1]
    table = attrition_bounds(
        {None: (task.estimand, fit_tasks([task])[0])}, 0.95, int(generator.integers(2**31))
    )[None]
    for effect, truth in truths.items():
        row = table[table["effect"] == effect].iloc[-1]
        yield {
            **{
                "scenario": scenario,
                "estimator": "Lee",
                "effect": effect,
                "alpha": 1.0,
                "truth": truth,
            },
            **{
                "estimate": row["bound_high"],
                "std_error": np.nan,
                "width": row["conf_high"] - row["conf_low"],
            },
            "covered": row["conf_low"] <= truth <= row["conf_high"],
        }


EXPERIMENT = Experiment(replicate)
