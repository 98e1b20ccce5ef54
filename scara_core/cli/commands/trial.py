"""`scara trial`: run a real trial."""

import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from scara_core.base.errors import InputError, ScaraError, shown
from scara_core.base.trial_files import is_database, refuse_writing
from scara_core.cli.options import AsJson, DesignFile, PluginFiles, registry_with, require_csv_name
from scara_core.cli.output import plain, print_json, progress_bar, say, tell, warn
from scara_core.cli.trial_output import show_receipt, show_status
from scara_core.design.design import Design, formula_of
from scara_core.design.files import load_design, load_scenario
from scara_core.design.truth import bind
from scara_core.live.summaries import REHEARSAL
from scara_core.live.trial import Trial, reader_of
from scara_core.registry.discovery import Registry
from scara_core.tables.export import csv_text, write_csv
from scara_core.tables.outcomes import outcome_columns
from scara_core.tables.text import key

command = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Run a real trial, kept in one file."
)

_File = Annotated[Path, typer.Argument(metavar="TRIAL.db", help="The trial's file.")]
_Id = Annotated[str, typer.Argument(metavar="ID", help="The patient's id.")]
_Reason = Annotated[str, typer.Option(help="Why. It goes in the log.")]
_User = Annotated[str | None, typer.Option(help="Your name in the log. Default: your account.")]
_Unblinded = Annotated[bool, typer.Option("--unblinded", help="Show the arms. This is logged.")]
_NEGATIVE_NUMBERS = {"ignore_unknown_options": True}
_EXPORT_HEADER = re.compile(rb"[,;](imported_*|hash)[,;]rehearsal")


