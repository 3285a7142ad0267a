"""Who could be treated, and the treatment of a study in which not everyone could."""

import numpy as np
import pandas as pd

from spillover.base.errors import InputError
from spillover.data.records import Records
from spillover.study.columns import columns_in
from spillover.study.designs import Arms


def read_treatment(records: Records, rows: pd.Index, arms: Arms | None) -> dict[str, np.ndarray]:
    """The column `treatment` and, if the study has such a rule, `eligible`."""
    rule, name = records.sampling.eligible, records.data.treatment
    if rule is None:
        return {"treatment": records.treatment(rows)}
    truth = records.condition(rule, "sample.eligible", rows)
    for each in columns_in(rule):
        records.require_pretreatment(each, "sample.eligible")
        if np.isnan(truth).any():
            records.known(each, "sample.eligible", rows[np.isnan(truth)])
    eligible = truth == 1
    if not eligible.any():
        raise InputError(f"sample.eligible: no unit satisfies '{rule}'.")
    treatment = np.zeros(len(rows))
    treatment[eligible] = records.treatment(rows[eligible])
    is_offer = arms is not None and records.identity(arms.column) == records.identity(name)
    if not is_offer and (wrong := _treated(records, rows, treatment) & ~eligible).any():
        raise records.column(name, "data.treatment")[rows].refusal(
            f"says that units who fail sample.eligible ({rule}) were treated",
            wrong,
            "Correct the rule or the data. If the column is an offer to whole clusters, derive "
            "the units' own under sample.derive.",
        )
    return {"treatment": treatment, "eligible": eligible}


def _treated(records: Records, rows: pd.Index, among_eligible: np.ndarray) -> np.ndarray:
    try:
        return records.treatment(rows) == 1
    except InputError:
        # The ineligible may have a code of their own, which is not the treated one.
        levels = records.column(records.data.treatment, "data.treatment")[rows].as_levels()
        return levels.isin(levels[among_eligible == 1]).to_numpy()
