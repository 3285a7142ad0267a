"""From fitted models to every result table and warning of a study."""

from dataclasses import dataclass

import pandas as pd

from spillover.base.errors import Notice
from spillover.data.fitted import PARAMETER_COLUMNS, ModelFit
from spillover.data.unmatched import subgroup_warnings
from spillover.diagnostics import notices, tables, weights
from spillover.diagnostics.headline import headline_policies, headline_table, lead_estimator
from spillover.effects.contrasts import EFFECTS
from spillover.effects.estimation import Estimation
from spillover.effects.estimators import Models
from spillover.effects.overlap import Weighting
from spillover.effects.positivity import identified_means
from spillover.effects.question import Question
from spillover.effects.table import effects_table
from spillover.study.settings import Inference


@dataclass(frozen=True, eq=False)
class Findings:
    tables: dict[str, pd.DataFrame]
    notices: list[Notice]


def examine_design(weighting: Weighting, design: ModelFit, covariates: pd.DataFrame) -> Findings:
    """What can be said of overlap, balance and the assignment before any outcome is modelled."""
    identified = identified_means(weighting.question, design.support)
    found = {
        "overlap": weights.overlap_table(weighting, identified),
        "balance": weights.balance_table(weighting, covariates),
        "assignment": tables.assignment_table(design.checks, weighting),
    }
    usable = (
        weighting.overlap[weighting.question.populations[0]].supported_means[:2] | ~identified[:2]
    )
    said = [
        *notices.design_notices(found["assignment"], found["balance"]),
        *notices.overlap_notices(found["overlap"], bool(usable[:, 0].all())),
        *notices.subgroup_notices(found["overlap"], weighting.question.estimand.subgroups),
    ]
    return Findings(found, said)


def estimate_all(
    question: Question, models: Models, estimators: tuple[str, ...]
) -> dict[str, Estimation]:
    identified = identified_means(question, models.design.support)
    return {name: Estimation(question, identified, models.inputs(name)) for name in estimators}


def collect_findings(
    estimations: dict[str, Estimation],
    models: Models,
    covariates: pd.DataFrame,
    inference: Inference,
    seed: int,
) -> Findings:
    lead_name = lead_estimator(list(estimations))
    lead = estimations[lead_name]
    question, sample = lead.question, lead.question.patterns.sample
    weighting = Weighting(question, models.propensity())
    effects = effects_table(estimations, weighting, inference, seed)
    supported = weighting.overlap[question.populations[0]].by_effect()[1]
    shown, focus = headline_policies(question, supported[EFFECTS.index("indirect")])
    contrasts, statistic, p_value = lead.spillover_test(supported, inference.draws, seed)
    test = {
        "estimator": lead_name,
        "contrasts": contrasts,
        "statistic": statistic,
        "p_value": p_value,
    }
    fits = [fit for fit in (models.design, models.parametric) if fit is not None]
    design = examine_design(weighting, models.design, covariates)
    parameters = [row for fit in fits for row in fit.parameters]
    found = design.tables | {
        "effects": effects.dropna(subset="estimate").reset_index(drop=True),
        "headline": headline_table(effects, lead_name, shown, focus),
        "spillover_test": pd.DataFrame([test]),
        "patterns": tables.pattern_table(sample),
        "influence": tables.influence_table(lead, focus),
        "parameters": pd.DataFrame(parameters, columns=PARAMETER_COLUMNS),
    }
    said = [
        *design.notices,
        *notices.size_notices(sample),
        *(notice for fit in fits for notice in fit.notices),
        *subgroup_warnings(question.targets),
        *notices.undefined_notices(effects),
        *notices.influence_notices(found["influence"]),
    ]
    if "crossfit" in estimations:
        learners = models.learners.sort_values(["model", "repeat", "fold"], kind="stable")
        found["learners"] = learners.reset_index(drop=True)
        found["ensemble"] = tables.ensemble_table(learners)
        found["splits"] = tables.splits_table(estimations["crossfit"], focus)
        said += notices.learner_notices(learners, found["splits"])
    return Findings(found, said)
