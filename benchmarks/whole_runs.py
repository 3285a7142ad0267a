"""Whole runs on two cores, each in a fresh process."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.common import BOGOTA, Measure, bogota, in_turns, reference, seconds
from spillover.simulation.policies.nonlinear import COLUMNS, World

# Results stay here to be looked at, and are made anew each time.
KEPT = Path("results/benchmarks")
_PYTHON_CALL = """
import sys, spillover
from spillover.report.tables.csv_text import csv_text
result = spillover.estimate(sys.argv[1], sys.argv[2], cores=2)
open(sys.argv[3], "w").write(csv_text(result.tidy()))
"""


_WITH_REPORT = "import sys, spillover; spillover.estimate(*sys.argv[1:3]).save_report(sys.argv[3])"


def _timed(*arguments: object) -> float:
    command = [sys.executable, *map(str, arguments)]
    return seconds(partial(subprocess.run, command, check=True, capture_output=True))


def _fresh(name: str) -> Path:
    KEPT.mkdir(parents=True, exist_ok=True)
    return Path(tempfile.mkdtemp(prefix=f"{name}-", dir=KEPT))


def _run(study: Path, data: Path, out: Path) -> float:
    return _timed("-m", "spillover", "run", study, "--data", data, "--out", out, "--cores", 2)


def workflow_against_python() -> Iterator[Measure]:
    data = bogota()[0]
    for number in (1, 2, 3):
        out = _fresh("bogota")
        workflow = _run(BOGOTA, data, out)
        python = _timed("-c", _PYTHON_CALL, data, BOGOTA, out / "python.csv")
        assert (out / "python.csv").read_bytes() == (out / "effects.csv").read_bytes()
        yield Measure(f"Bogotá, 100 repeats, run {number}", workflow, python, 1.15)


def _written(name: str, study: dict, frame: pd.DataFrame | None = None) -> Path:
    out = _fresh(name)
    (out / "study.yaml").write_text(yaml.safe_dump(study))
    if frame is not None:
        frame.round(5).to_csv(out / "data.csv", index=False)
    return out


def small_study() -> Iterator[Measure]:
    data = reference("vaccinesim/vaccinesim.csv")
    columns = {
        "cluster": "group",
        "treatment": "A",
        "outcome": "Y",
        "unit_covariates": ["X1", "X2"],
    }
    study = {
        "data": columns,
        "design": {"kind": "mixed_logistic", "participation": "B", "randomisation": 2 / 3},
        "estimators": ["ipw"],
        "policy": {"alpha": [0.3, 0.45, 0.6], "reference": 0.45},
    }
    folder = _written("small", study)
    times = in_turns(
        lambda: _run(folder / "study.yaml", data, Path(tempfile.mkdtemp(dir=folder))),
        lambda: _timed("-c", _WITH_REPORT, data, folder / "study.yaml", folder / "report.html"),
        rounds=3,
    )
    yield Measure("vaccinesim with ipw", *times, 2.0)


def ten_outcomes() -> Iterator[Measure]:
    generator = np.random.default_rng(0)
    frame = World().generate(3000, generator)
    more = {f"y{k}": frame["outcome"] + generator.normal(size=len(frame)) for k in range(10)}
    keys = {"design": {"kind": "bernoulli", "probability": 0.5}, "estimators": "hajek"}

    def run(outcomes: list[str]) -> None:
        study = keys | {"data": COLUMNS | {"outcome": outcomes}}
        out = _written("outcomes", study, frame.assign(**more))
        _run(out / "study.yaml", out / "data.csv", out)

    times = in_turns(partial(run, list(more)), partial(run, ["y0"]), rounds=1)
    yield Measure("ten outcomes against one, by the command", *times, 3.0)


def rerun() -> Iterator[Measure]:
    """With any argument for Snakemake, the command has to start it."""
    demo = "-m", "spillover", "demo", "--out", _fresh("rerun")
    times = in_turns(partial(_timed, *demo), partial(_timed, *demo, "--", "--keep-going"))
    yield Measure("a rerun with nothing to do, over one through Snakemake", *times, 0.5)


def _simulated_run(frame: pd.DataFrame, **keys: dict) -> tuple[float, float]:
    """Seconds, and the largest job's peak memory in GB."""
    study = {
        "data": COLUMNS,
        "design": {"kind": "bernoulli", "probability": 0.5},
        "policy": {"alpha": [0.1, 0.3, 0.5, 0.7, 0.9]},
        "crossfit": {"learners": "fast", "repeats": 2},
    }
    out = _written(f"scale-{len(frame)}", study | keys, frame)
    elapsed = _run(out / "study.yaml", out / "data.csv", out)
    logs = "".join(path.read_text() for path in (out / "work").rglob("*.log"))
    return elapsed, max(map(float, re.findall(r"with at most (\d+) MB", logs))) / 1000


def _growth(what: str, frame: pd.DataFrame, **keys: dict) -> Iterator[Measure]:
    small, large = (_simulated_run(frame[:units], **keys) for units in (100_000, 1_000_000))
    yield Measure(f"1,000,000 against 100,000 {what}", large[0], small[0], 12.0)
    yield Measure("its largest job", large[1], 4.0, 1.0, "GB")


def scale() -> Iterator[Measure]:
    frame = World().generate(380_000, np.random.default_rng(0))
    yield from _growth("units", frame)
    villages = frame[:40_000].assign(
        cluster=lambda f: f.index // 200, c=lambda f: f.index // 200 % 7
    )
    memory = _simulated_run(villages, policy={"alpha": [0.48, 0.52]})[1]
    yield Measure("largest job, 200 clusters of 200", memory, 4.0, 1.0, "GB")


def links() -> Iterator[Measure]:
    generator = np.random.default_rng(0)
    frame = World().generate(380_000, generator)[:1_000_000]
    village, place = np.divmod(frame.index, 50)
    steps = 1 + 9 * np.arange(5) + generator.integers(9, size=(len(frame), 5))
    friends = {f"f{k}": 50 * village + (place + steps[:, k]) % 50 for k in range(5)}
    frame = frame.assign(cluster=village, c=village % 7, id=frame.index, **friends)
    keys = {"data": COLUMNS | {"unit": "id"}, "exposure": {"links": {"columns": list(friends)}}}
    yield from _growth("units with five links", frame, **keys)


def _on_a_map(units: int) -> tuple[float, float]:
    """With ten neighbours each, on average."""
    generator = np.random.default_rng(0)
    east, north = generator.uniform(0, np.sqrt(np.pi * units / 10), (2, units))
    treated = generator.integers(2, size=units)
    outcome = treated + np.sin(east) + generator.normal(size=units)
    return _simulated_run(
        pd.DataFrame({"east": east, "north": north, "treated": treated, "outcome": outcome}),
        data={"treatment": "treated", "outcome": "outcome"},
        exposure={"distance": {"x": "east", "y": "north", "within": 1}},
        policy={"alpha": [0.4, 0.6]},
    )


def distance() -> Iterator[Measure]:
    small, large = _on_a_map(100_000), _on_a_map(1_000_000)
    yield Measure("1,000,000 against 100,000 units on a map", large[0], small[0], 12.0)
    yield Measure("its largest job", large[1], 4.0, 1.0, "GB")
