"""`spillover check`: the sample, its types and its overlap, with no outcome model."""

import tempfile
from contextlib import suppress
from pathlib import Path
from textwrap import indent

import numpy as np
import pandas as pd

from spillover.analysis.prepare import Prepared, clean, open_records, prepare_parts
from spillover.base.errors import InputError, Notice, listing
from spillover.base.names import percent
from spillover.cli.trial_hints import study_hint
from spillover.data.outcome import take_up
from spillover.data.sample import ROLES
from spillover.diagnostics.findings import examine_design
from spillover.diagnostics.notices import NO_EFFECT, size_notices
from spillover.diagnostics.whole import by_outcome
from spillover.effects.identification import has_contrast, identify
from spillover.effects.overlap import Weighting
from spillover.effects.question import Question
from spillover.effects.terms import Inputs
from spillover.report.summary import warning_text
from spillover.simulation.demo import write_demo_data
from spillover.study.data_file import data_checksum
from spillover.study.parts import narrowed
from spillover.study.settings import Study

_MOST_POLICIES = 12


def _section(title: str, table: pd.DataFrame) -> str:
    """Text to the left and numbers to the right."""
    columns = []
    for name, values in table.items():
        cells = [str(name), *map("{:,}".format if values.dtype.kind == "i" else str, values)]
        align = str.rjust if values.dtype.kind in "if" else str.ljust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    lines = ("  ".join(row).rstrip() for row in zip(*columns, strict=True))
    return f"{title}\n" + indent("\n".join(lines), "  ")


def _variables(parts: list[Prepared], study: Study) -> pd.DataFrame:
    """As they were read, before any row left for a missing value."""
    units = parts[0].cleaned.enrolled
    columns = {study.data.treatment: units["treatment"]}
    for each in parts:
        columns.setdefault(each.part.outcome, each.cleaned.enrolled["outcome"])
    if study.data.take_up:
        received = take_up(open_records(parts[0].table, study), units.index)
        columns[study.data.take_up] = pd.Series(received)
    sample = parts[0].sample
    columns |= {n: units[f"{role}:{n}"] for role in ROLES for n in sample.names(role)}
    rows = []
    for name, values in columns.items():
        if values.dtype.kind in "if":
            read_as = (
                f"numbers from {values.min():.6g} to {values.max():.6g}, mean {values.mean():.6g}"
            )
        else:
            read_as = f"categories: {listing(sorted(values.dropna().unique()), 8)}"
        rows.append({"column": name, "missing": int(values.isna().sum()), "read as": read_as})
    return pd.DataFrame(rows)


def _prepare(study: Study) -> list[Prepared]:
    if study.data.is_synthetic:
        with tempfile.TemporaryDirectory() as scratch:
            write_demo_data(Path(scratch, "synthetic.csv"))
            return prepare_parts(Path(scratch, "synthetic.csv"), study)
    data_checksum(study.data)
    table = open_records(Path(str(study.data.path)), study).table
    try:
        return prepare_parts(table, study)
    except InputError:
        if study.exposure.links:
            raise
        # The design may have been refused because it is the wrong one.
        with suppress(InputError):
            alone = narrowed(study, study.data.first_outcome)
            records = open_records(table, alone)
            if hint := study_hint(study, records, clean(records, alone).sample):
                print(hint, end="\n\n")
        raise


def describe(study: Study) -> str:
    """With several outcomes, the sample and its overlap are the first one's."""
    parts = _prepare(study)
    prepared = parts[0]
    question = prepared.question
    sample = question.sample
    types = pd.DataFrame({"type": sample.type_labels, "clusters": question.type_counts})
    blocks = [
        _section("Sample", prepared.cleaned.ledger),
        _section("Columns", _variables(parts, study)),
        _section("Types", types),
    ]
    if sample.arms:
        arms = {
            "arm": sample.arms.labels,
            "clusters": np.bincount(sample.arms.of_cluster),
            "treated": [percent(round(rate, 3)) for rate in sample.arms.rates],
        }
        blocks.append(_section("Arms", pd.DataFrame(arms)))
    examined: dict[Question, tuple[pd.DataFrame | None, list[Notice]]] = {}
    said: dict[str, list[Notice]] = {outcome: [] for outcome in study.data.outcomes}
    for each in parts:
        said[each.part.outcome] += each.notices + (each.response.notices if each.response else [])
        if not each.part.of_take_up and each.part.without is None:
            said[each.part.outcome] += _examine(each, examined)[1]
    notices = by_outcome(said)
    if (rows := examined[question][0]) is None:
        blocks.append(
            "Overlap\n  The super_learner design is fitted in the folds, so overlap is known only "
            "after a run."
        )
    else:
        words = question.family.words
        rows = rows[rows["population"].isin([each.label for each in question.main])]
        least = rows.groupby(words.names(rows).rename(words.heading.lower()), sort=False).agg(
            effective=("effective_clusters", "min"), supported=("supported", "all")
        )
        title = "Overlap"
        if len(least) > _MOST_POLICIES:
            title += f" (the weakest {_MOST_POLICIES} of {len(least):,} policies)"
            least = least.nsmallest(_MOST_POLICIES, "effective")
        shown = {
            "effective clusters": least["effective"].round().astype(int),
            "supported": least["supported"].map({True: "yes", False: "no"}),
        }
        blocks.append(_section(title, pd.DataFrame(shown).reset_index()))
    hint = study_hint(study, open_records(prepared.table, study), sample)
    notices.sort(key=lambda notice: notice.is_note)
    blocks += [*map(warning_text, notices), *filter(None, [hint])]
    warned = any(not notice.is_note for notice in notices)
    verdict = "The study can run." if warned or hint else "No problems found. The study can run."
    doubt = " First make sure of its design, as above." if hint else ""
    return "\n\n".join([*blocks, f"{verdict}{doubt}"])


def _examine(
    part: Prepared, done: dict[Question, tuple[pd.DataFrame | None, list[Notice]]]
) -> tuple[pd.DataFrame | None, list[Notice]]:
    """The table of overlap, if it is known yet, and what can be said of the design."""
    question, design = part.question, part.design
    if question in done:
        return done[question]
    if design.fitted is None:
        identified = identify(question, design.possible, None)
        done[question] = None, list(size_notices(question))
    else:
        response = part.response.fitted if part.response else None
        plain = Inputs(part.sample.outcome, design.fitted, response=response)
        weighting = Weighting(question, design.possible, plain)
        found, identified = examine_design(weighting, design, part.covariates), weighting.identified
        done[question] = found.tables["overlap"], found.notices
    if not has_contrast(question, identified):
        why = " ".join(each.message for each in done[question][1]) or f"{NO_EFFECT}."
        raise InputError(f"design: the study would give no effect on '{part.part.outcome}'. {why}")
    return done[question]
