"""Whole runs on two cores, each in a fresh process."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.common import BOGOTA, Measure, bogota, seconds
from spillover.simulation.nonlinear import COLUMNS, World

# Results stay here to be looked at, and are made anew each time.
KEPT = Path("results/benchmarks")
_PYTHON_CALL = """
import sys, spillover
from spillover.report.csv_text import csv_text
result = spillover.estimate(sys.argv[1], sys.argv[2], cores=2)
open(sys.argv[3], "w").write(csv_text(result.tidy()))
"""


def _timed(*arguments: object) -> float:
    command = [sys.executable, *map(str, arguments)]
    return seconds(partial(subprocess.run, command, check=True, capture_output=True))


def _fresh(name: str) -> Path:
    KEPT.mkdir(parents=True, exist_ok=True)
    return Path(tempfile.mkdtemp(prefix=f"{name}-", dir=KEPT))


def _run(study: Path, data: Path, out: Path) -> float:
    return _timed("-m", "spillover", "run", study, "--data", data, "--out", out, "--cores", 2)


def workflow_against_python() -> Iterator[Measure]:
    data, out = bogota()[0], _fresh("bogota")
    workflow = _run(BOGOTA, data, out)
    python = _timed("-c", _PYTHON_CALL, data, BOGOTA, out / "python.csv")
    assert (out / "python.csv").read_bytes() == (out / "effects.csv").read_bytes()
    yield Measure("Bogotá, 100 repeats", workflow, python, 1.25)


def _simulated_run(units: int, frame: pd.DataFrame, alpha: list[float]) -> tuple[float, float]:
    """Seconds, and the largest job's peak memory in GB."""
    out = _fresh(f"scale-{units}")
    frame.iloc[:units].round(5).to_csv(out / "data.csv", index=False)
    study = {
        "data": COLUMNS,
        "design": {"kind": "bernoulli", "probability": 0.5},
        "policy": {"alpha": alpha},
        "crossfit": {"learners": "fast", "repeats": 2},
    }
    (out / "study.yaml").write_text(yaml.safe_dump(study))
    code = (
        "import resource, sys; from spillover.cli.main import main; assert not main(sys.argv[2:]); "
    )
    code += (
        "open(sys.argv[1], 'w').write(str(max(resource.getrusage(k).ru_maxrss for k in (0, -1))))"
    )
    elapsed = _timed(
        "-c",
        code,
        out / "peak",
        "run",
        out / "study.yaml",
        "--data",
        out / "data.csv",
        "--out",
        out,
        "--cores",
        2,
    )
    return elapsed, int((out / "peak").read_text()) / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def scale() -> Iterator[Measure]:
    frame = World().draw(380_000, np.random.default_rng(0))
    small, large = (
        _simulated_run(units, frame, [0.1, 0.3, 0.5, 0.7, 0.9]) for units in (100_000, 1_000_000)
    )
    yield Measure("1,000,000 against 100,000 units", large[0], small[0], 12.0)
    yield Measure("largest job, 1,000,000 units", large[1], 4.0, 1.0, "GB")
    villages = frame.assign(
        cluster=np.arange(len(frame)) // 200, c=np.arange(len(frame)) // 200 % 7
    )
    yield Measure(
        "largest job, 200 clusters of 200",
        _simulated_run(40_000, villages, [0.48, 0.52])[1],
        4.0,
        1.0,
        "GB",
    )
