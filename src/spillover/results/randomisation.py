"""One outcome's randomisation tests, in each round and over them all."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from spillover.base.arrays import Floats
from spillover.base.errors import note
from spillover.base.names import ELIGIBILITY
from spillover.base.streams import stream
from spillover.base.text import TEXT
from spillover.diagnostics.examine import Output
from spillover.inference.randomisation import units
from spillover.inference.randomisation.clusters import Totals, TwoArms, untreated_focal
from spillover.inference.randomisation.draws import Tested
from spillover.results.outcome import OutcomeEffects

NO_EFFECT, NO_SPILLOVER = "no effect", "no spillover"
_COLUMNS = ["statistic", "draws", "exact", "p_value"]
_Test = tuple[str, str, Tested | None]


def _outcomes(effects: OutcomeEffects, weights: Floats) -> tuple[Floats, Floats]:
    """Weights that are 0 for the lost, and outcomes. A rate is weighted by its person-time."""
    outcome = effects.models.outcome
    time = np.ones(len(outcome)) if effects.time is None else np.nan_to_num(effects.time.outcome)
    return weights * time * ~np.isnan(outcome), np.nan_to_num(outcome) / np.where(time > 0, time, 1)


def _totals(effects: OutcomeEffects, weights: Floats) -> Totals:
    return Totals.of(effects.estimand.sample, *_outcomes(effects, weights))


def _focal_totals(
    rounds: Sequence[OutcomeEffects], pair: list[int], generator: np.random.Generator
) -> list[Totals] | None:
    """Of the units whose own treatment is the same in either arm."""
    if all(ELIGIBILITY[1] in each.estimand.unit_weights for each in rounds):
        return [_totals(each, each.estimand.unit_weights[ELIGIBILITY[1]]) for each in rounds]
    effects, *others = rounds
    estimand, sample = effects.estimand, effects.estimand.sample
    if others or sample.treats_whole_clusters:
        return None
    rates = estimand.targets["assigned_rate"].to_numpy()
    focal = untreated_focal(
        sample, None if np.isnan(rates).any() else rates, np.array(pair), generator
    )
    return [_totals(effects, estimand.weigh(focal & estimand.counted))]


def _of_clusters(rounds: Sequence[OutcomeEffects], draws: int, seed: int) -> Iterator[_Test]:
    estimand = rounds[-1].estimand
    arms, small = estimand.sample.assigned_arms, estimand.small_sample
    assert arms is not None
    reference = int(estimand.arm_order[0]) if estimand.sample.arms else 0
    everyone = [_totals(each, each.estimand.unit_weights[None]) for each in rounds]
    for arm, label in enumerate(arms.labels):
        if arm != reference:
            generator = stream(seed, "randomisation", label)
            yield NO_EFFECT, label, TwoArms(everyone, arm, reference, small).test(draws, generator)
            if not estimand.sample.crosses:
                focal = _focal_totals(rounds, [arm, reference], generator)
                yield (
                    NO_SPILLOVER,
                    label,
                    TwoArms(focal, arm, reference, small).test(draws, generator) if focal else None,
                )


def _tests(rounds: Sequence[OutcomeEffects], draws: int, seed: int) -> Iterator[_Test]:
    effects = rounds[-1]
    estimand, sample = effects.estimand, effects.estimand.sample
    if sample.assigned_arms:
        yield from _of_clusters(rounds, draws, seed)
    # The file does not say whether units were drawn once, or again in each round.
    if len(rounds) > 1 or (sample.assigned_arms and not sample.crosses):
        return
    distribution = effects.models.plain.propensity.distribution
    assert distribution is not None
    entrants, generator = units.Entrants(sample, distribution), stream(seed, "randomisation")
    weights, outcome = _outcomes(effects, estimand.unit_weights[None])
    if not sample.assigned_arms:
        yield NO_EFFECT, "", units.no_effect(entrants, weights, outcome, draws, generator)
    if estimand.exposures.settings.kind != "none":
        yield NO_SPILLOVER, "", units.no_spillover(entrants, weights, outcome, draws, generator)


def _tables(tests: Sequence[_Test]) -> Mapping[str, pd.DataFrame]:
    names, texts = ["hypothesis", "arm"], {"hypothesis": TEXT, "arm": TEXT}
    rows = [(*key, *(getattr(own, name) for name in _COLUMNS)) for *key, own in tests if own]
    bins = [
        (*key, own.edges[at], own.edges[at + 1], own.shares[at])
        for *key, own in tests
        if own
        for at in np.flatnonzero(own.shares)
    ]
    return {
        "randomisation": pd.DataFrame(rows, columns=[*names, *_COLUMNS]).astype(texts),
        "redrawn": pd.DataFrame(bins, columns=[*names, "low", "high", "share"]).astype(texts),
    }


def randomisation_tests(rounds: Sequence[OutcomeEffects], draws: int, seed: int) -> Output:
    tests = list(_tests(rounds, draws, seed))
    untested = any(name == NO_SPILLOVER and not own for name, _, own in tests)
    message = (
        "Spillover has no randomisation test where no unit could have kept its own treatment while "
        "its peers' changed, as when whole clusters are treated."
    )
    said = [note("untested_spillover", message)] if untested and len(rounds) == 1 else []
    return Output(dict(_tables(tests)), said)
