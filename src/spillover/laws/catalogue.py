"""The laws, by the names under which they are stored."""

from spillover.laws.count_term import CountTerm
from spillover.laws.lottery import Lottery
from spillover.laws.mixture import Mixture
from spillover.laws.saturations import Saturations

LAWS = {law.__name__: law for law in (CountTerm, Lottery, Mixture, Saturations)}
