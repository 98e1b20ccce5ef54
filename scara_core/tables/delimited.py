"""Text files with commas, semicolons, tabs, bars or spaces between their cells."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

from scara_core.base.errors import InputError, shown
from scara_core.design.decoding import decode
from scara_core.tables import r_text
from scara_core.tables.header import HEAD_ROWS, Wanted, find_header, reach
from scara_core.tables.rows import table_from_rows
from scara_core.tables.table import MAX_COLUMNS, Origin, Table, check_size, guessed_encoding
from scara_core.tables.text import NOT_KNOWN, as_text, key

_SEPARATORS = "\t;,|"


def read_delimited(raw: bytes, wanted: Wanted, origin: Origin) -> Table:
    text, guessed = decode(raw, origin.options.encoding)
    check_size(text.count("\n") - HEAD_ROWS, 1)
    if stated := re.match(r'"?sep=([^\w"\n])"?[\t;,]*\n', text, re.IGNORECASE):
        separator, text = stated[1], text[stated.end() - 1 :]
    else:
        separator = _separator(text, wanted)
    if '\\"' in text and not _parses(text, separator):  # R's write.table escapes quotes so.
        unescaped = text.replace('\\"', '""')
        text = unescaped if _parses(unescaped, separator) else text
    if separator == " ":
        text = re.sub(r"(?<! ) ++$", "", r_text.fill_empty_cells(text), flags=re.MULTILINE)
    elif '" ' in text:
        text = re.sub(f'" +(?=[{re.escape(separator)}\n]|$)', '"', text)
    origin.semicolons = separator == ";"
    # Where `blank` fills the empty cells, R's NA must not become one of them.
    without_na = r_text.blank_bare_na(text, separator, NOT_KNOWN if origin.options.blank else "")
    rows = _rows(without_na, separator)
    head = list(islice(rows, HEAD_ROWS))
    if head and wanted.matches(head[0]) >= bool(wanted.names):
        _head_row_names(head, text, separator, origin)
    table = table_from_rows(chain(head, rows), wanted, origin)
    if origin.options.blank and without_na != text:
        _empty_r_na(table, origin)
    for column in table.columns.values() if guessed else ():
        for index, value in enumerate(column.values):
            if not as_text(value).isascii():
                guessed_encoding(column, index)
                return table
    return table


def _empty_r_na(table: Table, origin: Origin) -> None:
    """In a column without empty cells, NA is one: R has no other way to leave a number empty."""
    for column in table.columns.values():
        if "" in column.values or NOT_KNOWN not in column.values:
            continue
        if key(column.name) in map(key, origin.options.blank or ()):
            origin.notes.append(
                f"Column {shown(column.name)} has no empty cell, so [data] blank fills the cells "
                'that hold R\'s NA. Write "NA", in quotes, for a value that is awaited.'
            )
        column.values[:] = ["" if cell == NOT_KNOWN else cell for cell in column.values]


def _head_row_names(head: list[list[str]], text: str, separator: str, origin: Origin) -> None:
    if not r_text.has_row_names(head, text, separator):
        return
    if not r_text.names_are_quoted(text, separator):
        origin.notes.append(
            "Each row has one cell more than the header, so its first was skipped as R's row name: "
            f"in row 2, {shown(head[0][0])} is {shown(head[1][1])}. If that is wrong, give every "
            "column a header."
        )
    head[0].insert(0, "")


def _separator(text: str, wanted: Wanted) -> str:
    fitness = {mark: _fitness(text, mark, wanted) for mark in _SEPARATORS}
    best = max(fitness, key=fitness.__getitem__)
    # Names and labels hold spaces too, so a space separates only on good evidence.
    if wanted.names:
        spaced = fitness[best][0] < len(wanted.names) and _fitness(text, " ", wanted)[0]
        return " " if spaced > fitness[best][0] else best
    quoted = r_text.SPACED_HEADER.match(text)
    has_numbers = re.match(r"\S+( +\S+)+\n(.* )?[-\d.]+\s", text)
    plain = has_numbers and not fitness[best][1] and _fitness(text, " ", wanted)[2] == 1
    return " " if quoted or plain else best


def _parses(text: str, separator: str) -> bool:
    try:
        deque(_rows(text, separator), maxlen=0)
    except InputError:
        return False
    return True


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):  # In pieces, since StringIO takes four bytes for each character.
        end = text.find("\n", start + 100_000) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline="\n")
        start = end


def _fitness(text: str, separator: str, wanted: Wanted) -> tuple[int, bool, float, int]:
    """How well a separator explains the first rows."""
    head: list[list[str]] = []
    reader = csv.reader(_lines(text[:5_000_000]), delimiter=separator, skipinitialspace=True)
    with suppress(csv.Error):
        head.extend(row[: MAX_COLUMNS + 1] for row in islice(reader, HEAD_ROWS))
    start = find_header(head, wanted)
    if start is None:
        return 0, False, 0.0, 0
    header = head[start]
    if len(header) == 1:
        return wanted.matches(header), False, 0.0, 0
    alike = [len(row) == len(header) for row in head[start:] if reach(row)]
    if separator == " " and not any(alike[1:]):  # R's row names have no header.
        alike = [len(row) == len(header) + 1 for row in head[start + 1 :] if reach(row)] or [True]
    return wanted.matches(header), True, sum(alike) / len(alike), len(alike)


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True, strict=True)
    number = line = 0
    try:
        for number, row in enumerate(reader, start=1):
            line += 1
            if reader.line_num != line:
                line = reader.line_num
                _refuse_swallowed_rows(row, separator, number)
            yield row
    except csv.Error as error:
        start = next(islice(_lines(text), line, None), "").rstrip("\n")
        raise InputError(
            f"row {number + 1} cannot be read ({error}): {shown(start)}. "
            "Close every quote, and double a quote that is inside quotes."
        ) from None


def _refuse_swallowed_rows(row: list[str], separator: str, number: int) -> None:
    """Two stray quotes, such as ditto marks, make one cell of all the rows between them."""
    for cell in row:
        if "\n" in cell and cell.count(separator) >= max(len(row) - 1, 2) * cell.count("\n"):
            raise InputError(
                f"row {number} has a quote that takes in the rows after it: {shown(cell)}. "
                "Remove the stray quote, or the cell's line breaks."
            )
