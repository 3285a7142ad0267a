"""A group that nobody treats, in a study that takes every unit to be eligible."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spillover.base import thresholds
from spillover.base.arrays import Bools, Floats
from spillover.base.errors import Notice, listing
from spillover.data.checks.grouping import combined, count
from spillover.data.sample.units import Sample
from spillover.data.table.records import Records
from spillover.reading.values.sketch import Sketch

_MOST_GROUPS = 10
# A flag for some of the controls looks just like one for the ineligible, but for its name.
_CONTROLS = re.compile("control|placebo|comparison", re.IGNORECASE)


class _Barred(NamedTuple):
    """`whose` says which values they have, and `rule` picks everyone else."""

    units: Bools
    whose: str
    rule: str


def _by_group(column: Sketch, sample: Sample, expected: Floats) -> Iterator[_Barred]:
    codes = column.codes + 1
    missed = np.bincount(codes, expected) * (np.bincount(codes, sample.treatment) == 0)
    barred = missed >= thresholds.CLUSTERS_EXPECTED
    barred[0] = False
    if len(values := column.levels[barred[1:]]):
        rule = " and ".join(column.compared("!=", value) for value in values)
        yield _Barred(barred[codes], listing(map(column.text, values)), rule)


def _by_cutoff(column: Sketch, sample: Sample, expected: Floats) -> Iterator[_Barred]:
    treated = column.values[sample.treatment == 1]
    if not column.is_numeric or np.isnan(treated).all():
        return
    for sign, word, compared in ((1, "above", "<="), (-1, "below", ">=")):
        values, cutoff = sign * column.values, np.nanmax(sign * treated)
        barred = values > cutoff
        if expected[barred].sum() < max(2 * thresholds.CLUSTERS_EXPECTED, 0.1 * expected.sum()):
            continue
        # A later outcome also has a tail with nobody treated, but it thins out on the way there.
        inside = values <= cutoff
        edge = inside & (values >= np.quantile(values[inside & (expected > 0)], 0.8))
        rates = [sample.treatment[each].sum() / expected[each].sum() for each in (edge, inside)]
        if rates[0] >= 0.8 * rates[1] and sample.treatment[inside].mean() < 0.9:
            whose = f"{word} {column.text(sign * cutoff)}"
            yield _Barred(barred, whose, column.compared(compared, sign * cutoff))


def _numbers_the_members(column: Sketch, sample: Sample) -> bool:
    """A roster may list the treated first."""
    many = not column.is_measured and len(column.levels) > 2
    return many and count(combined(sample.cluster, column.codes)) == len(sample)


def about_eligibility(sample: Sample, records: Records, skipped: list[str]) -> Iterator[Notice]:
    """`skipped` names columns that are known to be something else."""
    expected = (sample.treated / sample.sizes)[sample.cluster]
    if sample.has_eligibility or np.isin(expected, (0, 1)).all():
        return
    data, found = records.data, []
    later = [*data.outcomes, *filter(None, [data.denominator]), *skipped]
    for column in records.sketches(sample.rows):
        if records.used_by(later, column.name) or _CONTROLS.search(column.name):
            continue
        finder = _by_group if column.has_levels(_MOST_GROUPS) else _by_cutoff
        for barred in finder(column, sample, expected):
            # A flag for a control group, even of one site's, leaves nobody else untreated beside
            # it.
            beside = (sample.total(barred.units) > 0)[sample.cluster] & ~barred.units
            if not sample.treatment[beside].all() and not _numbers_the_members(column, sample):
                found.append(
                    (expected[barred.units].sum(), finder is _by_group, column.name, barred)
                )
    if found:
        *_, name, barred = max(found, key=lambda each: each[:2])
        yield Notice(
            "forgotten_eligibility",
            f"No unit whose '{name}' is {barred.whose} was treated, though others in their "
            "clusters were. If they could not be, every effect is wrong until the study says so, "
            f"with sample.eligible: {barred.rule}",
        )
