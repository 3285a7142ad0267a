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
from spillover.base.files import write_bytes, write_text
from spillover.base.names import ALL_ROUNDS
from spillover.base.progress import with_progress
from spillover.data.sample.folds import fold_table
from spillover.data.sample.units import ROLES
from spillover.data.table.source import Source, read_data
from spillover.diagnostics.examine import Output
from spillover.estimators.estimand import Estimand
from spillover.estimators.models import Models
from spillover.inference.bands import p_values
from spillover.inference.custom import custom_effect
from spillover.inference.variance.tails import critical_value
from spillover.pipeline.fit import fit_tasks
from spillover.pipeline.prepare import Prepared, prepare_tasks
from spillover.report.catalogue import figure_names
from spillover.report.results import ResultTables
from spillover.report.tables.for_papers import tables_file
from spillover.report.text.summary import text_summary
from spillover.results.assemble import TaskFit, assemble_results
from spillover.results.outcome import OutcomeEffects
from spillover.study.columns import all_columns
from spillover.study.combinations import treats_by_arm
from spillover.study.data_file import data_checksum
from spillover.study.load import parse_study
from spillover.study.settings import Study
from spillover.study.tasks import rounds_among, tasks_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """A fitted study. `spillover.estimate` makes one; its constructor is not public."""

    def __init__(
        self, source: Source, study: Study, tasks: list[Prepared], models: list[Models]
    ) -> None:
        self._source, self._tasks, self._fits = source, tasks, models
        fits = [
            TaskFit(
                *(
                    each.task.outcome,
                    each.task.of_denominator,
                    each.task.without,
                    each.task.period,
                    each.task.of_response,
                ),
                *(each.estimand, fitted, each.features),
                Output(each.cleaned.tables, each.notices),
            )
            for each, fitted in zip(tasks, models, strict=True)
        ]
        self._effects, found = assemble_results(fits, study.inference_settings)
        self._results = ResultTables(
            study, found.tables, found.notices, tasks[0].records.table.variable_labels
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
        main = [each for each in self._tasks if each.task.is_main]
        folds = {
            (each.task.outcome, each.task.period or ""): fold_table(
                each.sample, dict(enumerate(each.made["assign_folds"]))
            )
            for each in main
        }
        table = pd.concat(folds, names=["outcome", "period"]).reset_index(level=[0, 1])
        unused = [
            name for name in ("outcome", "period") if name not in self._results.tables["effects"]
        ]
        return table.drop(columns=unused).reset_index(drop=True)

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

    def save_tables(self, path: str | Path) -> None:
        """Write the tables for a paper, to a .docx, .tex or .md file."""
        ending = chosen(Path(path).suffix.lower(), [".docx", ".tex", ".md"], "file type")
        write_bytes(path, tables_file(self._results, ending))

    def at(self, alpha: Any = None, **policy: Any) -> "Result":
        """The effects of other policies, from the same fits. Takes the keys of `policy`."""
        study = self._results.study
        given = policy | ({} if alpha is None else {"alpha": alpha})
        study = parse_study(dict(study) | {"policy": study.policy.changed(given)})
        if isinstance(self._source, Path):
            data_checksum(study.data)
        table, columns = self._tasks[0].records.table, all_columns(study)
        if not all(map(table.was_read, columns)):
            table = read_data(self._source, study.data, columns, not study.has_edge_list)
        if self._treats_other_arms(study):
            with threadpool_limits(1):
                anew = prepare_tasks(table, study)
                return Result(self._source, study, anew, fit_tasks(anew))
        posed: dict[Estimand, Any] = {}
        tasks = []
        with threadpool_limits(1):
            rounds = rounds_among(each.task for each in self._tasks)
            for task, each in zip(tasks_of(study, rounds), self._tasks, strict=True):
                if each.estimand not in posed:
                    posed[each.estimand] = each.asking(task, table)
                made = each.made | {"pose_question": posed[each.estimand].made["pose_question"]}
                tasks.append(replace(each, records=posed[each.estimand].records, made=made))
            return Result(self._source, study, tasks, self._fits)

    def _treats_other_arms(self, study: Study) -> bool:
        """Where all arms but the reference count as treated, another reference changes the
        sample."""
        before, arms = self._results.study, self._tasks[0].sample.arms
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
        period: str | None = None,
    ) -> pd.Series:
        """Each cluster's influence value, averaged over repeats.

        `alpha` is a policy of this result: a number, one for each group, a target's name or an arm.
        """
        effects = self._of(outcome, period)
        estimand, sample = effects.estimand, effects.estimand.sample
        populations = {each.label: each for each in effects.by_estimator[effects.lead]}
        if effect.startswith("complier_"):
            raise InputError(
                f"'{effect}' is a ratio with Fieller's interval, and has no influence values here."
            )
        own = effects.by_estimator[self._estimator(estimator)]
        found = own[populations[chosen(population, list(populations), "population")]]
        chosen(effect, list(dict.fromkeys(found.labels["effect"].tolist())), "effect")
        values = found.influence(found.place(effect=effect, policy=estimand.family.find(alpha)))
        if np.isnan(values).all():
            message = (
                f"'{effect}' is not identified for '{population}' at {alpha}: table('withheld') "
                f"says "
                f"why. The populations are {listing(map(repr, populations))}."
            )
            warnings.warn(message, StudyWarning, stacklevel=2)
        if next(iter(found.gradients)).name == "network":
            message = (
                "Spillover crosses clusters here, so these influence values are not independent, "
                "and their sem() is not the standard error."
            )
            warnings.warn(message, StudyWarning, stacklevel=2)
        identifiers = pd.Index(next(iter(found.gradients)).cluster_names, name="cluster")
        if sample.is_matched and identifiers.equals(
            pd.Index(sample.units["cluster_id"].iloc[sample.starts])
        ):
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
        effects, name = self._of(outcome), self._estimator(estimator)
        estimand, models, sample = effects.estimand, effects.models, effects.estimand.sample
        if self._results.study.data.period:
            raise InputError(
                "custom_effect cannot be used with data.period. Choose one round with sample.keep."
            )
        if effects.time is not None:
            raise InputError("custom_effect cannot be used with data.person_time: it weighs means.")
        if sample.crosses:
            raise InputError("custom_effect cannot be used with spillover across clusters.")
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
        df = np.array(sample.clusters - 1 if estimand.small_sample else np.inf)
        margin = error * critical_value(self._results.study.inference.level, df).item()
        found = {"estimate": estimate, "std_error": error}
        found |= {"conf_low": estimate - margin, "conf_high": estimate + margin}
        found["p_value"] = p_values(np.array([estimate]), np.array([error]), df).item()
        return pd.Series(found, dtype=float, name=name)

    def _estimator(self, name: str | None) -> str:
        return chosen(name or self._results.lead, self._results.study.estimators, "estimator")

    def _of(self, outcome: str | None, period: str | None = None) -> OutcomeEffects:
        names = list(self._effects)
        if outcome is None and len(names) > 1:
            raise InputError(
                f"this result has several outcomes: pass outcome= one of {listing(names)}."
            )
        rounds = self._effects[chosen(outcome or names[0], names, "outcome")]
        if period is None:
            return rounds.get(None) or rounds[ALL_ROUNDS]
        return rounds[chosen(str(period), list(filter(None, rounds)), "round")]
