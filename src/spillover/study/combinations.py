"""Keys that cannot be used together, each refused by name."""

from collections.abc import Iterator
from typing import Any

from spillover.base.errors import suggestion
from spillover.base.names import canonical_name


def clashes(study: Any) -> Iterator[str]:
    """`study` is a `Study`, whose own module imports this one."""
    for rule in (_arms, _learned, _outcomes, _sampling, _counts, _sensitivity):
        yield from rule(study)


def _arms(study: Any) -> Iterator[str]:
    policy = study.policy
    if not study.arms:
        if "regression" in study.estimators:
            yield (
                "estimators: regression adjusts a trial for its strata and covariates, so it needs "
                "'design: {kind: arms}'. With this design, use parametric or crossfit"
            )
        if policy.contrasts:
            yield "policy.contrasts: this weighs a trial's arms, so it needs 'design: {kind: arms}'"
        if policy.reference_arm is not None:
            yield "policy.reference_arm: this needs 'design: {kind: arms}'"
        if policy.family == "arms":
            yield "policy: give at least one 'alpha', 'target', 'odds' or 'floor'"
        return
    asked, unasked = (
        policy.model_dump(exclude={"reference_arm", "contrasts"}),
        dict(type(policy)(alpha=())),
    )
    if others := [f"policy.{key}" for key, value in asked.items() if value != unasked[key]]:
        yield (
            f"{', '.join(others)}: this cannot be used with the arms design, whose policies are "
            "its own arms. Remove it; policy.reference_arm chooses the arm to compare with"
        )
    if study.exposure.links:
        clusters = ", ".join(study.data.cluster)
        yield (
            "exposure: this cannot be used with the arms design, where a unit's exposure is its "
            "own treatment and its cluster's arm. Remove exposure.links; or, if units were drawn "
            "by lot within clusters, follow the links in the clusters where some were drawn, with "
            f"'design: {{kind: stratified, strata: [{clusters}]}}' and a sample.keep that leaves "
            "out the other arms"
        )
    elif keys := study.exposure.model_dump(exclude_defaults=True):
        yield (
            "exposure: this cannot be used with the arms design, where a unit's exposure is its "
            f"own treatment and its cluster's arm. Remove exposure.{list(keys)[-1]}"
        )


def _learned(study: Any) -> Iterator[str]:
    others = [name for name in study.estimators if name != "crossfit"]
    if study.design.kind == "super_learner" and others:
        yield (
            f"estimators: {', '.join(others)} cannot be used with the super_learner design. A "
            "learned propensity converges too slowly for their standard errors to be valid; "
            "only crossfit cancels its error. Use 'estimators: [crossfit]', or a logistic or "
            "mixed_logistic design"
        )


def _outcomes(study: Any) -> Iterator[str]:
    data = study.data
    names = [canonical_name(name) for name in data.outcomes]
    if len(set(names)) < len(names):
        yield "data.outcome: one column is listed twice"
    for key in ("outcome", "units"):
        given = getattr(study.report, key)
        for name in given if isinstance(given, dict) else ():
            if canonical_name(name) not in names:
                yield f"report.{key}: '{name}' is no outcome. {suggestion(name, data.outcomes)}"
    if len(names) > 1 and isinstance(study.report.outcome, str):
        yield "report.outcome: with several outcomes, name each, as in {spend: Spending}"
    if len(names) > 1 and isinstance(study.report.units, str):
        yield (
            "report.units: with several outcomes, say whose they are, as in "
            f"{{{data.first_outcome}: {study.report.units}}}"
        )
    if data.is_synthetic and (len(names) > 1 or data.denominator):
        yield "data: the demo's synthetic data have one outcome, and no take-up or person-time"
    if data.person_time and data.take_up:
        yield "data.person_time: this cannot be used with data.take_up. Compliers have no rates"
    if data.person_time and study.sensitivity.model_dump(exclude_defaults=True):
        yield "sensitivity: this cannot be used with data.person_time. It bounds means, not rates"


def _sampling(study: Any) -> Iterator[str]:
    if study.sample.attrition == "model" and study.sample.missing != "keep_peers":
        yield (
            f"sample.attrition: this cannot be used with 'sample.missing: {study.sample.missing}', "
            "which drops the units whose loss it would model"
        )
    for key in ("weights", "cluster_weights"):
        if getattr(study.data, key) and study.estimand.type_shares:
            yield (
                f"data.{key}: this cannot be used with estimand.type_shares, since both say how "
                "much each type counts. Put the shares into the weights"
            )


def _counts(study: Any) -> Iterator[str]:
    exposure, family = study.exposure, study.policy.family
    tilted = family in ("odds", "floor")
    if exposure.links and not study.data.unit:
        yield "exposure.links: this needs data.unit, the column that identifies each unit"
    elif exposure.links:
        wanted = len(study.data.unit_columns)
        if any(len(end) not in (1, wanted) for end in exposure.links.ends):
            yield (
                "exposure.links: 'from' and 'to' must each name one column, or as many as "
                f"data.unit does ({wanted})"
            )
    if study.design.kind == "cluster_probability" and (tilted or exposure.weights == "count"):
        key = "exposure.links" if exposure.links else "exposure.weights"
        yield (
            f"{f'policy.{family}' if tilted else key}: this needs the chance of every number "
            "treated, which the cluster_probability design does not give. Declare the design that "
            "the chances came from"
        )
    if tilted and (exposure.links or exposure.kind in ("which_peer", "none")):
        other = "exposure.links" if exposure.links else f"'exposure: {exposure.kind}'"
        yield (
            f"policy.{family}: this tilts the number treated in the whole cluster, so it cannot be "
            f"used with {other}"
        )


def _sensitivity(study: Any) -> Iterator[str]:
    asked = study.sensitivity
    if (asked.strengths or asked.benchmarks) and not study.has_sensitivity:
        yield (
            "sensitivity: this needs a fitted or learned design (a randomised one has no "
            "confounding), and the parametric or crossfit estimator"
        )
    known = [*study.data.unit_covariates, *study.data.cluster_covariates, *study.extra_covariates]
    for name in asked.benchmarks:
        if canonical_name(name) not in map(canonical_name, known):
            yield f"sensitivity.benchmarks: '{name}' is no covariate. {suggestion(name, known)}"
        elif canonical_name(name) in map(canonical_name, study.types.by):
            yield f"sensitivity.benchmarks: '{name}' is in types.by, so it cannot be left out"
