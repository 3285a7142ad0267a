"""From the models of one outcome to its result tables and warnings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools
from spillover.base.errors import Notice
from spillover.diagnostics import balance, counts, intervals, notices, tables, weights
from spillover.diagnostics.focus import Focus, lead_estimator
from spillover.estimators.estimand import Estimand, Population
from spillover.estimators.events import few_events
from spillover.estimators.models import Models
from spillover.estimators.overlap import Weighting
from spillover.exposures.treated_peer_count import TreatedPeerCount
from spillover.inference.estimation import Estimation
from spillover.nuisance.fitted import PARAMETER_COLUMNS, ModelFit
from spillover.outcomes.response_balance import imbalance_notices
from spillover.results.averaging import averaging_notices
from spillover.results.learned_design import with_checked_design
from spillover.results.tables import Columns, effect_columns, withheld_table
from spillover.study.settings import Inference


@dataclass(frozen=True, eq=False)
class Findings:
    tables: dict[str, pd.DataFrame]
    notices: list[Notice]


@dataclass(frozen=True, eq=False)
class Answers:
    """Each estimator's answer to a question, with the weights and models that they rest on."""

    estimations: dict[str, Estimation]
    weighting: Weighting
    models: Models

    @property
    def estimand(self) -> Estimand:
        return self.weighting.estimand

    @property
    def lead(self) -> str:
        return lead_estimator(list(self.estimations))

    @cached_property
    def focus(self) -> Focus:
        return Focus(self.weighting)

    @cached_property
    def scarce(self) -> dict[Population, Bools]:
        outcome = self.models.outcome
        return {
            each: few_events(self.weighting, each, outcome) for each in self.estimand.populations
        }

    def columns(self, inference: Inference, seed: int, events: bool = True) -> dict[str, Columns]:
        """Each estimator's. Without `events`, a mean with none is as well supported as another."""
        scarce = self.scarce if events else dict.fromkeys(self.estimand.populations, np.False_)
        return {
            name: effect_columns(estimation, self.weighting, scarce, inference, seed)  # type: ignore[arg-type]
            for name, estimation in self.estimations.items()
        }


def estimate_all(
    estimand: Estimand,
    models: Models,
    estimators: tuple[str, ...],
    weighting: Weighting | None = None,
) -> Answers:
    """`weighting` may be that of another outcome of the same units."""
    models = with_checked_design(estimand, models)
    weighting = weighting or Weighting(estimand, models.design.support, models.plain)
    estimations = {
        name: Estimation(estimand, weighting.identified, models.inputs(name, estimand.exposures))
        for name in estimators
    }
    return Answers(estimations, weighting, models)


def examine_design(weighting: Weighting, design: ModelFit, covariates: pd.DataFrame) -> Findings:
    """What can be said of overlap, balance and the assignment before any outcome is modelled."""
    estimand = weighting.estimand
    found = {
        "patterns": tables.pattern_table(estimand.sample),
        "overlap": weights.overlap_table(weighting),
        "balance": balance.balance_table(weighting, covariates),
        "assignment": tables.assignment_table(design.checks, weighting),
        "withheld": withheld_table(weighting),
    }
    if isinstance(estimand.exposures, TreatedPeerCount):
        found["peers"] = tables.peers_table(estimand.exposures)
    if estimand.weights[0].follows_design:
        found["coverage"] = tables.coverage_table(weighting)
    said = [
        *notices.design_notices(found["assignment"]),
        *balance.balance_notices(found["balance"], estimand.sample),
        *balance.membership_notices(weighting),
        *weights.overlap_notices(weighting),
        *notices.size_notices(estimand),
        *design.notices,
        *notices.withheld_notices(found["withheld"], weighting),
    ]
    return Findings(found, said)


def examine_outcome(answers: Answers, inference: Inference, seed: int) -> Findings:
    """Every diagnostic that depends on the outcome."""
    models, weighting, focus = answers.models, answers.weighting, answers.focus
    lead, exposures = answers.estimations[answers.lead], answers.estimand.exposures
    test = lead.spillover_test(weighting.supported, inference.draws, seed)
    parameters = [row for fit in models.fits for row in fit.parameters]
    found = {
        "spillover_test": pd.DataFrame(
            [(answers.lead, *test)], columns=["estimator", "contrasts", "statistic", "p_value"]
        ),
        "influence": tables.influence_table(lead, focus),
        "parameters": pd.DataFrame(parameters, columns=PARAMETER_COLUMNS),
    }
    said = [
        *(notice for fit in models.fits[1:] for notice in fit.notices),
        *intervals.event_notices(weighting, answers.scarce),
        *intervals.carrier_notices(lead, weighting),
        *intervals.small_sample_notices(lead, focus),
        *intervals.influence_notices(found["influence"], lead, focus),
        *averaging_notices(lead, answers.lead, models, weighting),
    ]
    if models.response:
        firsts = {name: next(models.inputs(name, exposures)) for name in answers.estimations}
        used = {name: (each.response, each.predictions) for name, each in firsts.items()}
        unit_weights, logistic = answers.estimand.unit_weights[None], models.response.fitted
        said += imbalance_notices(exposures, unit_weights, models.outcome, logistic, used)
    if isinstance(exposures, TreatedPeerCount):
        inputs = next(models.inputs(answers.lead, exposures))
        found["which_peers"] = counts.which_peers_table(exposures, inputs)
        said += counts.which_peers_notices(found["which_peers"])
    if "crossfit" in answers.estimations:
        learners = models.learners.sort_values(["model", "repeat", "fold"], kind="stable")
        found["learners"] = learners.reset_index(drop=True)
        found["ensemble"] = tables.ensemble_table(learners)
        found["splits"] = tables.splits_table(answers.estimations["crossfit"], focus)
        said += notices.learner_notices(learners, found["splits"])
    return Findings(found, said)
