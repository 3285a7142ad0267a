"""`spillover init`: a commented study file that lists a data file's columns and guesses nothing."""

import os
from pathlib import Path
from textwrap import indent

import yaml

from spillover.base import limits
from spillover.base.errors import InputError, listing, plural
from spillover.base.names import tidy
from spillover.cli.trial_hints import proposed
from spillover.data.checks.detect_trial import likely_trials
from spillover.data.checks.propose import propose
from spillover.reading.table import Table, read_table
from spillover.study.data_file import data_checksum
from spillover.study.settings import Data

_SKETCHED = 100
_TEMPLATE = """\
# A study of {name} ({rows}). Fill in the empty keys, then run 'spillover check' on
# this file. The data's columns are:
#
{columns}
{hint}
data:
{location}
  cluster:                # the column that names the household, class or village
  treatment:              # 1/0 or yes/no; leave it empty if whole clusters were given their arm
  outcome:                # a number, or yes/no; or a list of several
  unit_covariates: []     # fixed before treatment and personal, such as [age, sex]
  cluster_covariates: []  # fixed before treatment and shared, such as [income]
  # period: round         # if the file has several rounds
  # baseline: 0           # the round before treatment
  # person_time: years    # for rates: the time at risk, or the number that a total is out of
  # take_up: enrolled     # who received the treatment, if 'treatment' is an offer
  # weights: weight       # survey weights
  # treated: vaccine      # the value that means treated, if it is not 1, yes or true
  # missing_values: {{age: [-99]}}  # codes for 'unknown', besides blank, NA and .

# How was treatment assigned? Take it from the protocol: choose a kind, and add its keys.
design:
  kind:
  #
  # arms: clusters were randomised to arms, each with its own share treated (even none or all)
  # column: arm           # or the treatment itself, if whole clusters were treated or not
  # strata: [district]    # the blocks or matched pairs, if any
  #
  # rollout: clusters started in a random order (a stepped wedge); it needs data.period
  #
  # bernoulli: each unit independently, with a known chance (a number or a column)
  # probability: 0.5
  #
  # stratified: a lottery with a fixed number of winners in each stratum
  # strata: [region, grade]
  #
  # two_stage: a cluster drew a saturation, then its units were treated at that rate
  # saturations: [0.3, 0.7]
  # shares: [0.5, 0.5]
  #
  # cluster_probability: a column gives the chance of the cluster's whole treatment vector
  # column: chance
  #
  # logistic, mixed_logistic or super_learner: not randomised, so the chances are fitted
  # from the covariates. mixed_logistic lets a cluster's members choose alike.

# Should each person count equally, or each cluster? The answers differ if clusters' sizes do.
estimand:
  average: cluster        # or person, as a regression on people does
  # scales: [ratio]       # for risk ratios
  # subgroups: {{girls: sex == "girl"}}

# Can the effect reach people in other clusters? Say how far it could travel.
# exposure:
#   distance: {{latitude: lat, longitude: lon, within: 2}}  # kilometres

# Could only some people be treated? Say who: the others are no comparison for the treated.
# sample:
#   eligible: poor == 1
#   keep: age >= 6        # analyse only these rows
#   attrition: model      # correct for lost outcomes

# The coverage levels to report, and the one that spillover is measured against. The arms design
# compares its own arms, and needs neither.
# policy:
#   alpha: [0.2, 0.35, 0.5, 0.65, 0.8]
#   reference: design     # the share that was really treated, or a number

crossfit:
  steady: true            # less bias, if the design is super_learner
inference:
  small_sample: true      # intervals that hold with few clusters

# report:
#   title: My study
#   units: days           # the outcome's units, for the report's sentences

seed: 1
"""


def _describe(table: Table, name: str) -> str:
    try:
        column = table.column(name, "init")
        present = column.values.dropna()
        distinct = present.nunique()
        if distinct == 0:
            return "empty"
        if distinct <= 5:
            levels = column.as_levels().dropna().unique()
            kind = f"values {listing(sorted(level[:20] for level in levels))}"
        elif column.non_numeric.any():
            kind = f"text, {distinct:,} different values"
        else:
            numbers = column.parsed[~column.missing]
            kind = f"numbers from {numbers.min():g} to {numbers.max():g}, {distinct:,} different"
    except InputError:
        return "ambiguous: if you use it, 'spillover check' says why"
    missing = int(column.missing.sum())
    return kind + f"; {missing:,} missing" * (missing > 0)


def write_template(data_file: Path, out: Path | None, sheet: str | None) -> tuple[Path, str]:
    """The file written, and any sign that the data are a trial's."""
    target = out or Path(f"{data_file.name.partition('.')[0] or 'study'}.yaml")
    unknown = Data.model_construct(
        path=str(data_file), cluster=(), treatment="", outcome="", table=sheet
    )
    data_checksum(unknown)
    table = read_table(data_file, unknown, limits.DESCRIBED_COLUMNS, _SKETCHED)
    names = [tidy(name) for name in table.names if tidy(name)]
    width = min(max(map(len, names)), 30)
    described, others = names[: limits.DESCRIBED_COLUMNS], names[limits.DESCRIBED_COLUMNS :]
    lines = [f"#   {name:{width}}  {_describe(table, name)}" for name in described]
    lines += ["#", f"# And {len(others):,} more, by name only:"] * bool(others)
    lines += [f"#   {name}" for name in others]
    location = {"path": os.path.relpath(data_file.resolve(), target.resolve().parent)}
    location |= {"table": sheet} if sheet else {}
    found = propose(table.sketches, likely_trials(table))
    said = proposed(found) if found else ""
    text = _TEMPLATE.format(
        hint="".join(f"# {_printable(line)}".rstrip() + "\n" for line in f"\n{said}".splitlines())
        * bool(said),
        name=_printable(data_file.name),
        rows=plural(len(table.rows), "row"),
        columns="\n".join(map(_printable, lines)),
        location=indent(yaml.safe_dump(location, allow_unicode=True, width=10_000).strip(), "  "),
    )
    try:
        with target.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(
            f"{target} already exists, and was left alone. Name another with --out."
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot write {target} ({error.strerror}). Name another with --out."
        ) from None
    return target, said


def _printable(text: str) -> str:
    """A line break in a name would end the comment."""
    return "".join(mark if mark.isprintable() else " " for mark in text)
