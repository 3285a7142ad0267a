"""The demo's synthetic household lottery."""

from pathlib import Path

import numpy as np
import pandas as pd

from spillover.base.arrays import Floats
from spillover.base.files import write_text
from spillover.base.streams import stream

_HOUSEHOLDS = 3000
_SIZE_SHARES = (0.2, 0.4, 0.28, 0.12)
_WINNING_SHARE = {"north": 0.55, "south": 0.45}


def expected_days(children: pd.DataFrame, own: Floats, share: Floats) -> Floats:
    """The true mean outcome, given own enrolment and the share of siblings enrolled."""
    age, income, score = (children[name].to_numpy() for name in ("age", "income", "test_score"))
    north, girl = (children["region"] == "north").to_numpy(), (children["sex"] == "girl").to_numpy()
    baseline = 140 + 4 * north + 7 * np.tanh(np.log(income / 300)) + 0.5 * (score - 50)
    baseline = baseline - 2.2 * np.maximum(age - 12, 0) + 1.5 * girl
    direct = 6 + 2 * north + 0.4 * (age - 11.5)
    spillover = (3 + 2 * girl) * share + 2 * share**2 - 3 * own * share
    return baseline + own * direct + spillover


def tidy_children() -> pd.DataFrame:
    """The study as it happened, before anything was lost or mistyped."""
    generator = stream(1, "demo")
    sizes = 1 + generator.choice(len(_SIZE_SHARES), _HOUSEHOLDS, p=_SIZE_SHARES)
    household = np.repeat(np.arange(_HOUSEHOLDS), sizes)
    count = len(household)

    def shared(values: np.ndarray) -> np.ndarray:
        return values[household]

    children = pd.DataFrame(
        {
            "household": [f"H{number + 1:04}" for number in household],
            "region": shared(generator.choice(list(_WINNING_SHARE), _HOUSEHOLDS)),
            "income": shared((300 * generator.lognormal(0, 0.6, _HOUSEHOLDS)).round()),
            "age": generator.integers(6, 18, count),
            "sex": generator.choice(["boy", "girl"], count),
            "test_score": (
                shared(generator.normal(50, 6, _HOUSEHOLDS)) + generator.normal(0, 8, count)
            ).round(1),
        }
    )
    ticket = pd.Series(generator.random(count)).groupby([children["region"], children["age"] >= 12])
    children["enrolled"] = (ticket.rank(pct=True) <= children["region"].map(_WINNING_SHARE)) * 1
    own = children["enrolled"].to_numpy(float)
    share = (shared(np.bincount(household, own)) - own) / np.maximum(shared(sizes) - 1, 1)
    noise = shared(generator.normal(0, 3, _HOUSEHOLDS)) + generator.normal(0, 5, count)
    children["days_attended"] = (expected_days(children, own, share) + noise).round(1)
    return children


def demo_data() -> pd.DataFrame:
    """A synthetic lottery for a schooling grant: one row for each child of 3,000 households.

    Like a real file, it has a few missing values and a few values typed in another way.
    """
    children, generator = tidy_children(), stream(1, "demo", "untidy rows")
    for column, count in (("days_attended", 60), ("test_score", 25), ("income", 10)):
        children.loc[generator.choice(len(children), count, replace=False), column] = np.nan
    children.loc[generator.choice(len(children), 5, replace=False), "region"] += " "
    shouted = generator.choice(len(children), 5, replace=False)
    children.loc[shouted, "sex"] = children.loc[shouted, "sex"].str.upper()
    only_children = np.flatnonzero(~children["household"].duplicated(keep=False))
    children.loc[generator.choice(only_children, 3, replace=False), "household"] = None
    return children


def write_demo_data(path: str | Path) -> None:
    write_text(path, demo_data().to_csv(index=False, lineterminator="\n"))
