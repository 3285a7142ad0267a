"""What `init` and `check` say of a file that looks like a trial."""

from collections.abc import Sequence
from textwrap import fill, indent

import numpy as np
import yaml

from spillover.base.errors import listing
from spillover.data.checks.detect_trial import Lead, arm_columns
from spillover.data.sample.units import Sample
from spillover.data.table.records import Records
from spillover.study.settings import Study


def hint(leads: Sequence[Lead], then: str) -> str:
    """The best lead, and the lines that declare it."""
    if not leads:
        return ""
    best = leads[0]
    others = dict.fromkeys(
        repr(lead.arm) for lead in leads if lead.arm != best.arm and lead[2:] == best[2:]
    )
    explains = (
        f", and explains {best.explained:.0%} of the variance in their shares of '{best.treatment}'"
    )
    text = (
        f"This looks like a trial: '{best.arm}' is the same throughout each "
        f"{repr(best.cluster) if best.cluster else 'cluster'}"
        f"{explains * (best.arm != best.treatment)}"
        f"{f' (so does {listing(others, 3)})' * bool(others)}. If clusters were randomised to its "
        f"values, {then}:"
    )
    lines = _with_lines(text, {"design": {"kind": "arms", "column": best.arm}})
    return (
        f"{lines}\n    # strata: [pair]  # any blocks or matched pairs within which they were drawn"
    )


def study_hint(study: Study, records: Records, sample: Sample) -> str:
    """Signs of arms in any of the file's columns."""
    if study.arms or not study.interferes or study.exposure.peers:
        return ""
    treated = {study.data.treatment: np.where(sample.eligible, sample.treatment, np.nan)}
    columns = {each.name: each.codes for each in records.sketches(sample.rows)}
    leads = arm_columns(columns, sample.cluster, treated)
    return hint(leads, "remove any 'policy' section, and replace 'design' with")


def _with_lines(text: str, lines: dict) -> str:
    pasted = yaml.safe_dump(lines, sort_keys=False, allow_unicode=True, width=10_000)
    return f"{fill(text, 94)}\n\n{indent(pasted, '  ').rstrip()}"
