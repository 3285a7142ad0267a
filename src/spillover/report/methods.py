"""A methods paragraph for the study as it was run, with its references."""

from spillover.base.errors import counted
from spillover.base.policy_names import percent
from spillover.base.versions import package_version
from spillover.report.results import Results
from spillover.study import designs

REFERENCES = {
    "Chernozhukov et al., 2013": (
        "Chernozhukov, V., Chetverikov, D. and Kato, K. (2013). Gaussian approximations and "
        "multiplier bootstrap for maxima of sums of high-dimensional random vectors. Annals of "
        "Statistics 41(6), 2786–2819."
    ),
    "Chernozhukov et al., 2018": (
        "Chernozhukov, V., Chetverikov, D., Demirer, M., Duflo, E., Hansen, C., Newey, W. and "
        "Robins, J. (2018). Double/debiased machine learning for treatment and structural "
        "parameters. Econometrics Journal 21(1), C1–C68."
    ),
    "Hudgens and Halloran, 2008": (
        "Hudgens, M. G. and Halloran, M. E. (2008). Toward causal inference with interference. "
        "Journal of the American Statistical Association 103(482), 832–842."
    ),
    "Liu et al., 2016": (
        "Liu, L., Hudgens, M. G. and Becker-Dreps, S. (2016). On inverse probability-weighted "
        "estimators in the presence of interference. Biometrika 103(4), 829–842."
    ),
    "Liu et al., 2019": (
        "Liu, L., Hudgens, M. G., Saul, B., Clemens, J. D., Ali, M. and Emch, M. E. (2019). Doubly "
        "robust estimation in observational studies with partial interference. Stat 8(1), e214."
    ),
    "Park and Kang, 2020": (
        "Park, C. and Kang, H. (2020). Efficient semiparametric estimation of network treatment "
        "effects under partial interference. arXiv:2004.08950."
    ),
    "van der Laan et al., 2007": (
        "van der Laan, M. J., Polley, E. C. and Hubbard, A. E. (2007). Super learner. "
        "Statistical Applications in Genetics and Molecular Biology 6(1), article 25."
    ),
}
_EXPOSURES = {
    "share": "the share of its peers treated",
    "count": "the number of its peers treated",
    "bins": "the share of its peers treated, in four bins",
    "which_peer": "each peer's treatment",
}
_NO_CONFOUNDING = "assuming no unmeasured confounding"


def learner_names(learners: tuple[object, ...]) -> list[str]:
    return [each if isinstance(each, str) else type(each).__name__ for each in learners]


def _design(design: designs.Design) -> str:
    match design:
        case designs.Bernoulli(probability=float(chance)):
            return f"Units were assigned independently, with probability {chance:g}."
        case designs.Bernoulli():
            return "Units were assigned independently, with known probabilities."
        case designs.Stratified(strata=strata):
            within = f" in each stratum of {', '.join(strata)}" if strata else ""
            return f"Treatment was assigned by a lottery with a fixed number of winners{within}."
        case designs.TwoStage(saturations=rates):
            return (
                f"Each cluster drew a saturation ({', '.join(map(percent, rates))}), at which its "
                "units were assigned independently."
            )
        case designs.ClusterProbability():
            return "The probability of each cluster's treatment vector was known by design."
        case designs.Logistic(kind=kind, randomisation=rate):
            mixed = " with a normal cluster intercept (adaptive Gauss–Hermite quadrature)"
            then = f", followed by randomisation with probability {rate:.3g}," if rate else ""
            return (
                f"{'Participation' if rate else 'Treatment'} was modelled by logistic regression"
                f"{mixed * (kind == 'mixed_logistic')}{then or ','} {_NO_CONFOUNDING}; standard "
                "errors allow for this fit."
            )
    return (
        "The probability of each cluster's treatment vector was learned, unit by unit given the "
        f"earlier units' treatments, by a cross-fitted super learner, {_NO_CONFOUNDING}."
    )


def _estimator(results: Results) -> str:
    study = results.study
    exposure = _EXPOSURES.get(study.exposure.kind)
    inputs = f"a unit's own treatment{f', {exposure},' if exposure else ''} and covariates"
    if results.lead == "parametric":
        return (
            "We used the doubly robust estimator (Liu et al., 2019), which is locally efficient "
            "(Park and Kang, 2020), with a random-intercept linear outcome model fitted by maximum "
            f"likelihood{' in each cluster type' * study.parametric.per_type}."
        )
    if results.lead != "crossfit":
        kind = "normalised (Hájek) " * (results.lead == "hajek")
        return f"We used the {kind}inverse-probability-weighted estimator (Liu et al., 2016)."
    fitting = study.crossfit
    model = (
        "a super learner (van der Laan et al., 2007)" if fitting.ensemble == "stack" else "the best"
    )
    return (
        "We used the semiparametric efficient estimator (Park and Kang, 2020). The outcome was "
        f"predicted from {inputs} by {model} of these learners: "
        f"{', '.join(learner_names(fitting.learners)).replace('_', ' ')}. It was cross-fitted over "
        f"{fitting.folds} folds of whole clusters, and we report the median over "
        f"{counted(fitting.repeats, 'random split')}, with a variance that includes their spread "
        "(Chernozhukov et al., 2018)."
    )


def methods(results: Results) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    study, last = results.study, results.tables["sample"].iloc[-1]
    scope = (
        "outcomes may depend on treatments within a cluster but not across clusters "
        "(Hudgens and Halloran, 2008)"
    )
    if study.exposure.kind == "none":
        scope = "no unit's outcome depends on another's treatment"
    shares = ", with known shares of cluster types" * bool(study.estimand.type_shares)
    paragraph = " ".join(
        [
            f"We analysed {counted(last['units'], 'unit')} in "
            f"{counted(last['clusters'], 'cluster')}, assuming that {scope}.",
            "Effects are defined for policies that treat each unit independently, against a "
            f"reference coverage of {results.reference_name}, and give each "
            f"{study.estimand.average} equal weight{shares}.",
            _design(study.design),
            _estimator(results),
            "Standard errors come from cluster-level influence values. Simultaneous "
            f"{results.level} bands over the policies come from {study.inference.draws:,} draws of "
            "a multiplier bootstrap with one multiplier for each cluster (Chernozhukov et al., "
            "2013).",
            f"The analysis used spillover {package_version('spillover')}.",
        ]
    )
    return paragraph, [text for key, text in REFERENCES.items() if key in paragraph]
