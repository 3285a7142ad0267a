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
from spillover.diagnostics.notices import size_notices
from spillover.diagnostics.whole import by_outcome
from spillover.effects.overlap import Weighting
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
    sample = parts[0].sample
    columns = {study.data.treatment: sample.units["treatment"]}
    for each in parts:
        columns.setdefault(each.part.outcome, each.sample.units["outcome"])
    if study.data.take_up:
        received = take_up(open_records(parts[0].table, study), sample.rows)
        columns[study.data.take_up] = pd.Series(received)
    columns |= {n: sample.units[f"{role}:{n}"] for role in ROLES for n in sample.names(role)}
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
        # The design may have been refused because it is the wrong one.
        with suppress(InputError):
            alone = narrowed(study, study.data.first_outcome)
            if hint := study_hint(study, clean(open_records(table, alone), alone).sample):
                print(hint, end="\n\n")
        raise


def describe(study: Study) -> str:
    """With several outcomes, the sample and its overlap are the first one's."""
    parts = _prepare(study)
    prepared = parts[0]
    question, design = prepared.question, prepared.design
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
    said: dict[str, list[Notice]] = {outcome: [] for outcome in study.data.outcomes}
    for each in parts:
        said[each.part.outcome] += each.notices + (each.response.notices if each.response else [])
    notices = by_outcome(said)
    if design.fitted is None:
        blocks.append(
            "Overlap\n  The super_learner design is fitted in the folds, so overlap is known only "
            "after a run."
        )
        notices += size_notices(question)
    else:
        response = prepared.response.fitted if prepared.response else None
        weighting, words = (
            Weighting(
                question, design.possible, Inputs(sample.outcome, design.fitted, response=response)
            ),
            question.family.words,
        )
        found = examine_design(weighting, design, prepared.covariates)
        notices = found.notices + notices
        rows = found.tables["overlap"]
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
    hint = study_hint(study, sample)
    blocks += [*map(warning_text, notices), *filter(None, [hint])]
    verdict = "No problems found. " * (not (notices or hint))
    doubt = " First make sure of its design, as above." * bool(hint)
    return "\n\n".join([*blocks, f"{verdict}The study can run.{doubt}"])
