"""The columns that a study names, by the key that names them.

Only these are read from the data file, so a new key that names a column must be listed here.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from spillover.study.expressions import parse
from spillover.study.settings import Study

Named: TypeAlias = Mapping[str, Sequence[str]]

COVARIATE_KEYS = {
    "unit": "data.unit_covariates",
    "cluster": "data.cluster_covariates",
    "extra": "design.covariates or parametric.terms",
}


def columns_in(*expressions: str | None) -> list[str]:
    return [name for text in expressions if text for name in parse(text).columns]


def _given(name: str | None) -> list[str]:
    return [name] if name else []


def sample_columns(study: Study) -> Named:
    """Those that the sample is drawn from. Naming another one refits everything."""
    data, sampling = study.data, study.sample
    cluster_rule = [name for name in columns_in(sampling.keep_clusters) if name != "cluster_size"]
    coded = data.missing_values if isinstance(data.missing_values, dict) else ()
    links = study.exposure.peers
    of_edges = {name for end in links.ends for name in end} if links else set()
    return {
        "data.cluster": data.cluster,
        "data.treatment": [data.treatment],
        "data.outcome": data.outcomes,
        "data.take_up": _given(data.take_up),
        "data.person_time": _given(data.person_time),
        "data.weights": _given(data.weights),
        "data.cluster_weights": _given(data.cluster_weights),
        "data.unit": data.unit_columns,
        "data.period": _given(data.period),
        links.key if links else "exposure.links": links.columns if links else (),
        COVARIATE_KEYS["unit"]: data.unit_covariates,
        COVARIATE_KEYS["cluster"]: data.cluster_covariates,
        COVARIATE_KEYS["extra"]: study.extra_covariates,
        "data.categorical": data.categorical,
        "data.numeric": data.numeric,
        "data.labels": list(data.labels),
        "data.missing_values": [name for name in coded if name not in of_edges],
        "data.not_missing": list(data.not_missing) * isinstance(data.not_missing, dict),
        "sample.derive": list(sampling.derive),
        **{f"sample.derive.{name}": columns_in(text) for name, text in sampling.derive.items()},
        "sample.randomised": columns_in(sampling.randomised),
        "sample.eligible": columns_in(sampling.eligible),
        "design": study.arms.columns if study.arms else (),
        "sample.keep": columns_in(*sampling.keep),
        "sample.keep_clusters": cluster_rule,
        "types.by": study.types.by,
        "exposure.order_by": _given(study.exposure.order_by),
    }


def later_columns(study: Study) -> Named:
    """Those of the design and the estimand. Naming another one keeps the outcome models."""
    return {
        "design": study.design.columns,
        "policy": [*_given(study.policy.by), *study.policy.target],
        "estimand.subgroups": columns_in(*study.estimand.subgroups.values()),
    }


def all_columns(study: Study) -> list[str]:
    listed = [*sample_columns(study).values(), *later_columns(study).values()]
    return sorted({name for names in listed for name in names})
