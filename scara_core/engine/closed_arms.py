"""Closed arms. The engine holds them shut, whatever an allocation rule answers."""

import numpy as np

from scara_core.base.arrays import Bools, Floats, across_arms
from scara_core.fitting.fit import Fit, with_void_arms
from scara_core.interfaces.stopping import Decision
from scara_core.interfaces.verdicts import Verdicts

ONE_ARM_LEFT = "one_arm_left"
"""The reason of a trial whose rule closed all arms but one, and gave no reason of its own."""


def among_open(probabilities: Floats, is_open: Bools) -> Floats:
    """The open arms keep their proportions, or get equal ones if all of theirs are 0."""
    untouched = across_arms(np.logical_and, is_open | (probabilities == 0))
    if untouched.all():
        return probabilities
    kept = probabilities * is_open
    total = across_arms(np.add, kept)[:, None]
    if not total.all():
        kept = np.where(total > 0, kept, is_open | ~is_open.any(axis=1, keepdims=True))
        total = across_arms(np.add, kept)[:, None]
    # A trial that loses nothing keeps its digits, whatever happens in the rest of the batch.
    return np.where(untouched[:, None], probabilities, kept / total)


def without_closed_problems(fit: Fit, is_open: Bools | None) -> Fit:
    """A closed arm's fit will never improve, so it must void only what depends on that arm."""
    if is_open is None or fit.usable.all():
        return fit
    return with_void_arms(fit, (fit.problems != 0) & ~is_open)


def with_earlier(verdicts: Verdicts | None, newer: Verdicts | None) -> Verdicts | None:
    """All verdicts so far. One that was given stands."""
    if verdicts is None or newer is None:
        return newer if verdicts is None else verdicts
    return np.where(verdicts == "", newer, verdicts)


def ending_lone_arms(decision: Decision, verdicts: Verdicts | None) -> Decision:
    """The decision, which also stops where it leaves no two arms, given the earlier `verdicts`."""
    if decision.verdicts is None or (every := with_earlier(verdicts, decision.verdicts)) is None:
        return decision
    lone = ((every == "").sum(axis=1) < 2) & (decision.verdicts != "").any(axis=1) & ~decision.stop
    reason = np.where(lone, ONE_ARM_LEFT, decision.reasons())
    return Decision(stop=decision.stop | lone, reason=reason, verdicts=decision.verdicts)
