"""Small studies with known truth, and ways to run them."""

import os
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy.special import expit

import spillover
from spillover.cli.main import main

ROOT = Path(__file__).parents[1]
COLUMNS = {"cluster": "home", "treatment": "a", "outcome": "y", "unit_covariates": ["x"]}
COIN = {"kind": "bernoulli", "probability": 0.5}
QUICK = {"repeats": 1, "learners": ["linear"]}


def households(count=300, sizes=(1, 2, 3), seed=0, confounding=0.0, intercept_sd=0.0):
    """y = 1 + 2a + share of peers treated + x + noise, so the direct effect is 2."""
    rng = np.random.default_rng(seed)
    size = rng.choice(sizes, count)
    home = np.repeat(np.arange(count), size)
    x = rng.normal(size=len(home))
    chance = expit(confounding * x + rng.normal(0, intercept_sd, count)[home])
    a = (rng.random(len(home)) < chance).astype(int)
    share = (np.bincount(home, a)[home] - a) / np.maximum(size[home] - 1, 1)
    y = 1 + 2 * a + share + x + rng.normal(0, 0.5, count)[home] + rng.normal(0, 0.7, len(home))
    region = rng.choice(["north", "south"], count)[home]
    girl = rng.integers(2, size=len(home))
    return pd.DataFrame(
        {"home": home, "a": a, "y": y, "x": x, "region": region, "girl": girl, "share": share}
    )


def settings(**keys):
    """A quick study of `households`, with `keys` in place of whole sections."""
    policy = {"alpha": [0.3, 0.7], "reference": 0.5}
    study = {"design": COIN, "policy": policy, "crossfit": QUICK, "inference": {"draws": 200}}
    return study | keys | {"data": COLUMNS | keys.get("data", {})}


def fit(frame, **keys):
    return spillover.estimate(frame, settings(**keys))


def row(result, effect, alpha=0.7, estimator="crossfit", population="all"):
    table = result if isinstance(result, pd.DataFrame) else result.tidy()
    keys = table.set_index(["effect", "alpha", "estimator", "population"]).sort_index()
    return keys.loc[(effect, alpha, estimator, population)]


def near_truth(found, truth, errors=3.5):
    return abs(found["estimate"] - truth) < errors * found["std_error"]


def codes(result):
    return {notice.code for notice in result._results.warnings}


def noted(result):
    return {notice.code for notice in result._results.notes}


def write_study(folder, frame=None, **keys):
    folder.mkdir(parents=True, exist_ok=True)
    if frame is not None:
        frame.to_csv(folder / "data.csv", index=False)
    study = settings(**keys)
    study["data"].setdefault("path", "data.csv")
    (folder / "study.yaml").write_text(yaml.safe_dump(study), encoding="utf-8")
    return folder / "study.yaml"


def python(*arguments, cwd=None, expect=0, env=None):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == expect, done.stdout[-3000:] + done.stderr[-3000:]
    return done


def program(*arguments, **options):
    """The command, in a process of its own."""
    return python("-m", "spillover", *arguments, **options)


def command(*arguments, cwd=".", expect=0):
    """The same in this process, which has its libraries already. Snakemake still has its own."""
    with chdir(cwd), redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err:
        code = main(list(map(str, arguments)))
    assert code == expect, out.getvalue()[-3000:] + err.getvalue()[-3000:]
    return subprocess.CompletedProcess(arguments, code, out.getvalue(), err.getvalue())


def trial(per_arm=10, rates=(0, 0.25, 0.75), sizes=(8, 12, 20), seed=0):
    """y = 1 + 2a + the arm's rate + x + noise. Clusters with the same `pair` differ in arm."""
    rng, count = np.random.default_rng(seed), per_arm * len(rates)
    size = rng.choice(sizes, count)
    home = np.repeat(np.arange(count), size)
    rate, place = np.array(rates)[home % len(rates)], pd.Series(home).groupby(home).cumcount()
    a, x = 1 * (place < rate * size[home]), rng.normal(size=len(home))
    y = 1 + 2 * a + rate + x + rng.normal(0, 0.3, count)[home] + rng.normal(0, 0.7, len(home))
    columns = {"home": home, "a": a, "y": y, "x": x, "arm": rate, "pair": home // len(rates)}
    return pd.DataFrame(columns).assign(girl=rng.integers(2, size=len(home)))


def fit_trial(frame, design=None, **keys):
    arms = {"kind": "arms", "column": "arm"} | (design or {})
    return fit(frame, **{"design": arms, "policy": {}} | keys)


def arm_row(result, effect, arm="0.75", estimator="hajek", population="all"):
    table = result if isinstance(result, pd.DataFrame) else result.tidy()
    keys = table.set_index(["effect", "arm", "estimator", "population"]).sort_index()
    return keys.loc[(effect, arm, estimator, population)]
