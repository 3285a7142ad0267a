"""Three-arm trials: do intervals hold on each scale, and does the joint test keep its level?

A scenario is the kind of outcome, and the clusters in each arm.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from spillover.inference.joint_test import joint_test
from spillover.inference.questions import Question
from spillover.pipeline.fit import fit_tasks
from spillover.pipeline.prepare import prepare_tasks
from spillover.results.outcome import estimate_outcome
from spillover.simulation.harness.experiment import Experiment, Row
from spillover.study.load import parse_study

# The control arm's risk, or its rate; and the ratio in the other two.
_LEVELS, _RATIO = {"common": 0.3, "rare": 0.03, "rates": 0.2, "totals": 0.2}, 0.6
_RATES = ("rates", "totals")
_SCALES = ("difference", "ratio", "odds_ratio")


def generate(kind: str, per_arm: int, generator: np.random.Generator) -> pd.DataFrame:
    """Clusters of 20 to 80, whose risks vary by 30%. No arm affects the outcome `unaffected`.

    With `totals`, each cluster is one row, and its person-time is log-normal.
    """
    count = 3 * per_arm
    cluster = np.repeat(np.arange(count), generator.integers(20, 81, count))
    cluster = np.arange(count) if kind == "totals" else cluster
    arm, total = cluster % 3, len(cluster)
    risk = _LEVELS[kind] * generator.gamma(1 / 0.09, 0.09, count)[cluster]
    time = generator.uniform(0.3, 3, count)[cluster] * generator.exponential(size=total)
    time = generator.lognormal(5.5, 0.8, count) if kind == "totals" else time
    frame = pd.DataFrame({"cluster": cluster, "arm": arm, "time": time})
    for name, own in (("outcome", risk * _RATIO ** (arm > 0)), ("unaffected", risk)):
        events = generator.poisson(own * time) if kind in _RATES else generator.random(total) < own
        frame[name] = 1.0 * events
    return frame


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    kind, per_arm = scenario.split(",")
    frame, level = generate(kind, int(per_arm), generator), _LEVELS[kind]
    data = {"cluster": "cluster", "outcome": "outcome"}
    settings = {
        "data": data | ({"person_time": "time"} if kind in _RATES else {}),
        "design": {"kind": "arms", "column": "arm"},
        "estimators": "hajek",
        "estimand": {"average": "person", "scales": _SCALES[: 2 if kind in _RATES else 3]},
    }
    tasks = prepare_tasks(frame, parse_study(settings))
    estimand, (models, *others) = tasks[0].estimand, fit_tasks(tasks)
    everyone, time = estimand.populations[0], others[0] if others else None
    effects = estimate_outcome(estimand, models, ("hajek",), time=time)
    odds = _RATIO * (1 - level) / (1 - _RATIO * level)
    names = {"scenario": scenario, "estimator": "hajek", "alpha": 1.0}
    truths = (_RATIO - 1) * level, np.log(_RATIO), np.log(odds)
    for scale, truth in zip(effects.questions.scales, truths, strict=False):
        own = effects.answers["hajek", Question("effects", everyone, scale)]
        at = own.place(effect="overall", policy=1)
        found = {"estimate": own.value[at], "std_error": own.std_error[at], "df": own.df[at]}
        yield (
            names | found | {"effect": scale.name, "truth": truth, "warned": not own.supported[at]}
        )
    assert np.array_equal(models.outcome, frame["outcome"]), (
        "the sample keeps the order of the rows"
    )
    unaffected = replace(models, outcome=frame["unaffected"].to_numpy())
    effects = estimate_outcome(estimand, unaffected, ("hajek",), effects.focus, time=time)
    test = joint_test(effects.answers["hajek", Question("joint", everyone, effect="mean")])
    found = {"estimate": test.statistic if test else np.nan, "std_error": np.nan, "truth": np.nan}
    rejected = bool(test and test.p_value < 0.05)
    yield names | found | {"effect": "joint test", "rejection": rejected, "warned": False}


EXPERIMENT = Experiment(replicate)
