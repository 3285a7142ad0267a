"""The scales, by name."""

from spillover.inference.scales.difference import Difference
from spillover.inference.scales.fieller import Fieller

SCALES = {scale.name: scale for scale in (Difference(), Fieller())}
DIFFERENCE = SCALES["difference"]
