"""The commands that read or write a table."""

import os
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from scara_core.base.errors import InputError
from scara_core.base.trial_files import is_database, refuse_writing
from scara_core.cli.commands.trial.options import (
    OutOfRange,
    Site,
    TrialFile,
    Unblinded,
    User,
    open_trial,
)
from scara_core.cli.options import AsJson, PluginFiles, require_csv_name
from scara_core.cli.output import plain, print_json, tell
from scara_core.cli.trial_output import show_receipt
from scara_core.live.summaries import REHEARSAL
from scara_core.live.trial import reader_of
from scara_core.tables.export import csv_text, write_csv

_Table = Annotated[
    Path, typer.Argument(metavar="TABLE", help="A text, Excel, SAS, Stata or SPSS file.")
]
_EXPORT_HEADER = re.compile(rb"[,;](imported_*|hash)[,;]rehearsal")


def import_table(
    file: TrialFile,
    table: _Table,
    site: Site = None,
    out_of_range: OutOfRange = None,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Take a table of responses or, if it has arms, of patients randomised earlier."""
    trial = open_trial(file, plugin, user)
    receipt = trial.import_table(table, site=site, out_of_range=out_of_range)
    counts = ", ".join(f"{count:,} {name}" for name, count in receipt.to_dict()["imported"].items())
    show_receipt(receipt, as_json, f"imported: {counts}")


def kits(
    file: TrialFile,
    table: _Table,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Take a list of kits: the columns kit, arm and site. The trial is then double-blind."""
    receipt = open_trial(file, plugin, user).import_kits(table)
    counts = receipt.to_dict()["imported"]
    show_receipt(receipt, as_json, f"imported: {counts['rows'] - counts['unchanged']:,} kits")


def export(
    file: TrialFile,
    out: Annotated[Path | None, typer.Argument(metavar="[OUT.csv]", help="Default: print.")] = None,
    log: Annotated[bool, typer.Option("--log", help="The log's entries, not patients.")] = False,
    unblinded: Unblinded = False,
    user: User = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Write the patients as CSV."""
    trial = open_trial(file, plugin, user)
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
