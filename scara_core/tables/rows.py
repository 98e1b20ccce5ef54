"""From the rows of a text file or a sheet to a table."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import numpy as np

from scara_core.base.arrays import Bools
from scara_core.base.errors import InputError, located, shown
from scara_core.tables.header import HEAD_ROWS, Wanted, find_header, reach
from scara_core.tables.table import Origin, Table, check_size
from scara_core.tables.text import key

_CHUNK = 500  # Rows that live longer make Python's garbage collector the main cost.
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")


def table_from_rows(rows: Iterator[list[Any]], wanted: Wanted, origin: Origin) -> Table:
    """Skip what is above the header and rows that are blank, and keep the wanted columns."""
    head = list(islice(rows, HEAD_ROWS))
    start = find_header(head, wanted)
    if start is None:
        raise InputError(f"it is empty, or its first {HEAD_ROWS} rows are. Add a header and data.")
    header = head[start]
    check_size(0, len(header))
    with located(f"row {start + 1}"):
        positions = wanted.positions(header)
    rows = chain(head[start + 1 :], rows)
    widths = range(reach(header), max(len(header), _usual_width(head[start + 1 :])) + 1)
    cells: dict[str, list[Any]] = {name: [] for name in positions}
    numbers, done = [np.zeros(0, np.int64)], start + 1
    latest: list[list[Any]] = []
    while chunk := list(islice(rows, _CHUNK)):
        filled = _filled(chunk, done + 1, len(header), widths)
        numbers.append(done + 1 + np.flatnonzero(filled))
        done += len(chunk)
        check_size(done - start - 1, len(positions))
        if not filled.all():
            chunk = [row for row, keep in zip(chunk, filled, strict=True) if keep]
        for name, place in positions.items():
            cells[name].extend(map(itemgetter(place), chunk))
        latest = latest[-_CHUNK:] + chunk
    row_numbers = np.concatenate(numbers)
    if len(latest) > 1:
        _refuse_totals(latest, int(row_numbers[-1]))
    columns = ((name, np.array(cells.pop(name), dtype=object)) for name in positions)
    return Table.of(columns, row_numbers, origin)


def _usual_width(rows: Sequence[list[Any]]) -> int:
    """Some programs end every row but the header with a separator."""
    return min((len(row) for row in rows if reach(row)), default=0)


def _filled(chunk: list[list[Any]], first: int, headers: int, widths: range) -> Bools:
    """Which rows hold anything. One of the wrong length may have its values in other columns."""
    filled = np.ones(len(chunk), bool)
    for index, row in enumerate(chunk):
        if len(row) == headers and str(row[0]).strip():
            continue
        used = reach(row)
        filled[index] = used > 0
        if used and (len(row) not in widths or used > headers):
            raise InputError(
                f"row {first + index} does not have the header's {headers} cells: "
                f"{shown(row)}. Put quotes round a value that holds the separator, keep the "
                "separator of an empty cell, and remove notes below the table."
            )
    return filled


def _refuse_totals(rows: list[list[Any]], number: int) -> None:
    place, word = next((place, cell) for place, cell in enumerate(rows[-1]) if key(cell))
    if key(word).rstrip(":") in _TOTALS and all(key(row[place]) != key(word) for row in rows[:-1]):
        raise InputError(
            f"row {number} starts with {shown(word)}, so it seems to be a summary, not a patient. "
            "Remove it."
        )
