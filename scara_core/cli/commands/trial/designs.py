"""The commands that take a design file."""

import re
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from scara_core.base.errors import InputError, ScaraError, ScaraWarning, shown
from scara_core.cli.commands.trial.options import (
    TrialFile,
    User,
)
from scara_core.cli.options import AsJson, DesignFile, PluginFiles, registry_with
from scara_core.cli.output import say, tell, warn
from scara_core.cli.trial_output import show_receipt, show_status
from scara_core.design.design import Design
from scara_core.design.files import load_design, load_scenario
from scara_core.design.truth import bind
from scara_core.live.trial import Trial
from scara_core.registry.discovery import Registry


def init(
    file: TrialFile,
    design_file: DesignFile,
    rehearsal: Annotated[bool, typer.Option("--rehearsal", help="A practice trial.")] = False,
    seed: Annotated[int | None, typer.Option(help="For a rehearsal only.")] = None,
    double_blind: Annotated[
        bool, typer.Option("--double-blind", help="Give kits, and never show an arm.")
    ] = False,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Start a trial, and freeze its design and the versions of its plugins."""
    registry = registry_with(plugin)
    design = load_design(design_file, registry=registry)
    _require_simulated_levels(design, design_file, registry)
    options: dict[str, Any] = {"registry": registry, "user": user, "double_blind": double_blind}
    trial = Trial.create(file, design, rehearsal=rehearsal, seed=seed, **options)
    show_status(trial.status(), as_json)


def amend(
    file: TrialFile,
    design_file: DesignFile,
    reason: Annotated[str | None, typer.Option(help="Why. It goes in the log.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the difference.")] = False,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Go on under another design. It shows the difference, and at a terminal asks first."""
    registry = registry_with(plugin)
    trial = Trial(file, registry=registry, user=user)
    design = load_design(design_file, registry=registry)
    _require_simulated_levels(design, design_file, registry)
    if reason is None and not dry_run:
        raise InputError("an amendment needs --reason. To see the difference only, use --dry-run.")
    with warnings.catch_warnings(record=True) as cautions:
        warnings.simplefilter("always", ScaraWarning)
        receipt = trial.amend(design, dry_run=True)
    found = receipt.amendment
    assert found is not None
    for line in [*found.changes, *["Enrolment goes on again."] * found.reopens]:
        (tell if as_json else say)(line)
    for caution in cautions:
        warn(str(caution.message))
    if found.changes and not dry_run:
        if _at_terminal() and not typer.confirm("Amend the trial?", err=True):
            raise InputError("the amendment was not confirmed, and nothing was changed.")
        with warnings.catch_warnings():
            for caution in cautions:  # They were shown with the difference.
                warnings.filterwarnings("ignore", re.escape(str(caution.message)))
            receipt = trial.amend(design, reason=reason)
    done = "a dry run: nothing was changed" if dry_run else "the trial is amended"
    show_receipt(receipt, as_json, done, always=bool(found.changes))


def _at_terminal() -> bool:
    return all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout, sys.stderr))


def _require_simulated_levels(design: Design, design_file: Path, registry: Registry) -> None:
    """What the file's simulation took for a category must not become a number unnoticed."""
    levels: dict[str, tuple[str, ...]] = {}
    with suppress(ScaraError):  # A trial needs no scenario.
        levels = dict(bind(design, load_scenario(design_file, registry=registry)).layout.levels)
    for name in levels:
        if name not in design.covariates:
            raise InputError(
                f"{design_file}: {shown(name)} is a category in [scenario], which a real trial "
                f"does not read. Declare it: [covariates.{name}] levels = {list(levels[name])}."
            )
