"""A trial by arm: who was there at the start, and who was left at each step."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillover.base.arrays import Floats, Ints
from spillover.base.names import IN_THIS_ROUND, WITH_OUTCOME, canonical
from spillover.data.rounds.baseline import absent_rows
from spillover.data.rounds.one_round import Round
from spillover.data.sample.ledger import Selection
from spillover.data.sample.units import Sample
from spillover.data.table.records import Records
from spillover.study.designs import ArmsDesign

# A roll-out with more starting times is described by their quarters.
_MOST_SEQUENCES = 8


def _numbers(name: str, values: pd.Series) -> Iterator[tuple[str, Floats]]:
    """A covariate itself, or an indicator for each of its categories."""
    if values.dtype.kind == "f":
        yield name, values.to_numpy()
        return
    codes, levels = pd.factorize(values)
    for level in sorted(levels, key=canonical):
        yield f"{name}={level}", np.where(codes < 0, np.nan, codes == levels.get_loc(level))


def _by_arm(values: Floats, arm: Ints, arms: int) -> dict[str, np.ndarray]:
    known = ~np.isnan(values)
    values, counts = values[known], np.bincount(arm[known], minlength=arms)
    means = np.bincount(arm[known], values, arms) / np.where(counts > 0, counts, np.nan)
    squares = np.bincount(arm[known], (values - means[arm[known]]) ** 2, arms)
    sd = np.sqrt(squares / np.where(counts > 1, counts - 1, np.nan))
    return {
        "count": counts,
        "missing": np.bincount(arm, minlength=arms) - counts,
        "mean": means,
        "sd": sd,
    }


def _baseline_table(
    covariates: dict[str, pd.Series], cluster: Ints, arm: Ints, labels: list[str]
) -> pd.DataFrame:
    """`arm` is (clusters,). A cluster's value is the mean of its units'."""
    sizes = np.bincount(cluster, minlength=len(arm))
    rows = [
        ("clusters", "cluster size", _by_arm(1.0 * sizes[sizes > 0], arm[sizes > 0], len(labels)))
    ]
    for name, values in (each for pair in covariates.items() for each in _numbers(*pair)):
        known = np.bincount(cluster, ~np.isnan(values), len(arm))
        means = np.bincount(cluster, np.nan_to_num(values), len(arm)) / np.where(
            known > 0, known, np.nan
        )
        rows.append(("units", name, _by_arm(values, arm[cluster], len(labels))))
        rows.append(("clusters", name, _by_arm(means[sizes > 0], arm[sizes > 0], len(labels))))
    levels, names, found = zip(*sorted(rows, key=lambda row: row[0] != "units"), strict=True)
    columns = {"level": np.repeat(levels, len(labels)), "covariate": np.repeat(names, len(labels))}
    columns |= {"arm": np.tile(labels, len(rows))}
    return pd.DataFrame(
        columns | {key: np.concatenate([each[key] for each in found]) for key in found[0]}
    )


def _at_the_start(
    records: Records, enrolled: pd.DataFrame, absent: pd.Series
) -> tuple[dict[str, pd.Series], Ints]:
    """The covariates, and each row's cluster: in the baseline round, if there is one.

    `absent` has the clusters of the earlier rows that have no match in this round.
    """
    columns = {
        str(name).partition(":")[2]: values
        for name, values in enrolled.filter(regex="^(unit|cluster):").items()
    }
    if not isinstance(records, Round) or not records.file.baseline:
        return columns, enrolled["cluster"].to_numpy()
    earlier, data = records.file.latest, records.data
    cluster = earlier["cluster"].map(enrolled.groupby("cluster_id")["cluster"].first())
    cluster = cluster.astype(float).fillna(absent).dropna()
    found = {records.file.outcome: earlier["outcome"][cluster.index]}
    for name in (*data.unit_covariates, *data.cluster_covariates):
        column = records.column(name, "data.unit_covariates")[cluster.index]
        numeric = columns[name].dtype.kind == "f"
        found[name] = pd.Series(column.parsed_quietly) if numeric else column.as_levels()
    return found, cluster.to_numpy(np.int64)


def _with_absent(steps: list[tuple[str, Ints]], absent: Ints) -> list[tuple[str, Ints]]:
    """`absent` counts each cluster's units that were randomised too, and are the first to leave."""
    at = 1 + steps[1][0].startswith("randomised:")
    steps = [(step, np.pad(sizes, (0, len(absent) - len(sizes)))) for step, sizes in steps]
    before = [(step, sizes + absent) for step, sizes in steps[:at]]
    before[0] = "rows in this round, or earlier if none", before[0][1]
    return [*before, (IN_THIS_ROUND, steps[at - 1][1]), *steps[at:]]


