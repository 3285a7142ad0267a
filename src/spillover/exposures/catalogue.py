"""The varieties of exposure. A study gets the first that suits it."""

from spillover.data.sample import Sample
from spillover.exposures.arm import Arm
from spillover.exposures.count import Count
from spillover.exposures.counted import Counted
from spillover.exposures.interface import Exposures
from spillover.exposures.linked import Linked
from spillover.exposures.own import Own
from spillover.exposures.which_peer import WhichPeer
from spillover.study.settings import Exposure

VARIETIES: tuple[type[Exposures], ...] = (Arm, Own, WhichPeer, Linked, Counted, Count)


def make_exposures(sample: Sample, settings: Exposure) -> Exposures:
    variety = next(each for each in VARIETIES if each.suits(sample, settings))
    return variety(sample, settings)
