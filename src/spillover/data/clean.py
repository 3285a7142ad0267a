"""Drawing the analysed sample from a file, with a ledger of every row that leaves."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from spillover.base.errors import InputError, Notice, Problems, counted, listing
from spillover.base.names import fold_name
from spillover.base.streams import stream
from spillover.base.tally import tally
from spillover.data import suspicions, varying
from spillover.data.attrition import FollowUp, follow_up, with_exposure
from spillover.data.eligibility import read_treatment
from spillover.data.evaluate import Evaluator
from spillover.data.ledger import Draw, undecided
from spillover.data.links import LinkSource, read_links, unit_identifiers, with_links
from spillover.data.outcome import BLANK_TAKE_UP, is_lost, read_outcome
from spillover.data.records import Records
from spillover.data.sample import Sample
from spillover.data.trial import with_arms
from spillover.reading.column import Column
from spillover.study.columns import COVARIATE_KEYS, Named
from spillover.study.designs import Arms
from spillover.study.fields import size_range
from spillover.study.settings import Types


@dataclass(frozen=True)
class Cleaned:
    """`cluster_sizes` counts clusters by size and number treated before any is dropped for size.

    `enrolled` holds the units before any left for a missing value, and `follow_up` is about them.
    """

    sample: Sample
    ledger: pd.DataFrame
    cluster_sizes: pd.DataFrame
    sample_notices: list[Notice]
    enrolled: pd.DataFrame
    follow_up: FollowUp

    @property
    def notices(self) -> list[Notice]:
        return [*self.sample_notices, *self.follow_up.notices]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "sample": self.ledger,
            "cluster_sizes": self.cluster_sizes,
            "attrition": self.follow_up.table,
        }

    def with_outcome(self, records: Records, named: Named) -> "Cleaned | None":
        """What `draw_sample` gives for another outcome, if that is known for the same units."""
        records.require(named)
        problems = Problems()
        _check_roles(records, named, problems)
        problems.raise_any()
        enrolled = self.enrolled.assign(**read_outcome(records, self.enrolled.index))
        if not enrolled["outcome"].isna().equals(self.enrolled["outcome"].isna()):
            return None
        sample = self.sample.with_columns(outcome=enrolled["outcome"][self.sample.rows].to_numpy())
        found = follow_up(enrolled, records, sample.rows)
        found.notices.extend(records.notices)
        return replace(self, sample=sample, enrolled=enrolled, follow_up=found)


def draw_sample(
    records: Records,
    named: Named,
    types: Types,
    order_by: str | None = None,
    arms: Arms | None = None,
    interference: bool = True,
    links: LinkSource | None = None,
) -> Cleaned:
    """`named` is the study's `sample_columns`."""
    sampling = records.sampling
    covariates = {role: tuple(named[key]) for role, key in COVARIATE_KEYS.items()}
    records.require(named)
    problems = Problems()
    draw = _select_rows(records)
    _check_roles(records, named, problems)
    _read_values(draw, records, covariates, types, arms, problems)
    problems.raise_any()
    notices = list(suspicions.about_clusters(draw))
    notices += suspicions.about_treatment(records, draw.units)
    for role, names in covariates.items():
        for name in names:
            values, key = draw.units[f"{role}:{name}"], COVARIATE_KEYS[role]
            notices += suspicions.about_covariate(values, name, key, records)
    if sampling.varying_covariates == "drop_clusters":
        draw.keep("cluster covariates agree", *varying.agreeing(draw.units, sampling))
    else:
        draw.units = varying.reconcile(draw.units, records)
    for name in types.by:
        varying.shared(draw.units[f"by:{name}"], draw.units["cluster"], records, name, "types.by")
    identifiers = unit_identifiers(records, draw.units.index)
    pairs = read_links(records, identifiers, links) if links else None
    enrolled = with_exposure(draw.units, records, arms, pairs)
    _apply_missing_rule(draw, records)
    codes = pd.factorize(draw.units["cluster"])[0]
    treated = np.bincount(codes, draw.units["treatment"]).astype(np.int64)
    cluster_sizes = tally({"size": np.bincount(codes), "treated": treated}, "clusters")
    _select_clusters(draw, records, types)
    sample = _arrange(draw.units, records, order_by, notices)
    _check_usable(sample, records)
    notices += records.notices
    if arms:
        sample = with_arms(sample, records, arms)
    notices += suspicions.about_losses(draw)
    if interference:
        notices += suspicions.about_peers(sample.sizes, records)
    if links and pairs is not None:
        sample = with_links(sample, pairs, links.keys, draw, notices)
    ledger, found = pd.DataFrame(draw.steps), follow_up(enrolled, records, sample.rows)
    return Cleaned(sample, ledger, cluster_sizes, notices, enrolled, found)


