"""The rounds of a long file, which a run must know before it can list its jobs."""

import json
import os
from importlib import import_module

from spillover.study.settings import Study
from spillover.workflow.plan.fingerprints import fingerprint

_FOUND = "SPILLOVER_ROUNDS"


def planned_rounds(study: Study, checksum: str | None) -> dict[str, list[str]] | None:
    """Only such a study reads its data while it is planned. Child processes inherit the answer."""
    if not study.data.period:
        return None
    key = fingerprint(checksum, study.model_dump(mode="json"))
    known = json.loads(os.environ.get(_FOUND, "{}"))
    if key not in known:
        # By name, so that planning any other study needs neither NumPy nor pandas.
        known = {key: import_module("spillover.pipeline.prepare").rounds_in_file(study)}
        os.environ[_FOUND] = json.dumps(known)
    return known[key]
