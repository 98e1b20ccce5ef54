"""The arms that a table's trial closed earlier, and those that its rule closes now."""

from collections.abc import Iterator, Sequence

from scara_core.base.errors import InputError, located, shown
from scara_core.engine.batch import TrialBatch
from scara_core.interfaces.comparisons import judges_arms
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.verdicts import Verdicts, no_verdicts

CLOSED = "closed"
"""The verdict of an arm that the user says was closed, for a reason that is not known."""


def closed_earlier(layout: Layout, closed: Sequence[str]) -> Verdicts | None:
    """Each of `closed` is an arm, or ARM=VERDICT."""
    verdicts = no_verdicts(1, len(layout.arms))
    with located("closed"):
        for item in closed:
            bare = item in layout.arms or "=" not in item
            arm, _, word = (item, "", CLOSED) if bare else item.rpartition("=")
            if not word.isidentifier():
                raise InputError(f"{shown(item)} has no verdict. Write it like {arm}=futility.")
            verdicts[0, layout.arm_index(arm)] = word
    if (verdicts != "").all():
        raise InputError("closed names every arm. Name only those that closed before this look.")
    return verdicts if closed else None


def by_arm(arms: Sequence[str], verdicts: Verdicts | None) -> dict[str, str | None]:
    return {a: None if verdicts is None else verdicts[0, k] or None for k, a in enumerate(arms)}


def unknown_closures(trial: TrialBatch) -> Iterator[str]:
    """For a table that came with no word about closed arms."""
    if len(trial.layout.arms) > 2 and judges_arms(trial.design.stopping, trial.layout):
        yield (
            "Every arm is taken to have been open until now, since a table cannot show otherwise. "
            "Name any that closed at an earlier look with --closed ARM (closed=[...]), "
            "and give its verdict as in ARM=efficacy."
        )
