"""Unequal sampling, and loss that follows a covariate and treatment."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import expit

from spillover.simulation.harness.experiment import Experiment, Row, analyse
from spillover.simulation.trials import blocked_attrition

RATES = 0.25, 0.75
# Half of the population's clusters are rural, where effects are larger; a quarter of the sample's.
_RURAL_SAMPLED = 0.25
TRUTHS = {"direct": 1.5, "indirect": 0.5 * 1.5}


def generate(scenario: str, generator: np.random.Generator) -> pd.DataFrame:
    count, size = (80, 12) if scenario == "trial" else (500, 3)
    cluster, total = np.repeat(np.arange(count), size), count * size
    rural, x = 1 * (generator.random(count) < _RURAL_SAMPLED)[cluster], generator.normal(size=total)
    share = np.array(RATES)[cluster % 2]
    treated = 1 * (np.arange(total) % size < share * size)
    if scenario != "trial":
        treated = generator.integers(2, size=total)
        share = (np.bincount(cluster, treated)[cluster] - treated) / (size - 1)
    outcome = (treated + share) * (1 + rural) + x + generator.normal(0, 0.4, count)[cluster]
    outcome += generator.normal(size=total)
    known = generator.random(total) < expit(1.3 + x * (treated - 0.2) - 0.3 * treated)
    columns = {"cluster": cluster, "arm": cluster % 2, "treated": treated, "x": x, "rural": rural}
    weight = np.where(rural, 1 / _RURAL_SAMPLED, 1 / (1 - _RURAL_SAMPLED))
    return pd.DataFrame(columns).assign(weight=weight, outcome=np.where(known, outcome, np.nan))


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    if "," in scenario:
        yield from blocked_attrition.replicate(scenario, generator)
        return
    frame, trial = generate(scenario, generator), scenario == "trial"
    data = {"cluster": "cluster", "treatment": "treated", "outcome": "outcome", "weights": "weight"}
    settings: dict = {
        "data": data | {"unit_covariates": "x", "cluster_covariates": "rural"},
        "design": {"kind": "arms", "column": "arm"},
        "estimators": ["hajek", "crossfit"],
        "crossfit": {"repeats": 1},
        "seed": int(generator.integers(2**31)),
    }
    if not trial:
        settings["design"] = {"kind": "bernoulli", "probability": 0.5}
        settings["policy"] = {"alpha": RATES[1], "reference": RATES[0]}
    truths = {(effect, int(trial)): truth for effect, truth in TRUTHS.items()}
    yield from analyse(frame, settings | {"sample": {"attrition": "model"}}).rows(scenario, truths)
    ignoring = analyse(frame, settings | {"estimators": "hajek"})
    warned = any(notice.code == "attrition" for notice in ignoring.prepared.notices)
    for row in ignoring.rows(scenario, truths):
        yield row | {"estimator": "hajek, ignoring loss", "warned": warned}


EXPERIMENT = Experiment(replicate)
