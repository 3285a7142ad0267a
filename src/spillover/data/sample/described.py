"""A trial by arm: who was there at the start, and who was left at each step."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillover.base.arrays import Floats, Ints
from spillover.base.names import WITH_OUTCOME, canonical
from spillover.data.rounds.one_round import Round
from spillover.data.sample.ledger import Selection
from spillover.data.sample.units import Sample
from spillover.data.table.records import Records
from spillover.study.designs import ArmsDesign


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


def _at_the_start(records: Records, enrolled: pd.DataFrame) -> tuple[dict[str, pd.Series], Ints]:
    """The covariates, and each row's cluster: in the baseline round, if there is one."""
    columns = {
        str(name).partition(":")[2]: values
        for name, values in enrolled.filter(regex="^(unit|cluster):").items()
    }
    if not isinstance(records, Round) or not records.file.baseline:
        return columns, enrolled["cluster"].to_numpy()
    earlier, data = records.file.earlier, records.data
    # Of several baseline rounds, each cluster's last is described.
    at = pd.Series(records.file.round, records.table.rows)[earlier.index]
    earlier = earlier[at == at.groupby(earlier["cluster"]).transform("max")]
    cluster = earlier["cluster"].map(enrolled.groupby("cluster_id")["cluster"].first()).dropna()
    found = {records.file.outcome: earlier["outcome"][cluster.index]}
    for name in (*data.unit_covariates, *data.cluster_covariates):
        column = records.column(name, "data.unit_covariates")[cluster.index]
        numeric = columns[name].dtype.kind == "f"
        found[name] = pd.Series(column.parsed_quietly) if numeric else column.as_levels()
    return found, cluster.to_numpy(np.int64)


def trial_tables(
    sample: Sample,
    enrolled: pd.DataFrame,
    selection: Selection,
    records: Records,
    design: ArmsDesign | None,
) -> dict[str, pd.DataFrame]:
    """`baseline` describes all who were `enrolled`, before any left for lack of an outcome."""
    if design is None or (arms := sample.assigned_arms) is None:
        return {"baseline": pd.DataFrame(), "consort": pd.DataFrame()}
    clusters = selection.clusters[selection.clusters >= 0]
    column = records.column(design.arm_column, "design.column")[clusters.index]
    # One row of each cluster is enough, and the analysed ones come first.
    firsts = pd.concat(
        [clusters[sample.rows[sample.starts]], clusters[~column.missing].drop_duplicates()]
    )
    firsts = firsts[~column[firsts.index].missing].drop_duplicates()
    level = np.full(clusters.max() + 1, -1)
    level[firsts] = pd.factorize(column[firsts.index].as_levels(outlined=True))[0]
    own = clusters[sample.rows[sample.starts]].to_numpy()
    # Arms that the sample leaves out, and unknown ones, get one more place, which is not shown.
    count, arm = len(arms.labels), np.full(level.max() + 2, len(arms.labels))
    arm[level[own]], arm[-1] = arms.of_cluster, count
    arm = arm[level]
    arm[own] = arms.of_cluster
    measured = np.bincount(own, sample.total(sample.observed), len(arm))
    steps = [
        (step["step"], sizes)
        for step, sizes in zip(selection.steps, selection.sizes_by_step, strict=True)
    ]
    rows = [
        (step, label, int(np.count_nonzero(sizes[arm == code])), int(sizes[arm == code].sum()))
        for step, sizes in (*steps, (WITH_OUTCOME, measured))
        if not step.startswith("links ")
        for code, label in enumerate(arms.labels)
    ]
    covariates, cluster = _at_the_start(records, enrolled)
    table = _baseline_table(covariates, cluster, arm, [*arms.labels, ""])
    return {
        "baseline": table[(table["arm"] != "") & (table["count"] > 0)].reset_index(drop=True),
        "consort": pd.DataFrame(rows, columns=["step", "arm", "clusters", "units"]),
    }
