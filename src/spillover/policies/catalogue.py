"""The families of policies, by `Policy.family`. A study asks about one."""

from spillover.policies.arms import Arms
from spillover.policies.coverage import Coverage
from spillover.policies.floor import Floor
from spillover.policies.interface import Family
from spillover.policies.odds import Odds

FAMILIES: dict[str, type[Family]] = {
    "coverage": Coverage,
    "arms": Arms,
    "odds": Odds,
    "floor": Floor,
}
