"""The result of `spillover.estimate`."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from spillover.base.errors import InputError, StudyWarning, chosen, listing
from spillover.base.files import write_text
from spillover.base.progress import with_progress
from spillover.data.sample.folds import fold_table
from spillover.data.sample.units import ROLES
from spillover.data.table.source import Source, read_data
from spillover.estimators.models import Models
from spillover.inference.compliers import COMPLIER_EFFECTS
from spillover.inference.contrasts import EFFECTS
from spillover.inference.custom import custom_effect
from spillover.pipeline.fit import fit_parts
from spillover.pipeline.prepare import Prepared, pose, prepare_parts
from spillover.report.catalogue import figure_names
from spillover.report.results import ResultTables
from spillover.report.text.summary import text_summary
from spillover.results.assemble import Asked, PartFit, Whole
from spillover.results.outcome import Answers, Findings
from spillover.results.tables import inference_columns
from spillover.study.columns import all_columns
from spillover.study.data_file import data_checksum
from spillover.study.load import parse_study
from spillover.study.sample_settings import treats_by_arm
from spillover.study.settings import Study
from spillover.study.tasks import tasks_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """A fitted study. `spillover.estimate` makes one; its constructor is not public."""

    def __init__(
        self, source: Source, study: Study, parts: list[Prepared], models: list[Models]
    ) -> None:
        self._source, self._parts, self._fits = source, parts, models
        fits = [
            PartFit(
                *(each.part.outcome, each.part.of_take_up, each.part.without),
                *(each.estimand, fitted, each.covariates),
                Findings(each.cleaned.tables, each.notices),
            )
            for each, fitted in zip(parts, models, strict=True)
        ]
        sensitivity = study.sensitivity if study.has_sensitivity else None
        whole = Whole(fits, Asked(study.estimators, study.inference, study.seed, sensitivity))
        self._answers, found = whole.answers, whole.findings
        self._results = ResultTables(
            study, found.tables, found.notices, parts[0].table.variable_labels
        )

    def __repr__(self) -> str:
        return self.summary()

    @property
    def warnings(self) -> list[str]:
        """Why a number may be wrong, in plain words. A sound study has none."""
        return [notice.message for notice in self._results.warnings]

    @property
    def notes(self) -> list[str]:
        """What is normal for the design, and worth knowing."""
        return [notice.message for notice in self._results.notes]

    def summary(self) -> str:
        """The warnings, the findings and the headline table, as text."""
        return text_summary(self._results)

    def tidy(self) -> pd.DataFrame:
        """One row for each estimator, effect, population and policy, as in `effects.csv`."""
        return self.table("effects")

    def table(self, name: str) -> pd.DataFrame:
        """Any table that the workflow writes, by its file's stem, or the `folds`."""
        study = self._results.study
        known = [*self._results.tables, *(["folds"] if "crossfit" in study.estimators else [])]
        if chosen(name, known, "table") != "folds":
            return self._results.tables[name].copy()
        settings = study.crossfit.folds, study.seed, range(study.crossfit.repeats)
        folds = {
            k: fold_table(each.estimand.sample, *settings) for k, each in self._answers.items()
        }
        table = pd.concat(folds, names=["outcome"]).reset_index(level=0, drop=len(folds) == 1)
        return table.reset_index(drop=True)

    def plot(self, name: str = "effects", *, outcome: str | None = None) -> "Figure":
        """Any figure that the workflow draws, by its file's stem, and for any outcome."""
        from spillover.report.figures.catalogue import draw

        results = self._results
        if outcome is not None:
            results = results.each[chosen(outcome, list(results.each), "outcome")]
        return draw(results, chosen(name, figure_names(results.study), "figure"))

    def save_report(self, path: str | Path) -> None:
        """Write the self-contained HTML report."""
        from spillover.report.figures.catalogue import render
        from spillover.report.html.page import render_page

        names = figure_names(self._results.study)
        drawn = (render(self.plot(name), "png")[0] for name in names)
        figures = dict(zip(names, with_progress(drawn, len(names), "Drawing figures"), strict=True))
        write_text(path, render_page(self._results, figures, self._results.study.data.sha256))

    def at(self, alpha: Any = None, **policy: Any) -> "Result":
        """The effects of other policies, from the same fits. Takes the keys of `policy`."""
        study = self._results.study
        given = policy | ({} if alpha is None else {"alpha": alpha})
        study = parse_study(dict(study) | {"policy": study.policy.changed(given)})
        if isinstance(self._source, Path):
            data_checksum(study.data)
        table, columns = self._parts[0].table, all_columns(study)
        if not all(map(table.was_read, columns)):
            table = read_data(self._source, study.data, columns, not study.has_edge_list)
        if self._treats_other_arms(study):
            with threadpool_limits(1):
                anew = prepare_parts(table, study)
                return Result(self._source, study, anew, fit_parts(anew))
        posed, parts = {}, []
        with threadpool_limits(1):
            for part, each in zip(tasks_of(study), self._parts, strict=True):
                if each.estimand not in posed:
                    posed[each.estimand] = pose(table, part.study, each.estimand.exposures)
                estimand, said = posed[each.estimand]
                parts.append(replace(each, table=table, estimand=estimand, question_notices=said))
            return Result(self._source, study, parts, self._fits)

    def _treats_other_arms(self, study: Study) -> bool:
        """Where all arms but the reference count as treated, another reference changes the
        sample."""
        before, arms = self._results.study, self._parts[0].sample.arms
        changed = study.policy.reference_arm != before.policy.reference_arm
        return changed and treats_by_arm(study) and arms is not None and len(arms.labels) > 2

    def influence(
        self,
        effect: str,
        alpha: float | str | Mapping[str, float],
        *,
        estimator: str | None = None,
        population: str = "all",
        outcome: str | None = None,
    ) -> pd.Series:
        """Each cluster's influence value, averaged over repeats.

        `alpha` is a policy of this result: a number, one for each group, a target's name or an arm.
        """
        answers = self._of(outcome)
        estimand, sample = answers.estimand, answers.estimand.sample
        populations = {each.label: each for each in estimand.populations}
        if effect in COMPLIER_EFFECTS:
            raise InputError(
                f"'{effect}' is a ratio with Fieller's interval, and has no influence values here."
            )
        values = answers.estimations[self._estimator(estimator)].influence(
            populations[chosen(population, list(populations), "population")],
            chosen(effect, EFFECTS, "effect"),
            estimand.family.find(alpha),
        )
        if np.isnan(values).all():
            message = (
                f"'{effect}' is not identified for '{population}' at {alpha}: table('withheld') "
                f"says "
                f"why. The populations are {listing(map(repr, populations))}."
            )
            warnings.warn(message, StudyWarning, stacklevel=2)
        identifiers = pd.Index(sample.units["cluster_id"].iloc[sample.starts], name="cluster")
        if sample.is_matched:
            sums = np.bincount(sample.independent_sets, values)
            values = sums * len(sums) / len(values)
            members = identifiers.astype(str).to_series().groupby(sample.independent_sets)
            identifiers = pd.Index(members.agg(" + ".join), name="cluster")
        return pd.Series(values, index=identifiers, name=effect)

    def custom_effect(
        self,
        weights: Callable[[np.ndarray, pd.DataFrame], Any],
        type_weight: Callable[[float, str], float] | None = None,
        *,
        estimator: str | None = None,
        outcome: str | None = None,
    ) -> pd.Series:
        """The estimand Σ_k v_k(p_k) θ_k, where θ_k is the mean of Σ_a w(a, x)·Y(a) in type k.

        `weights(a, x)` gets a cluster's treatment vector and covariates, and returns a weight for
        each unit's outcome. `type_weight(p, label)` is v; by default it is the share p itself.
        """
        answers, name = self._of(outcome), self._estimator(estimator)
        estimand, models, sample = answers.estimand, answers.models, answers.estimand.sample
        if name == "hajek":
            raise InputError("arbitrary weights cannot be normalised: choose another estimator.")
        columns = {f"{role}:{n}": n for role in ROLES for n in sample.names(role)}
        covariates = sample.units[list(columns)].rename(columns=columns)

        @lru_cache(maxsize=1)
        def members(cluster: int) -> pd.DataFrame:
            start = sample.starts[cluster]
            return covariates.iloc[start : start + sample.sizes[cluster]].reset_index(drop=True)

        estimate, error = custom_effect(
            estimand,
            models.design.support,
            (replace(each, normalised=False) for each in models.inputs(name, estimand.exposures)),
            lambda vector, cluster: weights(vector, members(cluster)),
            type_weight or (lambda share, _: share),
        )
        level = self._results.study.inference.level
        df = sample.clusters - 1 if estimand.small_sample else np.inf
        found = inference_columns(np.array([estimate]), np.array([error]), np.array([df]), level)
        return pd.DataFrame(found).iloc[0].rename(name)

    def _estimator(self, name: str | None) -> str:
        return chosen(name or self._results.lead, self._results.study.estimators, "estimator")

    def _of(self, outcome: str | None) -> Answers:
        names = list(self._answers)
        if outcome is None and len(names) > 1:
            raise InputError(
                f"this result has several outcomes: pass outcome= one of {listing(names)}."
            )
        return self._answers[chosen(outcome or names[0], names, "outcome")]
