"""The commands about one patient."""

from collections.abc import Sequence
from typing import Annotated

import typer

from scara_core.base.errors import InputError, shown
from scara_core.cli.commands.trial.options import (
    OutOfRange,
    PatientId,
    Reason,
    Site,
    TrialFile,
    User,
    open_trial,
)
from scara_core.cli.options import AsJson, PluginFiles
from scara_core.cli.trial_output import show_receipt
from scara_core.design.design import Design, formula_of
from scara_core.live.receipt import Receipt
from scara_core.live.trial import Trial
from scara_core.tables.outcomes import outcome_columns
from scara_core.tables.text import key


def enroll(
    file: TrialFile,
    patient: PatientId,
    covariates: Annotated[list[str] | None, typer.Argument(metavar="[NAME=VALUE]...")] = None,
    site: Site = None,
    out_of_range: OutOfRange = None,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Randomise a patient. It is safe to repeat: the arm or kit stays the same."""
    trial = open_trial(file, plugin, user)
    _check_id(trial, patient)
    receipt = trial.enroll(patient, _pairs(covariates or []), site=site, out_of_range=out_of_range)
    again = "" if receipt.changed else ", as assigned before"
    show_receipt(receipt, as_json, _assignment(receipt) + again, always=True)


def emergency(
    file: TrialFile,
    patient: PatientId,
    reason: Reason,
    covariates: Annotated[list[str] | None, typer.Argument(metavar="[NAME=VALUE]...")] = None,
    arm: Annotated[str | None, typer.Option(help="The arm that was given.")] = None,
    kit: Annotated[str | None, typer.Option(help="The kit, in a double-blind trial.")] = None,
    site: Site = None,
    out_of_range: OutOfRange = None,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Enter an assignment that was made during an outage, or lost with a file."""
    trial = open_trial(file, plugin, user)
    _check_id(trial, patient)
    receipt = trial.enter_emergency(
        patient,
        _pairs(covariates or []),
        reason=reason,
        arm=arm,
        kit=kit,
        site=site,
        out_of_range=out_of_range,
    )
    show_receipt(receipt, as_json, f"patient {receipt.patient}: emergency assignment entered")


def record(
    file: TrialFile,
    patient: PatientId,
    values: Annotated[
        list[str],
        typer.Argument(metavar="[NAME=]VALUE...", help="A response, or a time and event."),
    ],
    site: Site = None,
    out_of_range: OutOfRange = None,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Take a patient's response, or their follow-up so far."""
    trial = open_trial(file, plugin, user)
    formula = formula_of(trial.design)
    bare = outcome_columns(trial.design)
    # A label such as ">=3" is a value, unless what stands before its "=" is a column.
    columns = set(map(key, [*bare, *formula.columns]))
    is_value = len(values) == 1 and key(values[0].partition("=")[0]) not in columns
    response = values[0] if is_value else _pairs(values, bare)
    receipt = trial.record(patient, response, site=site, out_of_range=out_of_range)
    what = "follow-up" if formula.event else "response"
    show_receipt(receipt, as_json, f"patient {receipt.patient}: {what} recorded")


def correct(
    file: TrialFile,
    patient: PatientId,
    values: Annotated[list[str], typer.Argument(metavar="[NAME=]VALUE...")],
    reason: Reason,
    site: Site = None,
    out_of_range: OutOfRange = None,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Change covariates or the response. A bare VALUE is the response, and NA takes it back."""
    trial = open_trial(file, plugin, user)
    pairs = _pairs(values, outcome_columns(trial.design))
    receipt = trial.correct(patient, pairs, reason=reason, site=site, out_of_range=out_of_range)
    show_receipt(
        receipt, as_json, f"patient {receipt.patient}: corrected; no assignment has changed"
    )


def withdraw(
    file: TrialFile,
    patient: PatientId,
    reason: Reason,
    site: Site = None,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Expect no more from a patient. The assignment, and any response given, still count."""
    receipt = open_trial(file, plugin, user).withdraw(patient, reason=reason, site=site)
    show_receipt(receipt, as_json, f"patient {receipt.patient}: withdrawn")


def mark(
    file: TrialFile,
    patient: PatientId,
    deviation: Annotated[str, typer.Argument(metavar="in-error|other-treatment")],
    reason: Reason,
    received: Annotated[str | None, typer.Option(metavar="ARM", help="What was given.")] = None,
    site: Site = None,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Mark a patient as randomised in error, or given the other treatment."""
    trial = open_trial(file, plugin, user)
    receipt = trial.mark(patient, deviation, reason=reason, received=received, site=site)
    show_receipt(receipt, as_json, f"patient {receipt.patient}: marked; the assignment stands")


def unblind(
    file: TrialFile,
    patient: PatientId,
    reason: Reason,
    site: Site = None,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Show one patient's arm, in an emergency. This is logged."""
    receipt = open_trial(file, plugin, user).unblind(patient, reason=reason, site=site)
    show_receipt(receipt, as_json, _assignment(receipt))


def _assignment(receipt: Receipt) -> str:
    told = {"arm": receipt.arm, "kit": receipt.kit}
    words = ", ".join(f"{name} {value}" for name, value in told.items() if value is not None)
    return f"patient {receipt.patient}: {words or 'enrolled before the trial had kits'}"


def _check_id(trial: Trial, patient: str) -> None:
    name, equals, _ = patient.partition("=")
    if equals and key(name) in _column_names(trial.design):
        raise InputError(
            f"{shown(patient)} stands where the id belongs. Give the id first and alone, "
            f"without {shown(name + '=')}, and then the covariates."
        )


def _column_names(design: Design) -> set[str]:
    return set(map(key, ["id", "patient", design.data.id or "id", *design.layout().columns]))


def _pairs(words: list[str], bare: Sequence[str] = ()) -> dict[str, str]:
    """Words with no name take the names in `bare`, in turn."""
    pairs: dict[str, str] = {}
    for word in words:
        name, equals, value = word.partition("=")
        if not equals:
            if not bare or word.startswith("--"):
                raise InputError(f"{shown(word)} is not NAME=VALUE. Write it like age=54.")
            name, value = next((name for name in bare if name not in pairs), bare[-1]), word
        if name in pairs:
            raise InputError(f"{shown(name)} is given twice. Give it once.")
        pairs[name] = value
    return pairs
