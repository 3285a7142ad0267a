"""Timing, targets, and the Bogotá study."""

import os
import shutil
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from spillover.study.load import load_study
from spillover.study.settings import Study

BOGOTA = Path(__file__).parents[1] / "config/bogota.yaml"


class Skip(Exception):
    """A peer or a data set is not on this machine."""


@dataclass(frozen=True)
class Measure:
    what: str
    ours: float
    peer: float
    at_most: float
    unit: str = "s"

    @property
    def met(self) -> bool:
        return self.ours <= self.at_most * self.peer

    def __str__(self) -> str:
        return (
            f"{self.what}: {self.ours:.4g} / {self.peer:.4g} {self.unit} = "
            f"{self.ours / self.peer:.3f} (at most {self.at_most:g}: "
            f"{'met' if self.met else 'MISSED'})"
        )


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def in_turns(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """Median times after a warm-up, taken in turns so that a slow spell hits every side."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)][1:]
    return [median(each) for each in zip(*times, strict=True)]


def bogota() -> tuple[Path, Study]:
    study = load_study(BOGOTA)
    path = Path(str(study.data.path))
    if not path.exists() and (folder := os.environ.get("SPILLOVER_REFERENCE_DATA")):
        path = Path(folder, "bogota", path.name)
    if not path.exists():
        raise Skip("the Bogotá data are absent (see data/README.md)")
    return path, study


def reference(name: str) -> Path:
    path = Path(os.environ.get("SPILLOVER_REFERENCE_DATA", "data"), name)
    if not path.exists():
        raise Skip(f"{name} is absent (see data/README.md)")
    return path


def in_r(package: str, code: str, data: Path) -> list[float]:
    """The numbers that `code` prints, with the file's table as `d`."""
    start = f"suppressMessages(library({package}));"
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", start], capture_output=True).returncode
    ):
        raise Skip(f"R's {package} is not installed")
    script = f"{start} d <- read.csv(commandArgs(TRUE)[1]); options(digits = 15)\n{code}"
    return list(map(float, subprocess.check_output(["Rscript", "-e", script, data]).split()))
