"""Whether a design's arms may close."""

from scara_core.design.design import Design
from scara_core.interfaces.stopping import StoppingRule, single_rules


def may_close_arms(design: Design) -> bool:
    """Whether its trials may go on without an arm, as far as the stopping rule declares."""
    undeclared = StoppingRule.null_holds_by_arm
    rules = single_rules(design.stopping)
    return len(design.arms) > 2 and any(type(r).null_holds_by_arm is not undeclared for r in rules)
