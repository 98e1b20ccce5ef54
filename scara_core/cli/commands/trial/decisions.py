"""The commands that change a trial's course."""

from typing import Annotated

import typer

from scara_core.cli.commands.trial.options import Reason, TrialFile, User, open_trial
from scara_core.cli.options import AsJson, PluginFiles
from scara_core.cli.trial_output import show_receipt


def close_arm(
    file: TrialFile,
    arm: Annotated[str, typer.Argument(metavar="ARM")],
    reason: Reason,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Assign nobody else to an arm. This cannot be undone."""
    receipt = open_trial(file, plugin, user).close_arm(arm, reason=reason)
    show_receipt(receipt, as_json, f"arm {arm} is closed")


def pause(
    file: TrialFile,
    reason: Reason,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Randomise nobody until `resume`. Responses are still taken."""
    receipt = open_trial(file, plugin, user).pause(reason=reason)
    show_receipt(receipt, as_json, "enrolment is paused")


def resume(
    file: TrialFile,
    reason: Reason,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """End a pause."""
    receipt = open_trial(file, plugin, user).resume(reason=reason)
    show_receipt(receipt, as_json, "the pause has ended")


def stop(
    file: TrialFile,
    reason: Reason,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """End the trial by decision. This cannot be undone."""
    receipt = open_trial(file, plugin, user).stop(reason=reason)
    show_receipt(receipt, as_json, "the decision to stop is logged")


def overrule(
    file: TrialFile,
    reason: Reason,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Go on after a non-binding stop for futility."""
    receipt = open_trial(file, plugin, user).overrule(reason=reason)
    show_receipt(receipt, as_json, "the stop is overruled")


def lock(
    file: TrialFile,
    reason: Reason,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Take no more data into a trial that has stopped. This cannot be undone."""
    receipt = open_trial(file, plugin, user).lock(reason=reason)
    show_receipt(receipt, as_json, "the data are locked")


def accept(
    file: TrialFile,
    reason: Reason,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Go on under a changed version of scara or of a plugin."""
    show_receipt(
        open_trial(file, plugin, user).accept(reason=reason),
        as_json,
        "the new versions are accepted",
    )


def reopen(
    file: TrialFile,
    reason: Reason,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Lift a stop that a correction has undone."""
    show_receipt(
        open_trial(file, plugin, user).reopen(reason=reason), as_json, "the stop is lifted"
    )


def finish(
    file: TrialFile,
    reason: Reason,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """End a study of a time to event that no look has stopped, for its final analysis."""
    done = "the study is finished: `scara trial status --unblinded` gives the final analysis"
    show_receipt(open_trial(file, plugin, user).finish(reason=reason), as_json, done)
