"""Writing tables that are safe to open in a spreadsheet."""

import os
import re
import secrets
import stat
from pathlib import Path
from typing import TYPE_CHECKING

from scara_core.base.errors import InputError
from scara_core.base.trial_files import refuse_writing
from scara_core.tables.text import FORMULA_START

if TYPE_CHECKING:
    import pandas as pd

_NEGATIVE = re.compile(r"-(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)


def csv_text(frame: "pd.DataFrame", *, decimal: str = ".") -> str:
    """The table as CSV. Text that starts like a formula gets an apostrophe before it.

    With a `decimal` comma, semicolons separate the cells.
    """
    safe = frame.set_axis(range(frame.shape[1]), axis=1)
    for place, column in safe.items():
        if column.dtype.kind not in "biufmM":
            safe[place] = column.astype(object).map(_defused, na_action="ignore")
    header = [str(_defused(str(name))) for name in frame.columns]
    sep = ";" if decimal == "," else ","
    return safe.to_csv(index=False, header=header, lineterminator="\n", sep=sep, decimal=decimal)


def write_csv(
    frame: "pd.DataFrame",
    path: str | os.PathLike[str],
    *,
    private: bool = False,
    decimal: str = ".",
) -> None:
    """Write `csv_text` by `write_whole`."""
    text = csv_text(frame, decimal=decimal)
    # Excel needs a byte-order mark to see UTF-8, but other programs do better without one.
    content = text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace")
    write_whole(path, content, private=private)


def write_whole(path: str | os.PathLike[str], content: bytes, *, private: bool = False) -> None:
    """Write a file whole or not at all. A `private` one is readable by its owner alone."""
    refuse_writing(path)
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # A pipe or device stays what it is.
            Path(path).write_bytes(content)
        else:
            _replace(Path(os.path.realpath(path)), content, private)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}. "
            "Check the path, its permissions and the free space."
        ) from None


def _replace(target: Path, content: bytes, private: bool) -> None:
    mode = stat.S_IMODE(target.stat().st_mode) if target.exists() else 0o666
    draft = target.with_name(f".scara-{secrets.token_hex(6)}.tmp")

    def create(name: str, flags: int) -> int:
        return os.open(name, flags, 0o600 if private else mode)

    try:
        with open(draft, "xb", opener=create) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _defused(value: object) -> object:
    if not isinstance(value, str):
        return str(value) if isinstance(value, int) else value
    guard = "'" if FORMULA_START.match(value) and not _NEGATIVE.fullmatch(value) else ""
    # Not every Python quotes a lone carriage return, which would then start a row.
    return guard + value.replace("\r\n", "\n").replace("\r", "\n")
