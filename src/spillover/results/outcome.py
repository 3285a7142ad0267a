"""Every estimator's effects on one outcome."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from spillover.diagnostics.focus import Focus, lead_estimator
from spillover.estimators.estimand import Estimand, Population
from spillover.estimators.events import few_events
from spillover.estimators.models import Models
from spillover.estimators.overlap import Weighting
from spillover.inference.bands import largest_t_test, with_bands
from spillover.inference.effects import SPILLOVER, weighted_means
from spillover.inference.estimates import Estimates
from spillover.inference.estimation import ByPopulation, estimate_effects
from spillover.results.learned_design import with_checked_design
from spillover.study.settings import Inference


@dataclass(frozen=True, eq=False)
class OutcomeEffects:
    """`by_estimator`, with the weights and the models that they rest on."""

    by_estimator: dict[str, ByPopulation]
    focus: Focus
    models: Models

    @property
    def estimand(self) -> Estimand:
        return self.focus.estimand

    @property
    def lead(self) -> str:
        return lead_estimator(list(self.by_estimator))

    def __iter__(self) -> Iterator[tuple[str, Population, Estimates]]:
        return ((name, *each) for name, own in self.by_estimator.items() for each in own.items())

    def add_bands(self, inference: Inference, seed: int) -> None:
        for name, population, own in list(self):
            self.by_estimator[name][population] = with_bands(own, inference, seed)

    def spillover_test(self, estimator: str, draws: int, seed: int) -> tuple[int, float, float]:
        """Over the well-supported policies."""
        own = {each: self.by_estimator[estimator][each] for each in self.estimand.main}
        tested = [
            each.take(
                each.where(effect=SPILLOVER) & self.focus.rows[p].supported & (each.std_error > 0)
            )
            for p, each in own.items()
        ]
        return largest_t_test(tested, draws, seed)


def estimate_outcome(
    estimand: Estimand,
    models: Models,
    estimators: tuple[str, ...],
    focus: Focus | None = None,
    needs_events: bool = True,
) -> OutcomeEffects:
    """`focus` may be that of another outcome of the same units."""
    models = with_checked_design(estimand, models)
    focus = focus or Focus(Weighting(estimand, models.design.support, models.plain))
    rows = weighted_means(focus.weighting)
    for population, own in rows.items() if needs_events else ():
        scarce = few_events(focus.weighting, population, models.outcome).ravel()
        rows[population] = replace(own, supported=own.supported & ~scarce)
    effects = {
        name: estimate_effects(estimand, models.inputs(name, estimand.exposures), rows)
        for name in estimators
    }
    return OutcomeEffects(effects, focus, models)
