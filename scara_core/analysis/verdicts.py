"""The arms that a table's trial closed earlier, and those that its rule closes now."""

from collections.abc import Iterator, Sequence

import numpy as np

from scara_core.base.component import blame
from scara_core.base.errors import InputError, located
from scara_core.engine.batch import TrialBatch
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.stopping import StoppingRule
from scara_core.interfaces.verdicts import Verdicts, no_verdicts

CLOSED = "closed"
"""The verdict of an arm that the user says was closed, for a reason that is not known."""


def closed_earlier(layout: Layout, closed: Sequence[str]) -> Verdicts | None:
    verdicts = no_verdicts(1, len(layout.arms))
    with located("closed"):
        verdicts[0, list(map(layout.arm_index, closed))] = CLOSED
    if (verdicts != "").all():
        raise InputError("closed names every arm. Name only those that closed before this look.")
    return verdicts if closed else None


def by_arm(arms: Sequence[str], verdicts: Verdicts | None) -> dict[str, str | None]:
    return {a: None if verdicts is None else verdicts[0, k] or None for k, a in enumerate(arms)}


def judges_arms(rule: StoppingRule, layout: Layout) -> bool:
    """Whether the rule says that it gives verdicts on single arms."""
    layout = layout.for_stopping
    equal = np.zeros((len(layout.arms), len(layout.terms)))
    with blame(rule), np.errstate(all="ignore"):
        return rule.null_holds_by_arm(layout, equal) is not None


def unknown_closures(trial: TrialBatch) -> Iterator[str]:
    """For a table that came with no word about closed arms."""
    if len(trial.layout.arms) > 2 and judges_arms(trial.design.stopping, trial.layout):
        yield (
            "Every arm is taken to have been open until now, since a table cannot show otherwise. "
            "Name any that closed at an earlier look with --closed ARM (closed=[...])."
        )
