"""A stage of the workflow: its folder, its settings, and its batches."""

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from spillover.base.files import write_text
from spillover.workflow.plan.fingerprints import code_fingerprint, fingerprint
from spillover.workflow.store.folder import STATE, WORK


@dataclass(frozen=True)
class PlannedStage:
    """`settings` holds plain values, and is all of the study that the stage's script can see."""

    name: str
    out: Path
    settings: dict[str, Any]
    fingerprint: str

    @property
    def folder(self) -> Path:
        return self.out / WORK / f"{self.name}-{self.fingerprint}"

    def __truediv__(self, file: str) -> str:
        return str(self.folder / file)

    def files(self, *names: str) -> dict[str, str]:
        """Outputs, named by their stems."""
        return {Path(name).stem: self / name for name in names}

    def params(self, wildcards: object) -> dict[str, Any]:
        """A function, because Snakemake would look for wildcards in plain text."""
        return {"fingerprint": self.fingerprint, **self.settings}

    @property
    def stamp(self) -> str:
        """Results keep their names from study to study; this says which study they belong to."""
        return self / "written.json"

    def if_outdated(self, touch: bool) -> list[str]:
        """An input that is made newer than the stage's results if those are another study's.

        A missing stamp forces a rerun only when the stamp is asked for. This covers someone who
        asks for `effects.csv` alone, as a workflow that uses this one as a module does.
        """
        marker = self.out / STATE / f"{self.name}.outdated"
        if touch and marker.parent.exists() and not Path(self.stamp).exists():
            # Snakemake ignores a newer input whose content is the same.
            write_text(marker, str(time.time_ns()))
        return [str(marker)] * marker.exists()

    def batches(self, prefix: str, count: int, size: int) -> Iterator[str]:
        """Ranges 'first-last' that cover `count` items, reusing those already on disk."""
        pattern = re.compile(r"(\d+)-(\d+)\.parquet")
        names = [path.name for path in (self.folder / prefix).glob("*.parquet")]
        done = dict(sorted((int(m[1]), int(m[2])) for m in map(pattern.fullmatch, names) if m))
        first = 0
        while first < count:
            limit = min([count, first + size, *(start for start in done if start > first)])
            last = done.get(first, limit - 1)
            yield f"{first}-{last}"
            first = last + 1


def plan_stage(
    name: str, out: Path, after: list[PlannedStage | str], **settings: Any
) -> PlannedStage:
    """`after` lists the stages that it reads from, and the checksums of other inputs."""
    plain = to_jsonable_python(settings)
    inputs = [item if isinstance(item, str) else item.fingerprint for item in after]
    return PlannedStage(name, out, plain, fingerprint(code_fingerprint(name), inputs, plain))


def batch_range(text: str) -> range:
    first, last = map(int, text.split("-"))
    return range(first, last + 1)
