"""Every estimator's effects on one outcome."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spillover.diagnostics.focus import Focus, lead_estimator
from spillover.estimators.estimand import Estimand, Population
from spillover.estimators.events import few_events
from spillover.estimators.models import Models
from spillover.estimators.overlap import Weighting
from spillover.inference.bands import largest_t_test, with_bands
from spillover.inference.effects import SPILLOVER, rates, weighted_means
from spillover.inference.estimates import Estimates, Rows
from spillover.inference.estimation import ByPopulation, means_by_repeat, over_repeats
from spillover.inference.questions import Question, Questions
from spillover.results.learned_design import with_checked_design
from spillover.study.settings import Inference


@dataclass(frozen=True, eq=False)
class OutcomeEffects:
    """`answers` by estimator and question, with the weights and the models that they rest on.

    `time` has the models of person-time, if the means are rates.
    """

    answers: dict[tuple[str, Question], Estimates]
    questions: Questions
    focus: Focus
    models: Models
    time: Models | None

    @property
    def estimand(self) -> Estimand:
        return self.focus.estimand

    @property
    def by_estimator(self) -> dict[str, ByPopulation]:
        """The means, and the standard effects as differences."""
        found: dict[str, ByPopulation] = {}
        for (name, asked), own in self.answers.items():
            if asked == Question("effects", asked.population):
                found.setdefault(name, {})[asked.population] = own
        return found

    @property
    def lead(self) -> str:
        return lead_estimator(list(self.by_estimator))

    def __iter__(self) -> Iterator[tuple[str, Population, Estimates]]:
        return ((name, *each) for name, own in self.by_estimator.items() for each in own.items())

    def add_bands(self, inference: Inference, seed: int) -> None:
        for key, own in self.answers.items():
            if key[1].kind == "effects":
                self.answers[key] = with_bands(own, inference, seed)

    def means(
        self, estimator: str, estimand: Estimand, rows: Mapping[Population, Rows]
    ) -> Iterator[ByPopulation]:
        """In each repeat, and perhaps under another way of averaging the same units."""

        def of(models: Models) -> Iterator[ByPopulation]:
            return means_by_repeat(estimand, rows, models.inputs(estimator, estimand.exposures))

        if self.time is None:
            return of(self.models)
        both = zip(of(self.models), of(self.time), strict=True)
        return ({p: rates(events[p], time[p]) for p in rows} for events, time in both)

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
    time: Models | None = None,
    factors: Sequence[str] = (),
) -> OutcomeEffects:
    """`focus` may be that of another outcome of the same units."""
    models, time = (
        with_checked_design(estimand, models),
        time and with_checked_design(estimand, time),
    )
    focus = focus or Focus(Weighting(estimand, models.design.support, models.plain))
    rows = weighted_means(focus.weighting)
    for population, own in rows.items() if needs_events else ():
        scarce = few_events(focus.weighting, population, models.outcome, time is not None).ravel()
        rows[population] = replace(own, supported=own.supported & ~scarce)
    found = OutcomeEffects({}, Questions(estimand, factors), focus, models, time)
    is_proportion = not np.any(
        (models.outcome < 0) | (models.outcome > (time.outcome if time else 1))
    )
    for name in estimators:
        answers = over_repeats(found.means(name, estimand, rows), found.questions.answer)
        for asked, each in answers.items():
            defined = is_proportion or not asked.scale.of_proportions
            found.answers[name, asked] = (
                each if defined else replace(each, value=each.value * np.nan)
            )
    return found