def _absent(records: Records, clusters: pd.Series) -> pd.Series:
    """For the `absent_rows`, their clusters' numbers. New ones come after those in `clusters`."""
    if not len(absent := absent_rows(records)):
        return clusters[:0]
    firsts = clusters.drop_duplicates().sort_values()
    names = records.cluster_ids(firsts.index)
    return pd.Series(pd.factorize(pd.concat([names, absent]))[0][len(names) :], absent.index)


def _arms(
    sample: Sample, clusters: pd.Series, records: Records, design: ArmsDesign
) -> tuple[list[str], Ints]:
    """The labels, and each cluster's place among them. Any that is not shown has one more place."""
    arms = sample.assigned_arms
    assert arms is not None
    column = records.column(design.arm_column, "design.column")[clusters.index]
    # One row of each cluster is enough, and the analysed ones come first.
    own = clusters[sample.rows[sample.starts]]
    firsts = pd.concat([own, clusters[~column.missing].drop_duplicates()])
    firsts = firsts[~column[firsts.index].missing].drop_duplicates()
    level = np.full(clusters.max() + 1, -1)
    level[firsts] = pd.factorize(column[firsts.index].as_levels(outlined=True))[0]
    arm = np.full(level.max() + 2, len(arms.labels))
    arm[level[own]], arm[-1] = arms.of_cluster, len(arms.labels)
    arm = arm[level]
    arm[own] = arms.of_cluster
    return list(arms.labels), arm


def _sequences(clusters: pd.Series, records: Round) -> tuple[list[str], Ints]:
    """The same for a roll-out, whose clusters were randomised to when they start."""
    schedule, rounds = records.file.schedule, records.file.labels
    assert schedule is not None
    starts = np.unique(schedule.start)
    groups = np.array_split(starts, len(starts) if len(starts) <= _MOST_SEQUENCES else 4)
    names = [*rounds, "later"]
    ends = (dict.fromkeys([names[each[0]], names[each[-1]]]) for each in groups)
    place = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    found = np.r_[place[np.searchsorted(starts, schedule.start)], len(groups)]
    firsts = clusters.drop_duplicates().sort_values()
    labels = [f"start {' to '.join(each)}" for each in ends]
    return labels, found[schedule.names.get_indexer(records.cluster_ids(firsts.index))]


def trial_tables(
    sample: Sample,
    enrolled: pd.DataFrame,
    selection: Selection,
    records: Records,
    design: ArmsDesign | None,
) -> dict[str, pd.DataFrame]:
    """`baseline` describes all who were `enrolled`, before any left for lack of an outcome."""
    if design is None or sample.assigned_arms is None:
        return {"baseline": pd.DataFrame(), "consort": pd.DataFrame()}
    present = selection.clusters[selection.clusters >= 0]
    absent = _absent(records, present)
    clusters = pd.concat([present, absent]) if len(absent) else present
    if isinstance(records, Round) and records.rolls_out:
        labels, arm = _sequences(clusters, records)
    else:
        labels, arm = _arms(sample, clusters, records, design)
    own = clusters[sample.rows[sample.starts]].to_numpy()
    measured = np.bincount(own, sample.total(sample.observed), len(arm))
    steps = [
        (step["step"], sizes)
        for step, sizes in zip(selection.steps, selection.sizes_by_step, strict=True)
    ]
    if len(absent):
        steps = _with_absent(steps, np.bincount(absent, minlength=len(arm)))
    rows = [
        (step, label, int(np.count_nonzero(sizes[arm == code])), int(sizes[arm == code].sum()))
        for step, sizes in (*steps, (WITH_OUTCOME, measured))
        if not step.startswith("links ")
        for code, label in enumerate(labels)
    ]
    covariates, cluster = _at_the_start(records, enrolled, absent)
    table = _baseline_table(covariates, cluster, arm, [*labels, ""])
    return {
        "baseline": table[(table["arm"] != "") & (table["count"] > 0)].reset_index(drop=True),
        "consort": pd.DataFrame(rows, columns=["step", "arm", "clusters", "units"]),
    }
