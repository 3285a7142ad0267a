"""Warnings in plain words, read off the result tables."""

from collections.abc import Iterable, Iterator

import pandas as pd

from spillover.base import thresholds
from spillover.base.errors import Notice, counted, listing
from spillover.base.policy_names import policy_names
from spillover.data.sample import Sample
from spillover.designs.assignment import extreme_notices


def size_notices(sample: Sample) -> Iterator[Notice]:
    if sample.clusters < thresholds.CLUSTERS:
        yield Notice(
            "few_clusters",
            f"The study has only {counted(sample.clusters, 'cluster')}. With fewer than "
            f"{thresholds.CLUSTERS}, intervals tend to be too narrow.",
        )
    counts = pd.Series(sample.cluster_type).value_counts().sort_index()
    small = [
        f"'{sample.type_labels[k]}' ({n})"
        for k, n in counts.items()
        if n < thresholds.CLUSTERS_IN_TYPE
    ]
    if small and len(counts) > 1:
        yield Notice(
            "small_types",
            f"Some types have few clusters: {listing(small)}. Their own estimates are unreliable, "
            "and a type of one cluster has none. Merge them with types.sizes or types.by.",
        )


def overlap_notices(overlap: pd.DataFrame, reference_supported: bool) -> Iterator[Notice]:
    rows = overlap[overlap["population"] == "all"]
    names = policy_names(rows)
    weak = pd.Index(names.unique()).intersection(names[~rows["supported"]], sort=False)
    if len(weak) or not reference_supported:
        where = [f"{len(weak):,} of {names.nunique():,} policies ({listing(weak, 4)})"] * bool(
            len(weak)
        )
        where += ["the reference policy"] * (not reference_supported)
        yield Notice(
            "poor_overlap",
            f"Overlap is poor at {' and at '.join(where)}: the weights rest on fewer than "
            f"{thresholds.EFFECTIVE_CLUSTERS} effective clusters, or do not stand for the whole "
            "sample. Estimates there may be biased and their intervals too narrow. They are marked "
            "in the figures, and by 'supported' in the table. Policies nearer the assigned rate "
            "are better supported.",
        )


def subgroup_notices(overlap: pd.DataFrame, subgroups: Iterable[str]) -> Iterator[Notice]:
    weak = overlap.loc[~overlap["supported"] & overlap["population"].isin(list(subgroups))]
    if len(weak):
        yield Notice(
            "weak_subgroups",
            "Few clusters support some estimates for "
            f"{listing(map(repr, weak['population'].unique()))}. Those are marked, and their "
            "intervals may be too narrow.",
        )


def design_notices(assignment: pd.DataFrame, balance: pd.DataFrame) -> Iterator[Notice]:
    failed = assignment[assignment["p_value"] * len(assignment) < thresholds.FALSE_ALARMS]
    if len(failed):
        found = [
            f"the {r.check} is {r.observed:.3g}, not {r.expected:.3g}" for r in failed.itertuples()
        ]
        yield Notice(
            "implausible_design",
            "The observed assignment is implausible under the declared design: "
            f"{'; '.join(found)}. If the design's probabilities are wrong, the estimates are "
            "biased. Check the 'design' section, and whether treatment affected who is in the "
            "sample.",
        )
    unequal = (balance["p_value"] * len(balance) < thresholds.FALSE_ALARMS) & (
        balance["after"].abs() > thresholds.IMBALANCE
    )
    if unequal.any():
        yield Notice(
            "imbalance",
            f"After weighting, treated and untreated units still differ in "
            f"{listing(balance.loc[unequal, 'covariate'])}. The design may leave out something "
            "that influenced treatment.",
        )


def undefined_notices(effects: pd.DataFrame) -> Iterator[Notice]:
    rows = effects[effects["estimate"].isna()]
    if len(rows):
        where = (
            rows["estimator"] + " " + rows["effect"] + " in '" + rows["population"] + "'"
        ).unique()
        yield Notice(
            "undefined_effects",
            f"The table leaves out {counted(len(rows), 'effect')} that cannot be estimated "
            f"({listing(where, 3)}). They need a treatment pattern that the design never produces "
            "(positivity) or that too few clusters had, or their population has a single cluster.",
        )


def influence_notices(influence: pd.DataFrame) -> Iterator[Notice]:
    heavy = influence[influence["variance_share"] > thresholds.ONE_CLUSTERS_VARIANCE_SHARE]
    if len(heavy):
        row = heavy.loc[heavy["variance_share"].idxmax()]
        yield Notice(
            "influential_cluster",
            f"One cluster accounts for {row['variance_share']:.0%} of the variance of the "
            f"{row['effect']} effect. The table of influence names it: check its data.",
        )


def learner_notices(learners: pd.DataFrame, splits: pd.DataFrame) -> Iterator[Notice]:
    failed = learners[learners["failure"] != ""]
    for name, rows in failed.groupby("learner"):
        fits = len(rows.drop_duplicates(["model", "population", "repeat", "fold"]))
        yield Notice(
            "learner_failed",
            f"The learner '{name}' failed in {counted(fits, 'fit')} and was left out of "
            f"{'it' if fits == 1 else 'them'} ({rows['failure'].iloc[0]}).",
        )
    if "extreme_share" in learners:
        yield from extreme_notices(learners["extreme_share"].mean())
    populations = learners["population"].unique()
    if len(populations) > 1 and "all" in populations:
        yield Notice(
            "pooled_types",
            "Some types have too few clusters for an ensemble of their own, and use one trained "
            "on every type.",
        )
    if (alike := learners.loc[learners["training_arms"] < 2, "population"].unique()).size:
        yield Notice(
            "one_arm_fold",
            f"A training fold of {listing(map(repr, alike))} has no treated unit, "
            "or no untreated one. Its outcome model ignores treatment, so the estimate there "
            "rests on the weights alone.",
        )
    spread = splits.groupby("effect").agg(sd=("estimate", "std"), error=("std_error", "first"))
    if (spread["sd"] > thresholds.SPLIT_SPREAD * spread["error"]).any():
        yield Notice(
            "unstable_splits",
            "The estimates change from split to split by nearly their standard error. Use more "
            "crossfit.repeats, more crossfit.folds or simpler learners.",
        )
