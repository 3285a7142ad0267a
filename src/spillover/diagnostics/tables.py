"""Tables about the sample, the ensembles, the splits and single clusters."""

import numpy as np
import pandas as pd

from spillover.base import thresholds
from spillover.data.sample import Sample
from spillover.designs.plausibility import check
from spillover.diagnostics.weights import reference_totals
from spillover.effects.contrasts import EFFECTS
from spillover.effects.estimation import Estimation
from spillover.effects.overlap import Weighting

MAIN_EFFECTS = ("direct", "indirect")
_MOST_INFLUENTIAL = 10


def pattern_table(sample: Sample) -> pd.DataFrame:
    """How many clusters of each type and size have each number treated."""
    clusters = pd.DataFrame(
        {"type": sample.cluster_type, "size": sample.sizes, "treated": sample.treated}
    )
    table = clusters.value_counts().sort_index().rename("clusters").reset_index()
    return table.assign(type=[sample.type_labels[code] for code in table["type"]])


def assignment_table(checks: pd.DataFrame, weighting: Weighting) -> pd.DataFrame:
    """The design's own checks, and one that any design must pass: its weights average 1."""
    question = weighting.question
    sample, rows = question.patterns.sample, checks.to_dict("records")
    # With few effective clusters the weights' mean is too skewed for a normal test.
    if (
        weighting.overlap[question.populations[0]].effective_clusters[2, 0]
        >= 2 * thresholds.EFFECTIVE_CLUSTERS
    ):
        weights = reference_totals(weighting, np.ones(len(sample)), np.array([[0.0, 0, 1, 1]]))[
            :, 0
        ]
        weights = weights / sample.total(question.unit_weights[None])
        # A learned propensity's own noise raises the mean weight a little: allow for it.
        error = np.hypot(weights.std() / np.sqrt(len(weights)), 0.05)
        rows.append(check("mean weight at the reference policy", weights.mean(), 1.0, error))
    return pd.DataFrame(rows, columns=["check", "observed", "expected", "z", "p_value"])


def ensemble_table(learners: pd.DataFrame) -> pd.DataFrame:
    """Each learner's mean weight and best error, and the ensemble's, against the plain mean's.

    A learner's error is from the inner folds. The ensemble's is from the held-out fold.
    """
    fit = ["model", "population", "repeat", "fold"]
    by_learner = learners.assign(failed=learners["failure"] != "").groupby(
        [*fit, "learner"], sort=False
    )
    each = by_learner.agg(
        weight=("weight", "sum"), error=("out_of_fold_error", "min"), failed=("failed", "any")
    )
    each = each.reset_index()
    each["baseline"] = (
        each["error"]
        .where(each["learner"] == "mean")
        .groupby([each[k] for k in fit])
        .transform("max")
    )
    whole = learners.drop_duplicates(fit).assign(learner="ensemble", weight=1.0, failed=False)
    whole = whole.rename(columns={"held_out_error": "error", "held_out_error_of_mean": "baseline"})
    table = pd.concat([each, whole[each.columns]]).groupby(
        ["model", "population", "learner"], sort=False
    )
    summary = table.agg(
        weight=("weight", "mean"),
        error=("error", "mean"),
        baseline=("baseline", "mean"),
        failures=("failed", "sum"),
    )
    baseline = summary.pop("baseline")
    summary.insert(2, "error_relative_to_mean", summary["error"] / baseline.where(baseline > 0))
    return summary.reset_index().sort_values(["model", "population"], kind="stable")


def splits_table(estimation: Estimation, focus: int) -> pd.DataFrame:
    """Each repeat's estimates at the policy in focus, beside the reported ones."""
    result = estimation.results[estimation.question.populations[0]]
    rows = [
        {
            "effect": effect,
            "repeat": repeat,
            "estimate": estimate,
            "median": result.estimate[EFFECTS.index(effect), focus],
            "std_error": result.std_error[EFFECTS.index(effect), focus],
        }
        for effect in MAIN_EFFECTS
        for repeat, estimate in enumerate(result.splits[:, EFFECTS.index(effect), focus])
    ]
    return pd.DataFrame(rows).dropna()


def influence_table(estimation: Estimation, focus: int) -> pd.DataFrame:
    """The clusters whose removal would most change the estimates at the policy in focus."""
    everyone, sample = estimation.question.populations[0], estimation.question.patterns.sample
    rows = []
    for effect in MAIN_EFFECTS:
        error = estimation.results[everyone].std_error[EFFECTS.index(effect), focus]
        if not error > 0:
            continue
        shift = -estimation.influence(everyone, effect, focus) / (sample.clusters - 1)
        top = np.argsort(-np.abs(shift), kind="stable")[:_MOST_INFLUENTIAL]
        for rank, (cluster, name) in enumerate(zip(top, sample.cluster_ids(top), strict=True), 1):
            label = sample.type_labels[sample.cluster_type[cluster]]
            share = shift[cluster] ** 2 / (shift @ shift)
            rows.append((effect, rank, name, label, shift[cluster], shift[cluster] / error, share))
    columns = ["effect", "rank", "cluster", "type", "shift", "shift_in_errors", "variance_share"]
    return pd.DataFrame(rows, columns=columns)
