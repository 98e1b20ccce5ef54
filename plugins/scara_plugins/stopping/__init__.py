"""Built-in stopping rules."""

from scara_core import AllOf, AnyOf, StoppingRule, hookimpl
from scara_plugins.stopping.anytime import Anytime
from scara_plugins.stopping.contrast import ContrastPrecision
from scara_plugins.stopping.fixed import Fixed
from scara_plugins.stopping.full import FullPrecision
from scara_plugins.stopping.group_sequential import GroupSequential
from scara_plugins.stopping.multi_arm import MultiArm
from scara_plugins.stopping.posterior import Posterior
from scara_plugins.stopping.profile import ProfilePrecision
from scara_plugins.stopping.table1_reproduction import Table1Reproduction

__all__ = [
    "Anytime",
    "ContrastPrecision",
    "Fixed",
    "FullPrecision",
    "GroupSequential",
    "MultiArm",
    "Posterior",
    "ProfilePrecision",
    "Table1Reproduction",
]


@hookimpl
def scara_stopping_rules() -> list[type[StoppingRule]]:
    return [
        FullPrecision,
        ContrastPrecision,
        ProfilePrecision,
        GroupSequential,
        MultiArm,
        Anytime,
        Posterior,
        Fixed,
        AnyOf,
        AllOf,
        Table1Reproduction,
    ]
