"""What `init` and `check` say of a file that looks like a trial."""

from collections.abc import Sequence
from pathlib import Path
from textwrap import fill, indent

import numpy as np
import yaml

from spillover.base import limits
from spillover.base.errors import InputError, listing
from spillover.data.recognition import Lead, arm_columns, coded_columns
from spillover.data.sample import Sample
from spillover.data.source import read_first_columns
from spillover.study.settings import Study


def hint(leads: Sequence[Lead], then: str) -> str:
    """The best lead, and the lines that declare it."""
    if not leads:
        return ""
    best = leads[0]
    others = dict.fromkeys(
        repr(lead.arm) for lead in leads if lead.arm != best.arm and lead[2:] == best[2:]
    )
    text = (
        f"This looks like a trial: '{best.arm}' is the same throughout each "
        f"{repr(best.cluster) if best.cluster else 'cluster'}, and explains {best.explained:.0%} "
        f"of the variance in their shares of '{best.treatment}'"
        f"{f' (so does {listing(others, 3)})' * bool(others)}. If clusters were randomised to its "
        f"values, {then}:"
    )
    lines = {"design": {"kind": "arms", "column": best.arm}}
    pasted = yaml.safe_dump(lines, sort_keys=False, allow_unicode=True, width=10_000)
    return f"{fill(text, 94)}\n\n{indent(pasted, '  ').rstrip()}"


def study_hint(study: Study, sample: Sample) -> str:
    if study.arms or study.data.is_synthetic or not study.interferes:
        return ""
    try:
        table = read_first_columns(Path(str(study.data.path)), study.data, limits.DESCRIBED_COLUMNS)
    except InputError:
        return ""
    treated = {study.data.treatment: np.where(sample.eligible, sample.treatment, np.nan)}
    leads = arm_columns(coded_columns(table, sample.rows), sample.cluster, treated)
    return hint(leads, "remove the 'policy' section, and replace 'design' with")