def _select_rows(records: Records) -> Draw:
    data, sampling = records.data, records.sampling
    parts = [
        records.column(name, "data.cluster").as_identifiers(data.identifier_case)
        for name in data.cluster
    ]
    identifiers = parts[0]
    if len(parts) > 1:
        # Escaping keeps (a/b, c) apart from (a, b/c).
        escaped = [p.str.replace("\\", "\\\\").str.replace("/", "\\/") for p in parts]
        identifiers = escaped[0].str.cat(escaped[1:], sep="/")
    draw = Draw(identifiers, records.table.skipped, records.table.source)
    rules = [("randomised", sampling.randomised), *(("keep", rule) for rule in sampling.keep)]
    for key, rule in rules:
        if rule is not None:
            truth = records.condition(rule, f"sample.{key}", draw.units.index)
            measured = ~records.column(data.first_outcome, "data.outcome")[draw.units.index].missing
            draw.keep_if(f"{key}: {rule}", truth, measured)
        if key == "randomised":
            draw.units = draw.units.assign(entrants=draw.sizes())
    draw.keep("cluster is known", draw.units["cluster"] >= 0)
    return draw


def _check_roles(records: Records, named: Named, problems: Problems) -> None:
    data = records.data
    roles = {"treatment": data.treatment, "outcome": data.first_outcome, "take_up": data.take_up}
    for (one, name), (other, again) in combinations(roles.items(), 2):
        if name and again and records.identity(name) == records.identity(again):
            problems.add(f"data.{other} and data.{one} both name the column '{again}'.")
    for key in (*COVARIATE_KEYS.values(), "types.by", "exposure.order_by", "data.weights"):
        for name in named[key]:
            with problems.collect():
                records.require_pretreatment(name, key)
    listed: dict[int | str, str] = {}
    for key in COVARIATE_KEYS.values():
        for name in named[key]:
            if earlier := listed.get(records.identity(name)):
                problems.add(
                    f"{key}: '{name}' is already listed in {earlier}. List each covariate once, "
                    "with one spelling."
                )
            listed[records.identity(name)] = key


def _read_values(
    draw: Draw,
    records: Records,
    covariates: dict[str, tuple[str, ...]],
    types: Types,
    arms: Arms | None,
    problems: Problems,
) -> None:
    data, rows = records.data, draw.units.index
    declared = {fold_name(name): "numeric" for name in data.numeric}
    declared |= {fold_name(name): "categorical" for name in data.categorical}
    values: dict[str, object] = {}
    with problems.collect():
        records.filled(data.treatment, "data.treatment", rows)
        values |= read_treatment(records, rows, arms)
    with problems.collect():
        values |= read_outcome(records, rows)
    for role, names in covariates.items():
        for name in names:
            with problems.collect():
                column = records.filled(name, COVARIATE_KEYS[role], rows)
                values[f"{role}:{name}"] = column.as_covariate(declared.get(fold_name(name)))
    for name in types.by:
        with problems.collect():
            values[f"by:{name}"] = records.filled(name, "types.by", rows).as_levels()
    draw.units = pd.concat([draw.units, pd.DataFrame(values, index=rows)], axis=1)


def _why_treatments_are_unknown(units: pd.DataFrame, treatment: str) -> str:
    unknown = units["treatment"].isna()
    why = "a cluster is left out if any of its rows has no treatment."
    if blank := int((unknown & units["outcome"].isna()).sum()):
        name = treatment if treatment.isidentifier() else f"`{treatment}`"
        return (
            f"{why} Of {counted(int(unknown.sum()), 'such row')}, {blank:,} also lack an outcome. "
            "If those are not units (a roster's unused lines, or the cluster's own row in a REDCap "
            f"export), leave them out with sample.keep: {name} is not missing."
        )
    return (
        f"{why} Fill in the {counted(int(unknown.sum()), 'missing treatment')}, on the rows that "
        "hold the outcomes, or choose another sample.missing."
    )


