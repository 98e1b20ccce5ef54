"""The arguments that the commands of `scara trial` share."""

from pathlib import Path
from typing import Annotated

import typer

from scara_core.cli.options import registry_with
from scara_core.live.trial import Trial

TrialFile = Annotated[Path, typer.Argument(metavar="TRIAL.db", help="The trial's file.")]
PatientId = Annotated[str, typer.Argument(metavar="ID", help="The patient's id.")]
Reason = Annotated[str, typer.Option(help="Why. It goes in the log.")]
User = Annotated[str | None, typer.Option(help="Your name in the log. Default: your account.")]
Unblinded = Annotated[bool, typer.Option("--unblinded", help="Show the arms. This is logged.")]
Site = Annotated[str | None, typer.Option(help="The site. No other site's patient is then found.")]
OutOfRange = Annotated[
    str | None, typer.Option(metavar="REASON", help="Why a value outside its range is true.")
]


def open_trial(file: Path, plugin: list[Path] | None, user: str | None) -> Trial:
    return Trial(file, registry=registry_with(plugin), user=user)