@command.command()
def init(
    file: _File,
    design_file: DesignFile,
    rehearsal: Annotated[bool, typer.Option("--rehearsal", help="A practice trial.")] = False,
    seed: Annotated[int | None, typer.Option(help="For a rehearsal only.")] = None,
    user: _User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Start a trial, and freeze its design and the versions of its plugins."""
    registry = registry_with(plugin)
    design = load_design(design_file, registry=registry)
    _require_simulated_levels(design, design_file, registry)
    options: dict[str, Any] = {"registry": registry, "user": user}
    trial = Trial.create(file, design, rehearsal=rehearsal, seed=seed, **options)
    show_status(trial.status(), as_json)


@command.command()
def enroll(
    file: _File,
    patient: _Id,
    covariates: Annotated[list[str] | None, typer.Argument(metavar="[NAME=VALUE]...")] = None,
    user: _User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Randomise a patient. It is safe to repeat: the arm stays the same."""
    if "=" in patient and key(name := patient.partition("=")[0]) in _column_names(file, plugin):
        raise InputError(
            f"{shown(patient)} stands where the id belongs. Give the id first and alone, "
            f"without {shown(name + '=')}, and then the covariates."
        )
    receipt = _open(file, plugin, user).enroll(patient, _pairs(covariates or []))
    again = "" if receipt.changed else ", as assigned before"
    show_receipt(
        receipt, as_json, f"patient {receipt.patient}: arm {receipt.arm}{again}", always=True
    )


@command.command(context_settings=_NEGATIVE_NUMBERS)
def record(
    file: _File,
    patient: _Id,
    values: Annotated[
        list[str],
        typer.Argument(metavar="[NAME=]VALUE...", help="A response, or a time and event."),
    ],
    user: _User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Take a patient's response, or their follow-up so far."""
    trial = _open(file, plugin, user)
    formula = formula_of(trial.design)
    bare = outcome_columns(trial.design)
    # A label such as ">=3" is a value, unless what stands before its "=" is a column.
    columns = set(map(key, [*bare, *formula.columns]))
    is_value = len(values) == 1 and key(values[0].partition("=")[0]) not in columns
    receipt = trial.record(patient, values[0] if is_value else _pairs(values, bare))
    what = "follow-up" if formula.event else "response"
    show_receipt(receipt, as_json, f"patient {receipt.patient}: {what} recorded")


@command.command(context_settings=_NEGATIVE_NUMBERS)
def correct(
    file: _File,
    patient: _Id,
    values: Annotated[list[str], typer.Argument(metavar="[NAME=]VALUE...")],
    reason: _Reason,
    user: _User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Change covariates or the response. A bare VALUE is the response, and NA takes it back."""
    trial = _open(file, plugin, user)
    pairs = _pairs(values, outcome_columns(trial.design))
    receipt = trial.correct(patient, pairs, reason=reason)
    show_receipt(
        receipt, as_json, f"patient {receipt.patient}: corrected; no assignment has changed"
    )


@command.command()
def withdraw(
    file: _File,
    patient: _Id,
    reason: _Reason,
    user: _User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Expect no more from a patient. The assignment, and any response given, still count."""
    receipt = _open(file, plugin, user).withdraw(patient, reason=reason)
    show_receipt(receipt, as_json, f"patient {receipt.patient}: withdrawn")


@command.command("import")
def import_table(
    file: _File,
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="A text, Excel, SAS, Stata or SPSS file.")
    ],
    user: _User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Take a table of responses or, if it has arms, of patients randomised earlier."""
    receipt = _open(file, plugin, user).import_table(table)
    counts = ", ".join(f"{count:,} {name}" for name, count in receipt.to_dict()["imported"].items())
    show_receipt(receipt, as_json, f"imported: {counts}")


@command.command()
def accept(
    file: _File,
    reason: _Reason,
    user: _User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Go on under a changed version of scara or of a plugin."""
    show_receipt(
        _open(file, plugin, user).accept(reason=reason), as_json, "the new versions are accepted"
    )


@command.command()
def reopen(
    file: _File,
    reason: _Reason,
    user: _User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Lift a stop that a correction has undone."""
    show_receipt(_open(file, plugin, user).reopen(reason=reason), as_json, "the stop is lifted")


@command.command()
def finish(
    file: _File,
    reason: _Reason,
    user: _User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """End a study of a time to event that no look has stopped, for its final analysis."""
    done = "the study is finished: `scara trial status --unblinded` gives the final analysis"
    show_receipt(_open(file, plugin, user).finish(reason=reason), as_json, done)


@command.command()
def status(
    file: _File,
    unblinded: _Unblinded = False,
    user: _User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Show how far the trial has come."""
    show_status(_open(file, plugin, user).status(unblinded=unblinded), as_json)


@command.command()
def export(
    file: _File,
    out: Annotated[Path | None, typer.Argument(metavar="[OUT.csv]", help="Default: print.")] = None,
    log: Annotated[bool, typer.Option("--log", help="The log's entries, not patients.")] = False,
    unblinded: _Unblinded = False,
    user: _User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Write the patients as CSV."""
    trial = _open(file, plugin, user)
    if out:
        _check_export_path(out)
    decimal = reader_of(trial).decimal_mark()  # So that the design reads the export back.
    frame = (trial.log if log else trial.export)(unblinded=unblinded)
    if trial.rehearsal:
        tell(REHEARSAL)
    if out:
        write_csv(frame, out, private=True, decimal=decimal)
        tell(f"wrote {len(frame):,} rows to {out}")
    if as_json:
        rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
        print_json({"rehearsal": trial.rehearsal, "unblinded": unblinded, "rows": rows})
    elif not out:
        text = csv_text(frame, decimal=decimal)
        print(plain(text) if sys.stdout.isatty() else text, end="")


@command.command()
def verify(
    file: _File,
    head: Annotated[str | None, typer.Option(help="A head that you kept elsewhere.")] = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Check the log's chain, and replay every decision. Exits with 1 at the first fault."""
    with progress_bar("Replaying", None) as advance:
        found = _open(file, plugin, None).verify(head, progress=advance)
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


def _open(file: Path, plugin: list[Path] | None, user: str | None) -> Trial:
    return Trial(file, registry=registry_with(plugin), user=user)


def _column_names(file: Path, plugin: list[Path] | None) -> set[str]:
    design = _open(file, plugin, None).design
    return set(map(key, ["id", "patient", design.data.id or "id", *design.layout().columns]))


def _check_export_path(out: Path) -> None:
    """A slip such as `export` for `import` must not cost anyone their table."""
    refuse_writing(out)
    if is_database(out):
        raise InputError(f"{out} belongs to a database, which an export never replaces. Rename it.")
    require_csv_name(out)
    if os.path.isfile(out):
        with open(out, "rb") as existing:
            header = existing.readline(1_000_000)
        if header and not _EXPORT_HEADER.search(header):
            raise InputError(
                f"{out} exists, and an export replaces only an earlier export. "
                "Choose another name, or delete the file."
            )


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