def _apply_missing_rule(draw: Draw, records: Records) -> None:
    rule = records.sampling.missing
    if rule != "keep_peers":
        incomplete = draw.units.drop(columns="outcome").isna().any(axis=1) | is_lost(draw.units)
        if rule == "drop_units":
            draw.keep("unit has no missing value", ~incomplete)
        else:
            draw.keep("cluster has no missing value", ~draw.in_cluster(incomplete))
        if not (weighed := draw.in_cluster(draw.units["outcome"].notna())).all():
            draw.keep("cluster has some weight", weighed)
        return
    draw.units = varying.fill_from_cluster(draw.units)
    draw.lose(
        "every treatment in the cluster is known",
        draw.in_cluster(draw.units["treatment"].isna()),
        _why_treatments_are_unknown(draw.units, records.data.treatment),
    )
    untyped = draw.units.filter(regex="^by:").isna().any(axis=1)
    if untyped.any():
        why = "a column of types.by is missing for the whole cluster. Fill it in, or drop that key."
        draw.lose("cluster's type is known", untyped, why)
    if "counted" in draw.units:
        kept = draw.in_cluster(draw.units["counted"])
        lost = int((draw.units["counted"] & draw.units["outcome"].isna()).sum())
        draw.keep(
            "cluster has a unit to average",
            kept,
            f"the loss of {counted(lost, 'outcome')} is modelled",
        )
        return
    observed = draw.units["outcome"].notna()
    kept = draw.in_cluster(observed)
    peers_only = int((kept & ~observed).sum())
    note = f"{counted(peers_only, 'unit')} with no outcome kept as peers" * (peers_only > 0)
    draw.keep("cluster has an outcome", kept, note)


def _select_clusters(draw: Draw, records: Records, types: Types) -> None:
    if types.sizes:
        sizes = draw.sizes()
        listed = np.any([sizes.between(*size_range(text)) for text in types.sizes], axis=0)
        if not listed.all():
            draw.keep(f"cluster size is in types.sizes: {', '.join(types.sizes)}", listed)
    rule = records.sampling.keep_clusters
    if rule is not None:
        size = Column("cluster_size", draw.sizes(), records.table.source)

        def lookup(name: str, key: str) -> Column:
            return size if name == size.name else records.column(name, key)

        key, rows = "sample.keep_clusters", draw.units.index
        truth = Evaluator(rule, key, lookup, rows, records.notices).condition()
        failed = draw.in_cluster(pd.Series(truth != 1, index=draw.units.index))
        ruled_out = draw.in_cluster(pd.Series(truth == 0, index=draw.units.index))
        step = f"keep_clusters: {rule}"
        draw.note_loss((failed & ~ruled_out).to_numpy(), ~failed.to_numpy(), undecided(step))
        draw.keep(step, ~failed)


def _arrange(
    units: pd.DataFrame, records: Records, order_by: str | None, notices: list[Notice]
) -> Sample:
    units = units.assign(
        cluster=pd.factorize(units["cluster"])[0], treatment=units["treatment"].astype(np.int64)
    )
    rank = ties = np.zeros(len(units))
    if order_by is not None:
        # The file's own order may follow the outcome or the treatment.
        ties = stream(0, "ties").random(len(units))
        rank = records.known(order_by, "exposure.order_by", units.index).as_numbers()
        tied = units.loc[units[["cluster"]].assign(rank=rank).duplicated(), "cluster"].nunique()
        if tied:
            message = (
                f"In {counted(tied, 'cluster')}, two units share a value of '{order_by}'. They "
                "are ranked at random."
            )
            notices.append(Notice("tied_order", message))
    order = np.lexsort((ties, rank, units["cluster"]))
    return Sample(units.iloc[order].rename_axis("row").reset_index())


def _check_usable(sample: Sample, records: Records) -> None:
    source, data = records.table.source, records.data
    if sample.clusters < 2:
        raise InputError(
            f"{source}: the sample has only one cluster, and standard errors come from comparing "
            f"clusters. Check that data.cluster ({listing(data.cluster)}) names the household, "
            "class or village."
        )
    if data.take_up and sample.treatment[sample.observed].all() and not sample.treatment.all():
        raise InputError(
            f"data.take_up: '{data.take_up}' is blank for every unit that has an outcome and was "
            f"not offered the treatment. {BLANK_TAKE_UP}"
        )
    # The outcomes may all be of the ineligible, who are never treated.
    arms = sample.treatment if sample.has_eligibility else sample.treatment[sample.observed]
    if arms.min() == arms.max():
        raise InputError(
            f"{source}: column '{data.treatment}' says that {'every' if arms[0] else 'no'} unit "
            "with an outcome is treated, so positivity fails: there is nothing to compare. Check "
            "data.treatment and data.treated."
        )
