"""The paper's adaptation figure: what allowing for interference costs when there is none."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillover.simulation.harness.experiment import Experiment, Row, analyse

CLUSTERS = 10_000
ALPHAS = np.arange(1, 100) / 100
REFERENCE, EFFECT = 0.9, 3.0


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    rate = float(scenario.removeprefix("p="))
    x = generator.normal(size=(CLUSTERS, 2))
    a = (generator.random((CLUSTERS, 2)) < rate) * 1.0
    y = 1 + EFFECT * a + 2 * x + 0.5 * x[:, ::-1] + generator.normal(size=(CLUSTERS, 2))
    pair = np.repeat(np.arange(CLUSTERS), 2)
    frame = pd.DataFrame({"pair": pair, "a": a.ravel(), "y": y.ravel(), "x": x.ravel()})
    settings = {
        "data": {"cluster": "pair", "treatment": "a", "outcome": "y", "unit_covariates": ["x"]},
        "design": {"kind": "bernoulli", "probability": rate},
        "estimators": ["parametric"],
        "policy": {"alpha": ALPHAS, "reference": REFERENCE},
    }
    truths = {("direct", policy): EFFECT for policy in range(len(ALPHAS))}
    truths |= {("indirect", int(policy)): 0.0 for policy in np.flatnonzero(ALPHAS != REFERENCE)}
    return analyse(frame, settings).rows(scenario, truths)


def finish(summary: pd.DataFrame) -> pd.DataFrame:
    """Variances are per cluster. The bound is that of the average treatment effect."""
    p, alpha = summary["scenario"].str.removeprefix("p=").astype(float), summary["alpha"]
    q, direct = 1 - p, summary["effect"] == "direct"
    of_direct = (
        (1 - alpha) ** 2 / q**2 + (alpha**2 + (1 - alpha) ** 2) / (p * q) + alpha**2 / p**2
    ) / 2
    of_indirect = (alpha - REFERENCE) ** 2 * (1 / q**2 + 1 / (p * q)) / 2
    return summary.assign(
        variance=CLUSTERS * summary["sd"] ** 2,
        variance_mc_error=2 * CLUSTERS * summary["sd"] * summary["sd_mc_error"],
        theoretical_variance=of_direct.where(direct, of_indirect),
        efficiency_bound=(1 / (2 * p * q)).where(direct),
    )


EXPERIMENT = Experiment(replicate, finish)
