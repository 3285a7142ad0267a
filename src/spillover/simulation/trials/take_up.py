"""Do Fieller's intervals keep their level when an offer hardly changes take-up?"""

from collections.abc import Iterator

import numpy as np

from spillover.simulation.harness.experiment import Experiment, Row, in_full
from spillover.simulation.trials.few_clusters import RATES, Trial

# How much an offer raises the chance of taking up; the arm's higher rate adds half as much.
COMPLIERS = {"weak": 0.04, "moderate": 0.15, "strong": 0.45}
TRUTH = 2.0


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    """Only one's own take-up matters, so every complier effect is the same."""
    frame = Trial("useless").generate(20, generator)
    reluctance = generator.random(len(frame))
    took_up = reluctance < 0.2 + COMPLIERS[scenario] * (frame["treated"] + frame["arm"] / 2)
    shared = generator.normal(0, 0.3, 40)[frame["cluster"]]
    # The keen would do better anyway, which is what misleads a normal interval.
    outcome = TRUTH * took_up - 4 * reluctance + shared + generator.normal(0, 0.5, len(frame))
    settings = {
        "data": {"cluster": "cluster", "treatment": "treated", "outcome": "y", "take_up": "d"},
        "design": {"kind": "arms", "column": "arm"},
        "estimators": "hajek",
        "inference": {"draws": 100},
    }
    table = in_full(frame.assign(y=outcome, d=1 * took_up), settings).tidy()
    wanted = table["effect"].isin(["complier_direct", "complier_indirect"]) & (table["arm"] == "1")
    for row in table[wanted].to_dict("records"):
        yield {key: row[key] for key in ("estimator", "effect", "estimate", "std_error")} | {
            "scenario": scenario,
            "alpha": RATES[1],
            "truth": TRUTH,
            "covered": row["conf_low"] <= TRUTH <= row["conf_high"],
            "unbounded": np.isinf(row["conf_high"]),
        }


EXPERIMENT = Experiment(replicate)
