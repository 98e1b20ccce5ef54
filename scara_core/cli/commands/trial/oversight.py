"""The commands that show, check and safeguard a trial's file."""

from pathlib import Path
from typing import Annotated

import typer

from scara_core.cli.commands.trial.options import Reason, TrialFile, Unblinded, User, open_trial
from scara_core.cli.options import AsJson, PluginFiles
from scara_core.cli.output import print_json, progress_bar, say, tell, warn
from scara_core.cli.trial_output import show_receipt, show_status
from scara_core.live.summaries import REHEARSAL


def status(
    file: TrialFile,
    unblinded: Unblinded = False,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Show how far the trial has come."""
    show_status(open_trial(file, plugin, user).status(unblinded=unblinded), as_json)


def verify(
    file: TrialFile,
    head: Annotated[str | None, typer.Option(help="A head that you kept elsewhere.")] = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Check the log's chain, and replay every decision. Exits with 1 at the first fault."""
    with progress_bar("Replaying", None) as advance:
        found = open_trial(file, plugin, None).verify(head, progress=advance)
    if found.rehearsal:
        tell(REHEARSAL)
    for note in found.notes:
        warn(note)
    if as_json:
        print_json(found.to_dict())
    elif found.ok:
        say(f"ok: {found.entries:,} entries checked and replayed\nhead: {found.head}")
    else:
        say(f"FAILED: {found.problem}")
    raise typer.Exit(0 if found.ok else 1)


def backup(
    file: TrialFile,
    copy: Annotated[Path, typer.Argument(metavar="COPY", help="A new file.")],
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Copy the trial, even while it runs. Guard the copy as you guard the trial."""
    receipt = open_trial(file, plugin, user).backup(copy)
    show_receipt(receipt, as_json, f"copied {receipt.entries:,} entries to {copy}")


def recover(
    file: TrialFile,
    reason: Reason,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Make an older copy the trial, with draws that were never used."""
    receipt = open_trial(file, plugin, user).recover(reason=reason)
    show_receipt(receipt, as_json, "this copy is now the trial")
