"""The families of policies, by `Policy.family`. A study asks about one."""

from spillover.policies.arms import ArmPolicies
from spillover.policies.coverage import Coverage
from spillover.policies.floor import Floor
from spillover.policies.interface import PolicyFamily
from spillover.policies.odds import Odds

FAMILIES: dict[str, type[PolicyFamily]] = {
    "coverage": Coverage,
    "arms": ArmPolicies,
    "odds": Odds,
    "floor": Floor,
}
