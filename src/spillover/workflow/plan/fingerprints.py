"""Fingerprints: hashes of everything that a stage's output depends on.

Snakemake notices neither an edit to an imported module nor new data with an old timestamp. So each
stage writes into a folder named by its fingerprint, and a file that exists there is up to date.
"""

import hashlib
import json
import re
from functools import cache
from pathlib import Path
from typing import Any

from spillover.base.versions import PACKAGES, package_version
from spillover.pipeline.stages import BY_NAME
from spillover.workflow.locations import PACKAGE, SCRIPTS

_IMPORT = re.compile(r"^\s*(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
# Files other than code that a module reads, relative to its folder.
_ASSETS = {"page.py": ("templates/*", "../captions/*")}


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:12]


@cache
def _imports(file: Path) -> frozenset[Path | str]:
    """The package's modules that `file` imports, and the names of the other packages."""
    found: set[Path | str] = set()
    for source, names, plain in _IMPORT.findall(file.read_text(encoding="utf-8")):
        top, *inner = (source or plain).split(".")
        if top != "spillover":
            found |= {top} & PACKAGES.keys()
            continue
        for parts in (inner, *([*inner, name] for name in re.findall(r"\w+", names))):
            if module := _modules().get("/".join(parts)):
                found.add(module)
    return frozenset(found)


@cache
def _modules() -> dict[str, Path]:
    """Every module's file, by a name such as `base/files`."""
    return {p.relative_to(PACKAGE).as_posix().removesuffix(".py"): p for p in PACKAGE.rglob("*.py")}


@cache
def _digest(file: Path) -> str:
    assets = [each for pattern in _ASSETS.get(file.name, ()) for each in file.parent.glob(pattern)]
    content = b"".join(path.read_bytes() for path in [file, *sorted(assets)])
    return hashlib.sha256(content).hexdigest()


@cache
def code_fingerprint(script: str) -> str:
    """A hash of a script, the library code that it or its stage can reach, and its packages'
    versions."""
    pending: list[Path | str] = [SCRIPTS / f"{script}.py"]
    if script in BY_NAME:
        pending.append(PACKAGE.joinpath(*BY_NAME[script].module.split(".")[1:]).with_suffix(".py"))
    digests: dict[Path | str, str] = {}
    while pending:
        item = pending.pop()
        if isinstance(item, str):
            digests[item] = f"{item} {package_version(item)}"
        elif item not in digests:
            digests[item] = _digest(item)
            pending += _imports(item)
    return fingerprint(sorted(digests.values()))
