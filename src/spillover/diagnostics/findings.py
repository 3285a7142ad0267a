"""From fitted models to every result table and warning of a study."""

from dataclasses import dataclass

import pandas as pd

from spillover.base.errors import Notice
from spillover.diagnostics import balance, intervals, notices, tables, weights
from spillover.diagnostics.headline import Focus, lead_estimator
from spillover.effects.estimation import Estimation
from spillover.effects.estimators import Models
from spillover.effects.events import few_events
from spillover.effects.overlap import Weighting
from spillover.effects.question import Question
from spillover.effects.table import effects_table, withheld_table
from spillover.seams.fitted import PARAMETER_COLUMNS, ModelFit
from spillover.study.settings import Inference


@dataclass(frozen=True, eq=False)
class Findings:
    tables: dict[str, pd.DataFrame]
    notices: list[Notice]


@dataclass(frozen=True, eq=False)
class Answers:
    """Each estimator's answer to a question, with the weights that they all rest on."""

    estimations: dict[str, Estimation]
    weighting: Weighting


def examine_design(weighting: Weighting, design: ModelFit, covariates: pd.DataFrame) -> Findings:
    """What can be said of overlap, balance and the assignment before any outcome is modelled."""
    found = {
        "overlap": weights.overlap_table(weighting),
        "balance": balance.balance_table(weighting, covariates),
        "assignment": tables.assignment_table(design.checks, weighting),
        "withheld": withheld_table(weighting),
    }
    said = [
        *notices.design_notices(found["assignment"]),
        *balance.balance_notices(found["balance"], weighting.question.sample),
        *weights.overlap_notices(weighting),
        *notices.size_notices(weighting.question),
        *design.notices,
        *notices.withheld_notices(found["withheld"], weighting),
    ]
    return Findings(found, said)


def estimate_all(question: Question, models: Models, estimators: tuple[str, ...]) -> Answers:
    weighting = Weighting(question, models.design.possible, models.propensity())
    estimations = {
        name: Estimation(question, weighting.identified, models.inputs(name, question.exposures))
        for name in estimators
    }
    return Answers(estimations, weighting)


def collect_findings(
    answers: Answers, models: Models, covariates: pd.DataFrame, inference: Inference, seed: int
) -> Findings:
    estimations, weighting = answers.estimations, answers.weighting
    lead_name, question = lead_estimator(list(estimations)), weighting.question
    lead, focus = estimations[lead_name], Focus(weighting)
    scarce = {each: few_events(weighting, each, models.outcome) for each in question.populations}
    effects = effects_table(estimations, weighting, scarce, inference, seed)
    test = lead.spillover_test(weighting.supported, inference.draws, seed)

    fits = [fit for fit in (models.design, models.parametric) if fit is not None]
    design = examine_design(weighting, models.design, covariates)
    parameters = [row for fit in fits for row in fit.parameters]
    found = design.tables | {
        "effects": effects.dropna(subset="estimate").reset_index(drop=True),
        "headline": focus.table(effects, lead_name),
        "spillover_test": pd.DataFrame(
            [(lead_name, *test)], columns=["estimator", "contrasts", "statistic", "p_value"]
        ),
        "patterns": tables.pattern_table(question.sample),
        "influence": tables.influence_table(lead, focus),
        "parameters": pd.DataFrame(parameters, columns=PARAMETER_COLUMNS),
    }
    said = [
        *design.notices,
        *(models.parametric.notices if models.parametric else ()),
        *intervals.event_notices(weighting, scarce),
        *intervals.small_sample_notices(lead, focus, models.outcome),
        *intervals.influence_notices(found["influence"], lead, focus),
    ]
    if "crossfit" in estimations:
        learners = models.learners.sort_values(["model", "repeat", "fold"], kind="stable")
        found["learners"] = learners.reset_index(drop=True)
        found["ensemble"] = tables.ensemble_table(learners)
        found["splits"] = tables.splits_table(estimations["crossfit"], focus)
        said += notices.learner_notices(learners, found["splits"])
    return Findings(found, said)
