"""A lottery with a fixed number of winners in each stratum."""

import numpy as np
import pandas as pd

from spillover.base.arrays import Floats
from spillover.base.errors import InputError, listing
from spillover.data.records import Records
from spillover.data.sample import Sample
from spillover.designs.assignment import Assignment, facts, support_table
from spillover.study.designs import Stratified


def _log_falling(top: Floats, terms: Floats) -> Floats:
    """log of top (top - 1) ... (top - terms + 1), summed directly: gammaln loses digits."""
    total = np.zeros(len(top))
    for step in range(int(terms.max(initial=0))):
        active = terms > step
        total[active] += np.log(top[active] - step)
    return total


def assign(design: Stratified, sample: Sample, records: Records) -> Assignment:
    entrants = _entrants(design, sample, records)
    lottery = entrants.groupby("stratum")["won"].agg(entrants="size", winners="sum")
    stratum = entrants.loc[sample.rows, "stratum"].to_numpy()
    units = pd.DataFrame({"cluster": sample.cluster, "stratum": stratum, "won": sample.treatment})
    # One row for each stratum that a cluster has members in.
    parts = units.groupby(["cluster", "stratum"])["won"].agg(members="size", won="sum")
    parts = parts.reset_index().join(lottery, on="stratum")
    members, won, pool, winners = (
        parts[name].to_numpy(float) for name in ("members", "won", "entrants", "winners")
    )
    losers = pool - winners

    def by_cluster(values: Floats) -> Floats:
        return np.bincount(parts["cluster"], values, sample.clusters)

    def everywhere(holds: np.ndarray) -> np.ndarray:
        return by_cluster(~holds) == 0

    log_chance = (
        _log_falling(winners, won)
        + _log_falling(losers, members - won)
        - _log_falling(pool, members)
    )
    others = members - (sample.sizes[parts["cluster"]] == members)
    support = support_table(
        sample,
        everywhere(losers >= members),
        everywhere((winners >= 1) & (losers >= others)),
        everywhere((losers >= 1) & (winners >= others)),
        everywhere(winners >= members),
        everywhere((winners >= members) & (losers >= members)),
    )
    variance = members * winners * losers / pool**2 * (pool - members) / np.maximum(pool - 1, 1)
    return Assignment(
        by_cluster(log_chance),
        (lottery["winners"] / lottery["entrants"])[stratum].to_numpy(),
        by_cluster(variance),
        support,
        parameters=facts(
            strata=len(lottery),
            entrants=lottery["entrants"].sum(),
            winners=lottery["winners"].sum(),
            clusters_with_members_in_one_stratum=(by_cluster(members > 1) > 0).sum(),
        ),
    )


def _entrants(design: Stratified, sample: Sample, records: Records) -> pd.DataFrame:
    """Every entrant's stratum and result, whether analysed or not."""
    rows = records.entrants
    stratum = np.zeros(len(rows), dtype=np.int64)
    for name in design.strata:
        column = records.column(name, "design.strata")[rows]
        if column.missing.any():
            raise column.refusal(
                "defines lottery strata but has missing values",
                column.missing,
                "Every entrant needs a stratum: fill them in, or say who entered the lottery in "
                "sample.randomised.",
            )
        codes = pd.factorize(column.as_levels())[0]
        stratum = pd.factorize(stratum * (codes.max() + 1) + codes)[0]
    entrants = pd.DataFrame({"stratum": stratum, "won": records.treatment(rows)}, index=rows)
    unknown = entrants["won"].isna() & entrants["stratum"].isin(
        entrants.loc[sample.rows, "stratum"]
    )
    if unknown.any():
        raise InputError(
            f"{records.table.source}: column '{records.data.treatment}' is missing for entrants to "
            f"the lottery (row {listing(rows[unknown])}), so their strata's numbers of winners are "
            "unknown. Fill them in or, if they did not enter, set sample.randomised: "
            f"{records.data.treatment} is not missing"
        )
    return entrants
