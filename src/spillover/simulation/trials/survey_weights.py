"""One population of villages under four sampling plans: is the average over villages the same?"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillover.simulation.harness.experiment import Experiment, Row, in_full

_CLUSTERS = 60
# Half of the villages are large. Half of each village's people are poor, and gain more.
_SIZES, _GAINS, _IF_POOR = np.array([40, 200]), np.array([0.2, 1.0]), 0.4
_TRUTH = _GAINS.mean() + _IF_POOR / 2


def generate(plan: str, generator: np.random.Generator) -> pd.DataFrame:
    """Villages are drawn `equal`ly or `by size`, and then a `fraction` or a `number` of people.

    The poor are drawn at three times the others' rate. Each weight is one over a chance.
    """
    villages, people = plan.split(",")
    chances = _SIZES / _SIZES.sum() if villages == "by size" else np.full(2, 0.5)
    large = generator.choice(2, _CLUSTERS, p=chances)
    sizes = _SIZES[large] // 5 if people == "fraction" else np.full(_CLUSTERS, 20)
    cluster = np.repeat(np.arange(_CLUSTERS), sizes)
    poor, arm = np.arange(len(cluster)) % 4 > 0, cluster % 2
    within = _SIZES[large][cluster] / 2 / (sizes[cluster] * np.where(poor, 0.75, 0.25))
    outcome = arm * (_GAINS[large][cluster] + _IF_POOR * poor) + generator.normal(size=len(arm))
    outcome += generator.normal(0, 0.3, _CLUSTERS)[cluster]
    of_village = 1 / chances[large][cluster]
    columns = {"cluster": cluster, "arm": arm, "outcome": outcome}
    return pd.DataFrame(columns).assign(of_village=of_village, weight=within * of_village)


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    frame = generate(scenario, generator)
    data = {"cluster": "cluster", "outcome": "outcome", "weights": "weight"}
    for name, more in (("hajek", {"cluster_weights": "of_village"}), ("hajek, one weight", {})):
        settings = {
            "data": data | more,
            "design": {"kind": "arms", "column": "arm"},
            "estimators": "hajek",
            "inference": {"draws": 100},
        }
        result = in_full(frame, settings)
        found = result.tidy().query("effect == 'total'").iloc[0]
        yield {
            **{"scenario": scenario, "estimator": name, "effect": "total", "alpha": 1.0},
            **{key: found[key] for key in ("estimate", "std_error", "df")},
            "truth": _TRUTH,
            "warned": bool(result.warnings),
        }


EXPERIMENT = Experiment(replicate)
