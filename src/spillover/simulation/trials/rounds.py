"""Roll-outs and trials with several rounds, under a steep trend and an effect that grows.

A scenario is the number of clusters, the number of starting times (or `arms`), whether people are
followed or sampled afresh, and any twist. Round 0 is the baseline.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from spillover.base.arrays import Floats
from spillover.inference.variance.tails import critical_value
from spillover.pipeline.fit import fit_tasks
from spillover.pipeline.prepare import prepare_tasks
from spillover.results.outcome import begin
from spillover.results.rounds import estimate_rounds, since_start
from spillover.simulation.harness.experiment import Experiment, Row
from spillover.study.load import parse_study

# The effect, for each round since the start; and the rounds of a trial with arms.
_GROWTH, _FOLLOW_UPS = 0.15, 3


def generate(scenario: str, generator: np.random.Generator) -> pd.DataFrame:
    """Clusters' levels drift from round to round, which the working model leaves out."""
    clusters, steps, people, twist = scenario.split(",")
    count, rounds = int(clusters), 1 + (_FOLLOW_UPS if steps == "arms" else int(steps))
    order = generator.permutation(count)
    start = np.where(order % 2, 1, rounds) if steps == "arms" else 1 + order % int(steps)
    sizes = generator.integers(8, 60, count) if twist == "uneven" else np.full(count, 20)
    cluster = np.repeat(np.arange(count), sizes)
    frame = pd.DataFrame({"cluster": cluster, "person": np.arange(len(cluster))})
    frame = frame.merge(pd.DataFrame({"round": range(rounds)}), how="cross")
    cluster, at, total = frame["cluster"].to_numpy(), frame["round"].to_numpy(), len(frame)
    if people == "fresh":
        frame["person"] = np.arange(total)
    since = np.maximum(at - start[cluster] + 1, 0)
    level = (
        generator.normal(0, 0.3, count)[cluster]
        + generator.normal(0, 0.15, (count, rounds))[cluster, at]
    )
    own = generator.normal(0, 0.7, total)[frame["person"]] + generator.normal(0, 0.7, total)
    outcome = at + 0.3 * at**2 + _GROWTH * since + level + own
    return frame.assign(
        outcome=outcome, treated=1 * (since > 0), arm=(order % 2)[cluster], since=since
    )


def _truth(scenario: str) -> float:
    steps = scenario.split(",")[1]
    if steps == "arms":
        return _GROWTH * (1 + _FOLLOW_UPS) / 2
    return _GROWTH * float(np.mean([(1 + t) / 2 for t in range(1, int(steps))]))


def two_way(frame: pd.DataFrame) -> tuple[float, float, float]:
    """Least squares with cluster and round effects: the slope, its clustered error, and the df."""

    def within(name: str) -> Floats:
        values = frame[name] - frame.groupby("cluster")[name].transform("mean")
        return (values - values.groupby(frame["round"]).transform("mean")).to_numpy()

    treated, outcome, count = within("treated"), within("outcome"), frame["cluster"].nunique()
    slope = treated @ outcome / (treated @ treated)
    scores = np.bincount(frame["cluster"], treated * (outcome - slope * treated)) / (
        treated @ treated
    )
    return float(slope), float(np.sqrt(scores @ scores * count / (count - 1))), count - 1


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    frame, has_arms = generate(scenario, generator), "arms" in scenario
    data = {
        "cluster": "cluster",
        "outcome": "outcome",
        "period": "round",
        "baseline": 0,
        "unit": "person",
    }
    settings: dict[str, Any] = {
        "data": data | ({} if has_arms else {"treatment": "treated"}),
        "design": {"kind": "arms", "column": "arm"} if has_arms else {"kind": "rollout"},
        "estimators": ["hajek", "regression"],
        "estimand": {"average": "person"},
    }
    study = parse_study(settings)
    tasks = prepare_tasks(frame, study)
    begun = {
        each.task.period: begin(each.estimand, models)
        for each, models in zip(tasks, fit_tasks(tasks), strict=True)
    }
    *rounds, averaged = estimate_rounds(begun, study.inference_settings).values()
    found = [("cluster and round effects", "average", _truth(scenario), *two_way(frame))]
    for name, _, own in averaged:
        at = own.place(effect="overall", policy=1)
        found.append(
            (name, "average", _truth(scenario), own.estimate[at], own.std_error[at], own.df[at])
        )
    for row in () if has_arms else since_start(rounds, 0.95)[:2].itertuples():
        found.append(
            (
                "hajek",
                f"since the start, {row.since_start}",
                _GROWTH * row.since_start,
                row.estimate,
                row.std_error,
                row.df,
            )
        )
    for name, effect, truth, estimate, error, df in found:
        yield {
            **{
                "scenario": scenario,
                "estimator": name,
                "effect": effect,
                "alpha": 1.0,
                "truth": truth,
            },
            **{"estimate": estimate, "std_error": error, "df": df, "warned": df < 3},
            "width": float(2 * error * critical_value(0.95, np.array(float(df)))),
        }


EXPERIMENT = Experiment(replicate)
