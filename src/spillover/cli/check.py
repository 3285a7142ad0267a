"""`spillover check`: the sample, its types and its overlap, with no outcome model."""

import tempfile
from pathlib import Path
from textwrap import indent

import numpy as np
import pandas as pd

from spillover.analysis.prepare import Prepared, prepare
from spillover.base.errors import listing
from spillover.base.names import percent
from spillover.cli.trial_hints import study_hint
from spillover.data.sample import ROLES, Sample
from spillover.diagnostics.findings import examine_design
from spillover.diagnostics.notices import size_notices
from spillover.effects.overlap import Weighting
from spillover.report.summary import warning_text
from spillover.simulation.demo import write_demo_data
from spillover.study.data_file import data_checksum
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


def _variables(sample: Sample, study: Study) -> pd.DataFrame:
    columns = {"treatment": study.data.treatment, "outcome": study.data.outcome}
    columns |= {f"{role}:{name}": name for role in ROLES for name in sample.names(role)}
    rows = []
    for column, name in columns.items():
        values = sample.units[column]
        if values.dtype.kind in "if":
            read_as = (
                f"numbers from {values.min():.6g} to {values.max():.6g}, mean {values.mean():.6g}"
            )
        else:
            read_as = f"categories: {listing(sorted(values.dropna().unique()), 8)}"
        rows.append({"column": name, "missing": int(values.isna().sum()), "read as": read_as})
    return pd.DataFrame(rows)


def _prepare(study: Study) -> Prepared:
    if not study.data.is_synthetic:
        data_checksum(study.data)
        return prepare(Path(str(study.data.path)), study)
    with tempfile.TemporaryDirectory() as scratch:
        write_demo_data(Path(scratch, "synthetic.csv"))
        return prepare(Path(scratch, "synthetic.csv"), study)


def describe(study: Study) -> str:
    prepared = _prepare(study)
    question, design = prepared.question, prepared.design
    sample = question.sample
    types = pd.DataFrame({"type": sample.type_labels, "clusters": question.type_counts})
    blocks = [
        _section("Sample", prepared.cleaned.ledger),
        _section("Columns", _variables(sample, study)),
        _section("Types", types),
    ]
    if sample.arms:
        arms = {
            "arm": sample.arms.labels,
            "clusters": np.bincount(sample.arms.of_cluster),
            "treated": [percent(round(rate, 3)) for rate in sample.arms.rates],
        }
        blocks.append(_section("Arms", pd.DataFrame(arms)))
    notices = prepared.notices
    if design.fitted is None:
        blocks.append(
            "Overlap\n  The super_learner design is fitted in the folds, so overlap is known only "
            "after a run."
        )
        notices += size_notices(question)
    else:
        weighting, words = (
            Weighting(question, design.possible, design.fitted),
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
    return "\n\n".join(
        [
            *blocks,
            "The study can run." if notices or hint else "No problems found. The study can run.",
        ]
    )
