"""The scales, by name."""

from spillover.inference.scales.difference import Difference
from spillover.inference.scales.fieller import Fieller
from spillover.inference.scales.rate import Rate
from spillover.inference.scales.ratios import Effectiveness, OddsRatio, Ratio

# Those that `estimand.scales` may name.
OF_EFFECTS = {each.name: each for each in (Difference(), Ratio(), OddsRatio(), Effectiveness())}
SCALES = OF_EFFECTS | {each.name: each for each in (Fieller(), Rate())}
DIFFERENCE = SCALES["difference"]
