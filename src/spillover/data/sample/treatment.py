"""Who could be treated, and who was."""

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools, Floats
from spillover.base.errors import InputError, Notice, listing, note, plural
from spillover.data.checks.codes import unknown_levels
from spillover.data.checks.grouping import is_nested
from spillover.data.checks.values import about_condition, about_source_codes
from spillover.data.sample.arms import ArmNames, find_arm
from spillover.data.sample.trial import arm_names
from spillover.data.sample.varying import cluster_levels
from spillover.data.table.records import Records
from spillover.reading.values.matching import key_number
from spillover.reading.values.senses import sense
from spillover.reading.values.two_valued import TwoValued
from spillover.study.columns import columns_in
from spillover.study.sample_settings import SampleSettings


def read_treatment(
    records: Records, clusters: pd.Series, settings: SampleSettings, notices: list[Notice]
) -> dict[str, np.ndarray]:
    """The column `treatment` and, if the study has such a rule, `eligible`."""
    rows, name, arms = clusters.index, records.data.treatment, settings.arms
    eligible = _eligible(records, rows, notices)
    by_arm = arms is not None and records.identity(arms.arm_column) == records.identity(name)
    column = records.filled(name, "data.treatment", rows)
    treatment = np.zeros(len(rows))
    try:
        # The ineligible may have a code of their own, and are not judged.
        read = TwoValued(column[rows[eligible]], records.data.treated, "data.treated")
    except InputError:
        if not by_arm or records.data.treated or _holds_codes(column.as_levels()):
            raise
        treatment = _all_but_reference(records, clusters, settings.reference_arm) * eligible
    else:
        treatment[eligible] = read.values
        notices += [Notice("label_conflict", read.warning)] if read.warning else []
    if records.sources(name):
        notices += about_source_codes(records, name, "data.treatment", rows)
    offered = by_arm or records.rolls_out
    if not offered and (wrong := _treated(records, rows, treatment, eligible) & ~eligible).any():
        raise column.refusal(
            f"says that units who fail sample.eligible ({records.sampling.eligible}) were treated",
            wrong,
            " ".join(each.message for each in records.notices if each.code == "label_conflict")
            or "Correct the rule or the data. If the column is an offer to whole clusters, derive "
            "the units' own under sample.derive.",
        )
    if arms and records.sampling.missing == "keep_peers" and np.isnan(treatment).any():
        arm = cluster_levels(clusters, records, arms.arm_column, "design.column")
        _fill_from_arm(treatment, pd.factorize(arm.where(eligible))[0], name, notices)
    return {"treatment": treatment} | ({"eligible": eligible} if records.sampling.eligible else {})


def _eligible(records: Records, rows: pd.Index, notices: list[Notice]) -> Bools:
    rule, key = records.sampling.eligible, "sample.eligible"
    if rule is None:
        return np.ones(len(rows), dtype=bool)
    truth = records.condition(rule, key, rows)
    for each in columns_in(rule):
        records.require_pretreatment(each, key)
        if np.isnan(truth).any():
            records.known(each, key, rows[np.isnan(truth)])
    if not (truth == 1).any():
        raise InputError(f"{key}: no unit satisfies '{rule}'.")
    notices += about_condition(records, rule, key, rows, None)
    return truth == 1


def _holds_codes(levels: pd.Series) -> bool:
    counts = levels.value_counts()
    return bool(unknown_levels(counts.index, counts.to_numpy()))


def _all_but_reference(records: Records, clusters: pd.Series, reference: str | None) -> Floats:
    name, key = records.data.treatment, "design.column"
    levels = cluster_levels(clusters, records, name, key)
    codes, found = pd.factorize(levels)
    names = arm_names(records.column(name, key)[clusters.index], levels, found)
    if reference is None and (factors := records.factors(name)):
        controls = (f"{each}={_control_level(records, clusters, each)}" for each in factors)
        reference = ", ".join(controls)
    if reference is None:
        untreated = _control(names, name)
    else:
        untreated = find_arm(names, reference, "policy.reference_arm")
    return np.where(codes < 0, np.nan, codes != untreated)


def _control_level(records: Records, clusters: pd.Series, factor: str) -> str:
    column = records.column(factor, "design.column")[clusters.index]
    levels = column.as_levels(True)
    found = list(levels.dropna().unique())
    return found[_control(arm_names(column, levels, found), factor)]


def _control(names: ArmNames, column: str) -> int:
    """The one arm that is called a control or, failing that, is coded 0."""
    senses = [sense(label) for label in names.labels]
    called = [at for at, says in enumerate(senses) if says is False]
    zero = [at for at, v in enumerate(names.values) if key_number(v) == 0 and not senses[at]]
    for found in (called, [at for at in zero if not called or at in called]):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"policy.reference_arm: it is not clear which arm of '{column}' is untreated "
        f"({listing(sorted(names.labels), 10)}). Name it in policy.reference_arm: all the others "
        "then count as treated. If only some of a cluster's units were treated, name their column "
        "in data.treatment."
    )


def _treated(records: Records, rows: pd.Index, among_eligible: Floats, eligible: Bools) -> Bools:
    if eligible.all():
        return among_eligible == 1
    try:
        return records.treatment(rows) == 1
    except InputError:
        levels = records.column(records.data.treatment, "data.treatment")[rows].as_levels()
        return levels.isin(levels[among_eligible == 1]).to_numpy()


def _fill_from_arm(treatment: Floats, arm: np.ndarray, name: str, notices: list[Notice]) -> None:
    """Where whole clusters are treated, a blank hides nothing. `arm` is -1 for the ineligible."""
    blank = np.isnan(treatment)
    if not is_nested(np.nan_to_num(treatment, nan=-1).astype(np.int64), arm):
        return
    filled = pd.Series(treatment).groupby(np.where(arm < 0, np.nan, arm)).transform("first")
    treatment[blank] = filled[blank]
    if count := int((blank & ~np.isnan(treatment)).sum()):
        message = (
            f"'{name}' is blank in {plural(count, 'row')}. Whole clusters were treated, so each "
            "was filled in from the rest of its cluster."
        )
        notices.append(note("filled_treatments", message))
