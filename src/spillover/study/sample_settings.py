"""All that drawing the sample depends on, beside the `data` and `sample` sections."""

from spillover.study.columns import sample_columns
from spillover.study.combinations import treats_by_arm
from spillover.study.designs import ArmsDesign
from spillover.study.fields import Section
from spillover.study.links import Distance, Links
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
    distance: Distance | None
    compares_arms: bool
    of_response: bool

    @property
    def crosses(self) -> bool:
        return bool(self.distance or (self.links and self.links.across_clusters))


def sample_settings(study: Study, of_response: bool = False) -> SampleSettings:
    return SampleSettings(
        named={key: tuple(names) for key, names in sample_columns(study).items()},
        types=study.types,
        order_by=study.exposure.order_by,
        arms=study.arms,
        reference_arm=study.policy.reference_arm if treats_by_arm(study) else None,
        interference=study.interferes,
        links=study.with_links_at(None).exposure.links,
        distance=study.with_links_at(None).exposure.distance,
        compares_arms=study.compares_arms,
        of_response=of_response,
    )
