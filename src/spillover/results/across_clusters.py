"""The tables of spillover that crosses clusters: by ring, by radius, and on a map."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from spillover.base import thresholds
from spillover.base.arrays import Floats
from spillover.base.errors import InputError, Notice, listing
from spillover.designs.recentring import Recentred
from spillover.diagnostics.examine import Output
from spillover.diagnostics.squares import map_table
from spillover.estimators.estimand import Population
from spillover.estimators.formula import unit_factors
from spillover.inference.per_peer import COLUMNS, Inseparable, Term, regress, terms_table
from spillover.inference.variance.dependence import dependence_of
from spillover.nuisance.linear_terms import listed_terms
from spillover.results.outcome import OutcomeEffects

# How many even steps up to the largest radius the table 'radius' takes.
_RADII = 6
_LABELS = ["term", "within", "adjusted", "population"]


class PerPeer:
    def __init__(self, effects: OutcomeEffects) -> None:
        self._estimand, self._inputs = effects.estimand, effects.models.plain
        distribution, sample = self._inputs.propensity.distribution, effects.estimand.sample
        assert distribution is not None
        self._recentred, self.dependence = (
            Recentred(sample, distribution),
            dependence_of(sample, distribution),
        )
        distance = effects.estimand.exposures.settings.distance
        self.radii = np.array(distance.within if distance else [np.inf])
        self._outcome, self._time = self._inputs.outcome, np.ones(len(sample))
        if effects.time is not None:
            self._time = np.nan_to_num(effects.time.outcome)
            self._outcome = self._outcome / np.where(self._time > 0, self._time, 1)

    def terms(
        self, population: Population, radii: Floats, adjusted: bool = False
    ) -> Iterator[Term]:
        estimand, recentred, sample = self._estimand, self._recentred, self._estimand.sample
        shares = estimand.unit_weights[population.subgroup] * estimand.members(population)
        weights = unit_factors(shares, self._inputs) * self._time
        treated, peers = recentred.rings(radii)
        changes = np.vstack([recentred.treatable, peers]) @ weights / weights.sum()
        units = np.flatnonzero(weights)
        covariates, strata = np.zeros((0, len(units))), 0 * sample.cluster
        if adjusted:
            listed = listed_terms(sample, units)
            covariates, strata = np.vstack([listed.shared, listed.by_arm]), recentred.strata
        names = [("own", np.nan, np.nan)]
        names += [
            ("peer", r if r < np.inf else np.nan, n)
            for r, n in zip(radii, changes[1:], strict=True)
        ]
        names.append(("everyone", np.nan, changes[1:].sum()))
        labels = [
            dict(
                zip(
                    [*_LABELS, "peers"],
                    (term, within, adjusted, population.label, count),
                    strict=True,
                )
            )
            for term, within, count in names
        ]
        columns = np.vstack([recentred.own, treated])
        return regress(self._outcome, weights, columns, changes, labels, covariates, strata)

    def by_ring(self) -> tuple[list[Term], list[str]]:
        """Also the populations that have none."""
        sample, found, lacking = self._estimand.sample, list[Term](), []
        adjustable = np.ptp(self._recentred.strata[sample.eligible]) or sample.names(
            "unit", "cluster"
        )
        for population in self._estimand.populations:
            for adjusted in (False, True) if adjustable else (False,):
                try:
                    found += self.terms(population, self.radii, adjusted)
                except Inseparable:
                    lacking.append(f"'{population.label}'" + (", adjusted" if adjusted else ""))
        return found, lacking

    def by_radius(self) -> Iterator[Term]:
        """As if spillover stopped at each. The errors still allow for the largest."""
        for radius in np.round(self.radii[-1] * np.arange(1, _RADII + 1) / _RADII, 12):
            with suppress(Inseparable):
                for term in list(self.terms(self._estimand.populations[0], np.array([radius]))):
                    if term.labels["term"] != "own":
                        yield term._replace(labels=term.labels | {"within": radius})


def across_clusters(effects: OutcomeEffects, level: float) -> Output:
    per_peer, sample = PerPeer(effects), effects.estimand.sample
    rings, lacking = per_peer.by_ring()
    if not any(each.labels["term"] == "peer" for each in rings):
        raise InputError(
            "exposure: no effect of a treated peer can be estimated, since nobody's number of "
            "treated peers could have differed but with their own treatment. Peers must reach "
            "beyond a unit's own cluster, or be only part of it: check the radius or the links, "
            "or remove them to study spillover within whole clusters."
        )
    distance = effects.estimand.exposures.settings.distance
    table = terms_table(
        [*rings, *(per_peer.by_radius() if distance else ())], per_peer.dependence, level
    )
    tables = {"per_peer": table[: len(rings)][[*_LABELS, *COLUMNS, "peers"]]}
    if distance:
        tables["radius"] = table[len(rings) :][["term", "within", *COLUMNS, "peers"]].reset_index(
            drop=True
        )
    if "east" in sample.units:
        tables["map"] = map_table(sample)
    return Output(tables, list(_notices(tables["per_peer"], lacking)))


def _notices(table: pd.DataFrame, lacking: list[str]) -> Iterator[Notice]:
    if lacking:
        yield Notice(
            "undefined_effects",
            f"There are no effects for each treated peer in {listing(lacking)}: too few units are "
            "left to tell own treatment and the rings apart.",
            is_note=True,
        )
    if len(weak := table[~table["supported"]]):
        yield Notice(
            "few_neighbourhoods",
            f"Some effects for each treated peer (in "
            f"{listing(map(repr, weak['population'].unique()))}) have under "
            f"{thresholds.NETWORK_DF:g} degrees of freedom: the study holds too few separate "
            f"neighbourhoods for their intervals to be trusted. A smaller radius would help, as "
            f"would leaving out links to the best-connected units.",
        )
