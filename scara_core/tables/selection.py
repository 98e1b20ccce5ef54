"""`[data] where` and `blank`: which rows of a table are read, and what an empty cell means."""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import attrs
import numpy as np

from scara_core.base.arrays import Bools
from scara_core.base.errors import InputError, shown, suggestion
from scara_core.design.data_columns import DataColumns
from scara_core.tables.expected import Expected
from scara_core.tables.header import Wanted
from scara_core.tables.numbers import reading
from scara_core.tables.sources import Source, open_table
from scara_core.tables.table import Column, Table
from scara_core.tables.text import as_text, key, loose_key, tidy, truth


@contextmanager
def open_selected(
    source: Source, wanted: Wanted, options: DataColumns, expected: Mapping[str, Expected]
) -> Iterator[Table]:
    """`open_table`, with `where` and `blank` applied."""
    extra = where_columns(options, wanted.names)
    asked = Wanted([*wanted.required, *extra], wanted.optional) if wanted.names else wanted
    with open_table(source, asked, options, where_expected(options) | dict(expected)) as table:
        table = fill_blanks(take(table, selected(table, options)), options)
        names = [name for name in table.columns if not wanted.names or name not in extra]
        yield attrs.evolve(table, columns={name: table.columns[name] for name in names})


def where_columns(options: DataColumns, others: Iterable[str]) -> list[str]:
    """The columns that `where` needs besides these."""
    known = set(map(key, others))
    return [name for name in options.where or () if key(name) not in known]


def where_expected(options: DataColumns) -> dict[str, Expected]:
    """`where` may name a value by its code or by its label."""
    return {
        name: Expected("labels", _listed(given)) for name, given in (options.where or {}).items()
    }


def selected(table: Table, options: DataColumns, *, whole: bool = True) -> Bools:
    """Which rows `where` keeps. A table that is not a `whole` trial's may lack its columns."""
    kept = np.ones(len(table.rows), bool)
    for name, given in (options.where or {}).items():
        column = _column(table, name)
        if column is None and whole:
            raise InputError(
                f"[data] where names {shown(name)}, which is no column. "
                f"{suggestion(name, table.columns)}"
            )
        if column is None:
            table.notes.append(
                f"The table has no column {shown(name)}, so [data] where leaves out no row by it. "
                "If the column has another name there, rename it."
            )
        elif len(kept):
            kept &= _matching(column, _listed(given), whole)
    if len(kept) and not kept.any():
        raise InputError(
            f"no row has all the values of [data] where, {shown(dict(options.where or {}))}. "
            "Check them against the table."
        )
    return kept


def take(table: Table, kept: Bools) -> Table:
    """The table with only these rows. What the others hold is never interpreted."""
    if kept.all():
        return table
    import pandas as pd

    rows, columns = table.rows[kept], {}
    for name, column in table.columns.items():
        codes, seen = pd.factorize(column.codes[kept])
        values = [column.values[index] for index in seen.tolist()]
        columns[name] = attrs.evolve(column, values=values, codes=codes)
        column.origin.rows = rows
    return attrs.evolve(table, columns=columns, rows=rows)


def fill_blanks(table: Table, options: DataColumns) -> Table:
    """The table with the values of `blank` in the empty cells."""
    columns = dict(table.columns)
    for name, given in (options.blank or {}).items():
        if (column := _column(table, name)) is None:
            continue
        value, order = tidy(given), column.order
        if order is not None and loose_key(value) not in map(loose_key, order):
            order = (as_text(value), *order)
        values = [value if cell == "" else cell for cell in column.values]
        columns[column.name] = attrs.evolve(column, values=values, order=order)
    return attrs.evolve(table, columns=columns)


def _listed(given: object) -> Sequence[object]:
    return given if isinstance(given, tuple) else (given,)


def _column(table: Table, name: str) -> Column | None:
    by_key: Mapping[str, Column] = {key(title): each for title, each in table.columns.items()}
    return table.columns.get(name) or by_key.get(key(name))


def _matching(column: Column, wanted: Sequence[object], whole: bool) -> Bools:
    found = {value: _equals(column, value) for value in wanted}
    absent = [value for value, equal in found.items() if not equal.any()]
    if absent and (whole or len(absent) == len(found)):
        problem = (
            f"[data] where asks for {shown(absent[0])} in the column {shown(column.name)}, but no "
            f"row has it. {suggestion(absent[0], map(as_text, column.values[:1000]))}"
        )
        if len(absent) == len(found):
            raise InputError(problem)
        column.origin.notes.append(problem)
    matches = np.logical_or.reduce(list(found.values()))
    _note_near_miss(column, wanted, matches)
    return column.spread(matches)


def _note_near_miss(column: Column, wanted: Sequence[object], matches: Bools) -> None:
    """Warn of a value that is left out only for a last full stop or for full-width letters."""
    sought = {key(value) for value in wanted if isinstance(value, str)} - {""}
    for index in np.flatnonzero(~matches).tolist():
        plain = unicodedata.normalize("NFKC", as_text(column.values[index])).rstrip(".,;")
        if key(plain) in sought:
            column.origin.notes.append(
                f"In {column.cite(index)} is not quite {shown(plain)}, so [data] where leaves the "
                "row out. If it means the same, correct it."
            )
            return


def _equals(column: Column, wanted: object) -> Bools:
    """Which of the column's values are `wanted`: as text, as a number, or as yes or no."""
    if isinstance(wanted, bool):
        return np.array([truth(cell) is wanted for cell in column.values])
    text, marks = loose_key(wanted), column.origin.options.decimal or ".,"
    if isinstance(wanted, str):
        return np.array([loose_key(cell) == text for cell in column.values])
    return np.array([any(reading(cell, m) == wanted for m in marks) for cell in column.values])
