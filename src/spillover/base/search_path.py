"""Keeping the working folder off the path that Python imports from.

With `-m` or `-c`, Python looks there before its own library. An analyst's `statistics.py`, or one
that came with someone else's data, would then run in place of the real one.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import FileFinder
from pathlib import Path

# Importing Snakemake adds this, inside whichever folder is the working one, to the path.
SNAKEMAKE_PACKAGES = ".snakemake/pip-deployments"


def safe_environment() -> dict[str, str]:
    """Variables for a Python process, and for any that it starts, here or on a cluster's node."""
    found = {"PYTHONSAFEPATH": "1"}
    if "PYTHONPATH" in os.environ:
        # Jobs start in the results folder, and an empty or relative entry would follow them there.
        entries = filter(None, os.environ["PYTHONPATH"].split(os.pathsep))
        found["PYTHONPATH"] = os.pathsep.join(str(Path(entry).absolute()) for entry in entries)
    return found


@contextmanager
def safe_workers() -> Iterator[None]:
    """For joblib, whose workers take their environment from ours.

    Once started they are given the caller's own path, so they still find the caller's learners.
    """
    before = {name: os.environ.get(name) for name in safe_environment()}
    os.environ.update(safe_environment())
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _find_nothing(entry: str) -> FileFinder:
    if entry != SNAKEMAKE_PACKAGES:
        raise ImportError
    return FileFinder(entry)  # With no loaders, it knows no kind of file.


def ignore_snakemake_packages() -> None:
    """Call before importing Snakemake, which looks for optional modules as it loads."""
    if _find_nothing not in sys.path_hooks:
        sys.path_hooks.insert(0, _find_nothing)
