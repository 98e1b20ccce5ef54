"""Opening a table, in the format that its content shows."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from scara_core.base.errors import InputError, located, shown
from scara_core.base.trial_files import is_trial_file
from scara_core.design.data_columns import DataColumns
from scara_core.tables.delimited import read_delimited
from scara_core.tables.expected import Expected
from scara_core.tables.header import Wanted
from scara_core.tables.old_workbook import read_old_workbook
from scara_core.tables.stat_files import format_of, read_stat_file
from scara_core.tables.table import MAX_BYTES, Origin, Table, check_size
from scara_core.tables.text import tidy

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

_OTHER_FORMATS = {
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ": "a compressed file, or one of R's own",
    rb"RD[XA][23]\n|X\n\0\0\0": "one of R's own files",
    rb"%PDF": "a PDF file",
    rb"PAR1\x15": "a Parquet file",
    rb"SQLite format": "a database",
    rb"\*\*COMPRESSED\*\*|LIB CONTROL": "a SAS CPORT file",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|html|!doctype)": "an HTML or XML file",
}


@contextmanager
def open_table(
    source: Source,
    wanted: Wanted,
    options: DataColumns,
    expected: Mapping[str, Expected] | None = None,
) -> Iterator[Table]:
    """The wanted columns of a file or DataFrame. Errors raised inside name the source.

    Where a file has value labels, what is `expected` of a column chooses codes or labels.
    """
    known = {options.id or "id": Expected("text"), options.arm: Expected("labels")}
    with located(name_of(source)):
        yield _open(source, wanted, Origin(options), {**known, **(expected or {})})


def name_of(source: Source) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "the table"


def _open(
    source: Source, wanted: Wanted, origin: Origin, expected: Mapping[str, Expected]
) -> Table:
    if not isinstance(source, str | os.PathLike):
        return _from_frame(source, wanted, origin)
    raw = _read_bytes(source)
    if raw.startswith(b"PK\x03\x04"):
        from scara_core.tables.workbook import read_workbook

        return read_workbook(raw, wanted, origin)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        return read_old_workbook(raw, wanted, origin)
    if form := format_of(raw):
        return read_stat_file(raw, form, wanted, origin, expected)
    for start, name in _OTHER_FORMATS.items():
        if re.match(start, raw):
            raise InputError(f"it is {name}. Save the table as CSV or xlsx.")
    return read_delimited(raw, wanted, origin)


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    if is_trial_file(path):
        raise InputError(
            "it is a trial's file, not a table. `scara trial status --unblinded` analyses it, and "
            "`scara trial export --unblinded` writes its table."
        )
    try:
        with open(path, "rb") as file:
            # A pipe has no size until it is read.
            if os.fstat(file.fileno()).st_size <= MAX_BYTES:
                raw = file.read(MAX_BYTES + 1)
                if len(raw) <= MAX_BYTES:
                    return raw
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}. Check the path.") from None
    raise InputError(f"it is over {MAX_BYTES:,} bytes, the limit. Save only the columns in use.")


def _from_frame(frame: "pd.DataFrame", wanted: Wanted, origin: Origin) -> Table:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{shown(frame)} is not a path or a pandas DataFrame. Give one of those.")
    indexes = [name for name in frame.index.names if name and name not in frame.columns]
    if indexes and wanted.names:
        frame = frame.reset_index(indexes)
    positions = wanted.positions(list(frame.columns))
    check_size(len(frame), len(positions))
    blank = np.arange(len(frame) if frame.shape[1] else 0)
    for _, column in frame.items():
        cells = column.iloc[blank]
        if pd.api.types.is_string_dtype(cells.dtype):
            cells = cells.map(lambda cell: None if tidy(cell) == "" else cell, na_action="ignore")
        blank = blank[cells.isna().to_numpy()]
    kept = np.delete(np.arange(len(frame)), blank)
    columns = ((name, frame.iloc[kept, place]) for name, place in positions.items())
    return Table.of(columns, kept + 1, origin)
