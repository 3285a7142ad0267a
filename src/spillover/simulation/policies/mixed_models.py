"""Park and Kang's supplementary Table 1: the parametric estimator under wrong models and types."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from spillover.base.errors import InputError
from spillover.data.sample.selection import select_sample
from spillover.data.sample.targets import read_targets
from spillover.data.sample.types import assign_types
from spillover.designs.catalogue import apply_design
from spillover.estimators.estimand import Estimand
from spillover.estimators.formula import Inputs
from spillover.exposures.treatment_vector import TreatmentVector
from spillover.inference.estimation import estimate_effects
from spillover.nuisance.fitted import ModelFit
from spillover.outcomes.parametric import fit_parametric
from spillover.pipeline.prepare import open_records
from spillover.simulation.harness.experiment import Experiment, Row, refused
from spillover.study.designs import Logistic
from spillover.study.load import parse_study
from spillover.study.sample_settings import sample_settings
from spillover.study.settings import Exposure, Parametric, Types

CLUSTERS = 2000
SIZES, SHARES = np.array([3, 4]), np.array([0.75, 0.25])
# Columns: 1, W1, W2, and the peers' sums of W1 and W2.
TREATMENT = np.array([[-1.25, 2, 0.3, 0.2, 0.1], [-1, 1.25, 0.2, 0.15, 0.1]])
# Columns: 1, A, S, A·C, S·C, C, W1, W2, and the peers' sums of W1 and W2.
OUTCOME = np.array(
    [
        [2, 3, 0.8, 1, 0.5, 0.8, -1, 0.5, -0.3, 0.15],
        [1, 2, 0.4, 0.5, 0.3, 0.6, -0.8, 0.4, -0.2, 0.1],
    ]
)
ALPHAS, REFERENCE = {"direct": 0.4, "indirect": 0.8}, 0.2
# C has mean zero, so its interactions average out.
TRUTH = {
    "direct": SHARES @ OUTCOME[:, 1],
    "indirect": SHARES @ (OUTCOME[:, 2] * (SIZES - 1)) * (ALPHAS["indirect"] - REFERENCE),
}
# The standard deviations in the paper's table: direct, then indirect.
PUBLISHED_SD = {
    "CO,CP,CT": (0.0451, 0.0488),
    "CO,MP,CT": (0.0478, 0.0537),
    "MO,CP,CT": (0.0724, 0.0911),
    "MO,MP,CT": (0.0799, 0.1055),
    "CO,CP,MT": (0.0541, 0.0735),
    "CO,CP,OT": (0.0488, 0.0591),
}
_TYPES = {
    "CT": Types(sizes=("3", "4")),
    "MT": Types(sizes=("3-4",)),
    "OT": Types(by=("high_c",), sizes=("3", "4")),
}
_STUDY = parse_study(
    {
        "data": {
            "cluster": "cluster",
            "treatment": "a",
            "outcome": "y",
            "unit_covariates": ["w1", "w2", "z1", "z2"],
            "cluster_covariates": ["c"],
        },
        "design": {"kind": "mixed_logistic"},
        "policy": {"alpha": list(ALPHAS.values()), "reference": REFERENCE},
    }
)


def generate(generator: np.random.Generator, clusters: int = CLUSTERS) -> pd.DataFrame:
    types = generator.choice(2, clusters, p=SHARES)
    cluster = np.repeat(np.arange(clusters), SIZES[types])
    kind, ones = types[cluster], np.ones(len(cluster))

    def shared(variance: float) -> np.ndarray:
        return generator.normal(0, np.sqrt(variance), clusters)[cluster]

    def peers(values: np.ndarray) -> np.ndarray:
        return np.bincount(cluster, values)[cluster] - values

    c = shared(1.0)
    w1 = generator.integers(2, size=len(cluster)) * 1.0
    w2 = generator.normal(size=len(cluster)) + 0.2 * c
    own = [w1, w2, peers(w1), peers(w2)]
    odds = (np.column_stack([ones, *own]) * TREATMENT[kind]).sum(axis=1) + shared(0.25)
    a = (generator.random(len(cluster)) < expit(odds)) * 1.0
    terms = np.column_stack([ones, a, peers(a), a * c, peers(a) * c, c, *own])
    y = (terms * OUTCOME[kind]).sum(axis=1) + shared(0.1) + generator.normal(size=len(cluster))
    covariates = {"c": c, "w1": w1, "w2": w2, "z1": w1 * np.exp(w2 / 4), "z2": w2**2}
    return pd.DataFrame({"cluster": cluster, "a": a, "y": y, "high_c": c >= 1.5, **covariates})


def _outcome_terms(outcome: str, types: str) -> Parametric:
    names = ("w1", "w2") if outcome == "CO" else ("z1", "z2")
    terms = ["treatment", "treated_peers", *names, *(f"peer_sum({name})" for name in names)]
    if outcome == "CO":
        # With wrong or too many types, the authors leave out C's main effect.
        terms += ["treatment:c", "treated_peers:c"] + ["c"] * (types == "CT")
    return Parametric(terms=tuple(terms))


def replicate(_: str, generator: np.random.Generator) -> Iterator[Row]:
    """All six scenarios on one data set, fitting each model that they share only once."""
    finest = _STUDY.model_copy(update={"types": _TYPES["OT"]})
    records = open_records(generate(generator), finest)
    sample = select_sample(records, sample_settings(finest)).sample
    targets = read_targets(records, sample, _STUDY.design, _STUDY.policy, _STUDY.estimand)

    @cache
    def estimand(types: str) -> Estimand:
        exposures = TreatmentVector(assign_types(sample, _TYPES[types]), Exposure(kind="count"))
        return Estimand(exposures, targets, _STUDY.policy, _STUDY.estimand)

    @cache
    def design(propensity: str, types: str) -> ModelFit:
        covariates = ("w1", "w2") if propensity == "CP" else ("z1", "z2")
        settings = Logistic(
            kind="mixed_logistic", covariates=covariates, peers="sum", per_type=True
        )
        return apply_design(settings, estimand(types).exposures, records)

    @cache
    def model(outcome: str, types: str) -> ModelFit:
        return fit_parametric(estimand(types).exposures, _outcome_terms(outcome, types), "a")

    for scenario in PUBLISHED_SD:
        outcome, propensity, types = scenario.split(",")
        try:
            fit, predictions = design(propensity, types), model(outcome, types).fitted
        except InputError as error:
            yield from refused(scenario, ["parametric"], ALPHAS, error)
            continue
        assert fit.fitted is not None
        inputs = [Inputs(sample.outcome, fit.fitted, predictions)]
        result = next(iter(estimate_effects(estimand(types), inputs).values()))
        for policy, (effect, alpha) in enumerate(ALPHAS.items()):
            at = result.place(effect=effect, policy=policy)
            names = {
                "scenario": scenario,
                "estimator": "parametric",
                "effect": effect,
                "alpha": alpha,
            }
            yield names | {
                "estimate": result.estimate[at],
                "std_error": result.std_error[at],
                "truth": TRUTH[effect],
            }


def finish(summary: pd.DataFrame) -> pd.DataFrame:
    pairs = zip(summary["scenario"], summary["effect"], strict=True)
    return summary.assign(published_sd=[PUBLISHED_SD[s][list(ALPHAS).index(e)] for s, e in pairs])


EXPERIMENT = Experiment(replicate, finish)
