"""A table's cells, each with the place that a message gives for it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools, Ints
from scara_core.base.errors import InputError, Mend, Refusal, shown
from scara_core.design.data_columns import DataColumns
from scara_core.tables.text import NO_RESULT, SPREADSHEET_ERRORS, Cell, as_text, tidy

MAX_BYTES = 250_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 50_000_000

_TIDY = re.compile(r"[!-&(-~]*")  # ASCII with no space or apostrophe.


@attrs.define(eq=False)
class Origin:
    """What the columns of one table share."""

    options: DataColumns
    rows: Ints | None = None
    """Each row's number as a spreadsheet shows it. None for a value that was typed."""
    semicolons: bool = False
    """Such a file comes from where 1.234 may well be a thousand and more."""
    has_types: bool = False
    """Whether the file says of each column that it holds numbers or text."""
    is_weighted: bool = False
    """Whether the file names a column of weights, of which a note already warns."""
    encoding_is_noted: bool = False
    """Whether a note already says that the encoding was guessed."""
    values: list[list[Cell]] = attrs.field(factory=list)
    """Those of every column read: one may show which decimal mark another uses."""
    notes: list[str] = attrs.field(factory=list)
    """What was assumed in reading, for the user to see."""


@attrs.frozen(eq=False)
class Column:
    """Row i holds `values[codes[i]]`, so a value that repeats is interpreted once."""

    name: str
    values: list[Cell]
    """In order of first appearance."""
    codes: Ints
    origin: Origin
    order: tuple[str, ...] | None = None
    """The categories of a pandas Categorical."""
    description: str = ""
    """The variable's label in a SAS, Stata or SPSS file."""
    value_labels: Mapping[Cell, str] = attrs.field(factory=dict)
    """By code, the labels of such a file, if `values` are its codes."""

    @classmethod
    def of(cls, name: str, cells: Any, origin: Origin) -> "Column":
        """From a pandas Series or a NumPy array."""
        import pandas as pd

        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        values = np.asarray(distinct, dtype=object).tolist()
        if not all_match(_TIDY, values):
            pairs = zip(values, np.asarray(pd.isna(distinct)).tolist(), strict=True)
            values = ["" if blank else tidy(value) for value, blank in pairs]
        origin.values.append(values)
        order = None
        if isinstance(cells.dtype, pd.CategoricalDtype):
            order = tuple(as_text(tidy(level)) for level in cells.dtype.categories)
        return cls(name, values, codes, origin, order)

    @classmethod
    def typed(cls, name: str, value: object, options: DataColumns) -> "Column":
        return cls(name, [tidy(value)], np.zeros(1, np.int64), Origin(options))

    def spread(self, by_value: Sequence[Any] | NDArray[Any]) -> NDArray[Any]:
        """One result for each of `values`, as one for each row."""
        return np.asarray(by_value)[self.codes]

    def counts(self, rows: Bools | None = None) -> Ints:
        """How often each of `values` occurs in these rows."""
        codes = self.codes if rows is None else self.codes[rows]
        return np.bincount(codes, minlength=len(self.values))

    def cite(self, index: int) -> str:
        """The place and text of the first cell that holds `values[index]`."""
        text = shown(as_text(self.values[index]))
        if self.origin.rows is None:
            return f"{self.name}: {text}"
        row = self.origin.rows[np.argmax(self.codes == index)]
        return f"row {row}, column {shown(self.name)}: {text}"

    def fault(self, index: int, problem: str) -> InputError:
        return InputError(f"{self.cite(index)} {problem}")

    def unforeseen(self, index: int, problem: str, mend: str) -> Refusal:
        """The fault of a value that may be right, and that the design does not provide for."""
        return Refusal(f"{self.cite(index)} {problem}", Mend(mend, changes_design=True))


@attrs.frozen(eq=False)
class Table:
    """The columns that were asked for, under the names by which they were asked for."""

    columns: Mapping[str, Column]
    rows: Ints
    notes: list[str]

    @classmethod
    def of(cls, cells: Iterable[tuple[str, Any]], rows: Ints, origin: Origin) -> "Table":
        origin.rows = rows
        columns = {name: Column.of(name, column, origin) for name, column in cells}
        for column in columns.values():
            if errors := SPREADSHEET_ERRORS.intersection(column.values):
                index = min(map(column.values.index, errors))
                raise column.fault(
                    index,
                    "is a formula with no saved result. Recalculate the whole workbook "
                    "(Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice), and save it."
                    if column.values[index] == NO_RESULT
                    else "is a spreadsheet's error. Correct the cell, recalculate and save.",
                )
        return cls(columns, rows, origin.notes)


def guessed_encoding(column: Column, index: int) -> None:
    """Note, once for a table, that a value in use rests on a guess of the encoding."""
    if not column.origin.encoding_is_noted:
        column.origin.encoding_is_noted = True
        column.origin.notes.append(
            f"The file is not UTF-8, and was read as Windows-1252 ({column.cite(index)}). "
            "If that is misspelt, name the file's encoding under [data]."
        )


def all_match(characters: re.Pattern[str], values: list[Any]) -> bool:
    """Whether all values are text of only these characters. One search beats a million."""
    try:
        return bool(characters.fullmatch("".join(values)))
    except TypeError:
        return False


def check_size(rows: int, columns: int) -> None:
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"it has over {limit:,} {what}, the limit. Save a smaller table.")


def listed(items: Sequence[object] | Ints, most: int = 10) -> str:
    """The first few items, and how many more there are."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest
