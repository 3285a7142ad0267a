"""Ten correlated outcomes that treatment does not touch: how often is any called significant?"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillover.simulation.harness.experiment import Experiment, Row, in_full
from spillover.simulation.trials.few_clusters import RATES, Trial

NAMES = [f"y{number}" for number in range(10)]
_CORRELATION = 0.6


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    settings: dict = {"design": {"kind": "arms", "column": "arm"}}
    if scenario == "trial":
        frame, alpha = Trial().generate(10, generator), RATES[1]
    else:
        frame, alpha = pd.DataFrame({"cluster": np.repeat(np.arange(300), 3)}), 0.7
        frame["treated"] = generator.integers(2, size=len(frame))
        policy = {"alpha": alpha, "reference": 0.3}
        settings = {"design": {"kind": "bernoulli", "probability": 0.5}, "policy": policy}
    cluster = frame["cluster"].to_numpy()

    def noise() -> np.ndarray:
        return generator.normal(0, 0.5, cluster.max() + 1)[cluster] + generator.normal(
            size=len(frame)
        )

    shared = np.sqrt(_CORRELATION) * noise()
    outcomes = {name: shared + np.sqrt(1 - _CORRELATION) * noise() for name in NAMES}
    # Three are yes or no, and two of the others are often missing.
    outcomes |= {name: 1.0 * (outcomes[name] > 0) for name in NAMES[1:4]}
    gaps = generator.random(len(frame)) < 0.25
    outcomes |= {name: np.where(gaps, np.nan, outcomes[name]) for name in NAMES[-2:]}
    data = {"cluster": "cluster", "treatment": "treated", "outcome": NAMES}
    settings |= {"data": data, "estimators": "hajek", "seed": int(generator.integers(2**31))}
    table = in_full(frame.assign(**outcomes), settings).tidy()
    table = table[(table["population"] == "all") & (table.get("arm", "1") == "1")]
    for effect in ("direct", "indirect", "overall"):
        rows = table[table["effect"] == effect]
        names = {"scenario": scenario, "alpha": alpha, "truth": 0.0}
        rejection = rows["p_value_adjusted"].min() <= 0.05
        first = rows.iloc[0].filter(["estimator", "effect", "estimate", "std_error", "df"])
        yield names | first.to_dict() | {"rejection": rejection}


EXPERIMENT = Experiment(replicate)
