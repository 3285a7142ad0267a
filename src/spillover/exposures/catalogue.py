"""The varieties of exposure. A study gets the first that suits it."""

from spillover.data.sample.units import Sample
from spillover.exposures.across_clusters import AcrossClusters
from spillover.exposures.arm import ArmExposure
from spillover.exposures.interface import Exposures
from spillover.exposures.linked import Linked
from spillover.exposures.no_interference import NoInterference
from spillover.exposures.treated_peer_count import TreatedPeerCount
from spillover.exposures.treatment_vector import TreatmentVector
from spillover.exposures.which_peer import WhichPeer
from spillover.study.settings import Exposure

VARIETIES: tuple[type[Exposures], ...] = (
    ArmExposure,
    NoInterference,
    WhichPeer,
    AcrossClusters,
    Linked,
    TreatedPeerCount,
    TreatmentVector,
)


def make_exposures(sample: Sample, settings: Exposure) -> Exposures:
    variety = next(each for each in VARIETIES if each.suits(sample, settings))
    return variety(sample, settings)
