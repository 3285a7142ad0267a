"""Confounded villages: weights on the count against weights on the whole vector."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import binom

from spillover.base.arrays import Floats
from spillover.diagnostics.counts import which_peers_notices, which_peers_table
from spillover.distributions.random_intercept_logit import RandomInterceptLogit
from spillover.exposures.treatment_vector import TreatmentVector
from spillover.simulation.harness.experiment import Experiment, Row, analyse

CLUSTERS, ALPHA, REFERENCE = 200, 0.6, 0.4
TRUTHS = {("direct", 0): 1.0, ("indirect", 0): ALPHA - REFERENCE}
_SLOPE, _INTERCEPT_SD = 0.6, 0.5


def generate(sizes: np.ndarray, generator: np.random.Generator) -> pd.DataFrame:
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    x, shared = generator.normal(size=len(cluster)), generator.normal(size=(2, len(sizes)))
    chance = expit(_SLOPE * x + _INTERCEPT_SD * shared[0, cluster])
    treated = 1 * (generator.random(len(x)) < chance)
    share = (np.bincount(cluster, treated)[cluster] - treated) / (sizes[cluster] - 1)
    noise = 0.3 * shared[1, cluster] + generator.normal(size=len(x))
    columns = {"cluster": cluster, "x": x, "treated": treated, "noise": noise}
    return pd.DataFrame(columns).assign(outcome=treated + share + x + x**2 / 2 + noise)


def _oracle(frame: pd.DataFrame, exposures: TreatmentVector) -> dict[str, float]:
    """The estimator with both true models, whose error is that of its weighted noise."""
    distribution = RandomInterceptLogit(
        _SLOPE * frame["x"].to_numpy(), np.full(len(frame), _INTERCEPT_SD)
    )
    chance = np.exp(exposures.log_count_propensity(distribution, np.arange(len(frame))))

    def error(own: int, alpha: float) -> Floats:
        weight = binom.pmf(exposures.treated_peers, exposures.peers, alpha) / chance
        values = (frame["treated"] == own) * weight * frame["noise"]
        return values.groupby(frame["cluster"]).mean().mean()

    errors = error(1, ALPHA) - error(0, ALPHA), error(0, ALPHA) - error(0, REFERENCE)
    return {
        key[0]: float(truth + e) for (key, truth), e in zip(TRUTHS.items(), errors, strict=True)
    }


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    design, _, size = scenario.partition(",")
    sizes = np.full(CLUSTERS, int(size)) if size else generator.integers(30, 121, CLUSTERS)
    frame, fitted = generate(sizes, generator), design == "fitted"
    columns = {"cluster": "cluster", "treatment": "treated", "outcome": "outcome"}
    settings = {
        "data": columns | {"unit_covariates": "x"},
        "design": {"kind": "mixed_logistic" if fitted else "super_learner"},
        # The linear model leaves out x².
        "estimators": ["hajek", "parametric"] if fitted else ["crossfit"],
        "policy": {"alpha": ALPHA, "reference": REFERENCE},
        "crossfit": {"repeats": 1},
        "seed": int(generator.integers(2**31)),
    }
    oracle = None
    for weights in ("count", "vector")[: 1 + fitted]:
        analysis = analyse(frame, settings | {"exposure": {"weights": weights}})
        exposures = analysis.prepared.estimand.exposures
        assert isinstance(exposures, TreatmentVector)
        oracle, more = oracle or _oracle(frame, exposures), {}
        if weights == "count":
            inputs = next(analysis.models.inputs(analysis.effects.lead, exposures))
            more["rejection"] = any(which_peers_notices(which_peers_table(exposures, inputs)))
        for row in analysis.rows(scenario, TRUTHS):
            name = f"{row['estimator']}, {weights}"
            yield row | more | {"estimator": name, "oracle": oracle[row["effect"]]}


def finish(summary: pd.DataFrame) -> pd.DataFrame:
    excess, error = summary.pop("excess_variance"), summary.pop("excess_variance_mc_error")
    oracle = summary["sd"] ** 2 - excess
    return summary.assign(
        variance_against_oracle=1 + excess / oracle, variance_against_oracle_mc_error=error / oracle
    )


EXPERIMENT = Experiment(replicate, finish)
