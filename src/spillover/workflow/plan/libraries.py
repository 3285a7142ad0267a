"""Whether the learners' compiled libraries load, which the fits depend on as on a version.

Repairing one, as by installing OpenMP, changes no version and no file of ours.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from spillover.base.errors import InputError
from spillover.learners.loading import libraries_of, load_failure, require_installed

_FINDINGS = "SPILLOVER_LIBRARIES"
# A cluster's jobs plan again, and must arrive at the paths that the run planned.
_found: dict[str, bool] = json.loads(os.environ.get(_FINDINGS, "{}"))
# Without its optional companions, a booster loads in a quarter of the time.
_PROBE = "import sys; sys.modules.update(sklearn=None, pandas=None, matplotlib=None); import {}"


def _loads(library: str) -> bool:
    if library == "sklearn":  # Slow to load, and it needs nothing of the system.
        return True
    if library not in _found:
        command = [sys.executable, "-P", "-c", _PROBE.format(library)]
        _found[library] = subprocess.run(command, capture_output=True, check=False).returncode == 0
    return _found[library]


def loading_libraries(key: str, learners: Iterable[Any]) -> list[str]:
    """Those of the learners' libraries that load. `key` is where the study names the learners."""
    require_installed(key, learners)
    return [library for library in libraries_of(learners) if _loads(library)]


def findings() -> Mapping[str, str]:
    """Environment variables that hand what this process found to those that it starts."""
    return {_FINDINGS: json.dumps(_found)}


def require_loading(libraries: Iterable[str]) -> None:
    """A fit without a library must not be kept under a fingerprint that counts on it."""
    for library in libraries:
        if failure := load_failure(library):
            raise InputError(f"on the machine that runs the jobs, {failure}.")
