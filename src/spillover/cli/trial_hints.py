"""What `init`, `check` and `run` say of a file that looks like a trial."""

from collections.abc import Sequence
from pathlib import Path
from textwrap import fill, indent

import numpy as np
import yaml

from spillover.base import limits
from spillover.base.errors import InputError, listing
from spillover.base.names import fold_name, tidy
from spillover.data.recognition import Lead, arm_columns, coded_columns, never_treated
from spillover.data.sample import Sample
from spillover.data.source import Table, read_first_columns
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


def study_hint(study: Study, sample: Sample) -> str:
    """Signs of arms, or of eligibility, in any of the file's columns."""
    if (table := _whole_table(study)) is None:
        return ""
    hints = []
    if study.interferes and not study.arms:
        treated = {study.data.treatment: np.where(sample.eligible, sample.treatment, np.nan)}
        leads = arm_columns(coded_columns(table, sample.rows), sample.cluster, treated)
        hints.append(hint(leads, "remove any 'policy' section, and replace 'design' with"))
    return "\n\n".join(filter(None, [*hints, _eligibility_hint(table, study, sample)]))


def hint_for_run(study: Study, table: Table, sample: Sample) -> str:
    """A run reads only the named columns, so it leaves the others to `check`."""
    found = _eligibility_hint(table, study, sample)
    unread = not all(table.was_read(name) for name in table.names if name.strip())
    if found or sample.has_eligibility or not unread:
        return found
    return fill(
        "This assumes that every unit could have been treated. 'spillover check' looks through the "
        "file's other columns for a group that could not, which would need sample.eligible.",
        94,
    )


def _whole_table(study: Study) -> Table | None:
    if study.data.is_synthetic:
        return None
    try:
        return read_first_columns(Path(str(study.data.path)), study.data, limits.DESCRIBED_COLUMNS)
    except InputError:
        return None


def _eligibility_hint(table: Table, study: Study, sample: Sample) -> str:
    if sample.has_eligibility:
        return ""
    later = {fold_name(name) for name in (*study.data.outcomes, study.data.take_up or "")}
    columns = coded_columns(table, sample.rows).items()
    earlier = {name: codes for name, codes in columns if fold_name(name) not in later}
    if not (found := never_treated(earlier, sample.cluster, sample.treatment)):
        return ""
    name, rows = found[0], sample.rows[found[1]]
    column = table.column(name, "check")[rows]
    values = [tidy(str(value)) for value in column.as_levels()]
    shown = name if name.isidentifier() else f"`{name}`"
    numbers = not column.labels and not column.non_numeric.any()
    rule = " and ".join(f"{shown} != {value if numbers else repr(value)}" for value in values)
    text = (
        f"Warning: no unit whose '{name}' is {listing(values)} was treated, though their clusters' "
        "others were. If they could not be, every effect is wrong until the study says so:"
    )
    return _with_lines(text, {"sample": {"eligible": rule}})


def _with_lines(text: str, lines: dict) -> str:
    pasted = yaml.safe_dump(lines, sort_keys=False, allow_unicode=True, width=10_000)
    return f"{fill(text, 94)}\n\n{indent(pasted, '  ').rstrip()}"
