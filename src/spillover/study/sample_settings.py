"""All that drawing the sample depends on, beside the `data` and `sample` sections."""

from spillover.base.names import canonical_name
from spillover.study.columns import sample_columns
from spillover.study.designs import ArmsDesign
from spillover.study.fields import Section
from spillover.study.links import Links
from spillover.study.settings import Study, Types


class SampleSettings(Section):
    """`named` is the study's `sample_columns`. `reference_arm` says who is untreated, if needed."""

    named: dict[str, tuple[str, ...]]
    types: Types
    order_by: str | None
    arms: ArmsDesign | None
    reference_arm: str | None
    interference: bool
    links: Links | None


def treats_by_arm(study: Study) -> bool:
    """Whether a trial's treatment is its arm, as when whole clusters are treated."""
    arms = study.arms
    return arms is not None and canonical_name(arms.arm_column) == canonical_name(
        study.data.treatment
    )


def sample_settings(study: Study) -> SampleSettings:
    return SampleSettings(
        named={key: tuple(names) for key, names in sample_columns(study).items()},
        types=study.types,
        order_by=study.exposure.order_by,
        arms=study.arms,
        reference_arm=study.policy.reference_arm if treats_by_arm(study) else None,
        interference=study.interferes,
        links=study.with_links_at(None).exposure.links,
    )
