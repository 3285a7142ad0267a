"""The output folder: whose it is, who is writing to it, and what in it is stale.

Only files with the workflow's own names are ever replaced or removed, and only in a folder that the
workflow has claimed.
"""

import os
import re
import shutil
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from spillover.base.errors import InputError, listing
from spillover.base.files import PARTIAL
from spillover.workflow.store.locks import Held, take_lock

STATE, WORK, LOG = ".spillover", "work", ".spillover/snakemake.log"
# The ending of the file in which a job leaves its reason for refusing the study.
REFUSAL = ".refusal"
_LOCK_WAIT_SECONDS = 3


@dataclass(frozen=True)
class Folder:
    """`kind` is 'study', 'simulation' or 'plan', and `names` all that such a run may write."""

    path: Path
    kind: str
    names: tuple[str, ...]

    @property
    def _mark(self) -> Path:
        return self.path / STATE / self.kind

    def _present(self) -> list[str]:
        """Of the thousands of `names`, those in the folder."""
        return [name for name in self.names if os.path.lexists(f"{self.path}/{name}")]

    def check(self, inputs: Iterable[Path] = ()) -> None:
        """Refuse to write over the run's own inputs, or over files that no run wrote."""
        results = {(self.path / name).resolve(): name for name in self._present()}
        for path in inputs:
            if path.resolve() in results:
                raise InputError(f"{path} would be overwritten by a result. Choose another --out.")
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, not a folder. Choose another --out.")
        taken = [name for path, name in results.items() if path.exists()]
        if taken and not self._mark.exists():
            raise InputError(
                f"{self.path} already holds {listing(taken)}, which this workflow has no record of "
                "writing there. Nothing was changed. Choose another --out, or move those files."
            )

    def claim(self) -> None:
        try:
            self._mark.parent.mkdir(parents=True, exist_ok=True)
            self._mark.touch()
        except OSError as error:
            raise InputError(
                f"cannot write to {self.path} ({error.strerror}). Choose another --out."
            ) from None

    def lock(self) -> IO[str]:
        """Hold the folder while the returned file is open. A killed process lets go at once."""
        self.claim()
        deadline = time.monotonic() + _LOCK_WAIT_SECONDS
        while True:
            try:
                return take_lock(self.path / STATE / "lock")
            except Held as held:
                if time.monotonic() > deadline:
                    stale = f" If that run has ended, delete {held.ticket}." if held.ticket else ""
                    raise InputError(
                        f"another run is writing to {self.path}. Wait for it, or choose another "
                        f"--out.{stale}"
                    ) from None
                time.sleep(0.1)

    def remove_results(self, keep: Iterable[str] = ()) -> None:
        for name in set(self._present()) - set(keep):
            (self.path / name).unlink(missing_ok=True)

    def remove_stages(self, stages: Iterable[str], keep: Iterable[str]) -> None:
        """Remove the work of `stages` under other fingerprints than those in `keep`."""
        pattern, kept = re.compile(rf"(?:{'|'.join(stages)})-[0-9a-f]{{12}}"), set(keep)
        for folder in (self.path / WORK).iterdir():
            if pattern.fullmatch(folder.name) and folder.name not in kept:
                shutil.rmtree(folder)

    def remove_partial_files(self) -> None:
        """What a killed job left half-written."""
        folders = [self.path / inner for inner in {name.rpartition("/")[0] for name in self.names}]
        found = [path for folder in folders for path in folder.glob(f".*{PARTIAL}")]
        for path in [*found, *(self.path / WORK).rglob(f".*{PARTIAL}")]:
            path.unlink(missing_ok=True)
