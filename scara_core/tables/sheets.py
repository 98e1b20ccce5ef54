"""Choosing a workbook's sheet, whatever the workbook's format."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from scara_core.base.errors import InputError, Mend, Refusal, located, shown, suggestion
from scara_core.tables.header import HEAD_ROWS, Wanted, find_header, reach
from scara_core.tables.rows import table_from_rows
from scara_core.tables.table import Origin, Table
from scara_core.tables.text import key


class Sheet(NamedTuple):
    rows: Callable[[int | None], Iterator[list[Any]]]
    """The first so many rows, or all."""
    doubtful: Sequence[tuple[int, int]] = ()
    """The row and column, from 1, of each formula whose result of 0 may be a stand-in."""


def candidates(visible: Mapping[str, bool], chosen: str | None) -> list[str]:
    names = [name for name in visible if (key(name) == key(chosen) if chosen else visible[name])]
    if not names:
        raise InputError(f"it has no sheet {shown(chosen or '')}. {suggestion(chosen, visible)}")
    return names


def table_from_sheets(sheets: Mapping[str, Sheet], wanted: Wanted, origin: Origin) -> Table:
    """From the one sheet that has the wanted columns."""
    name = _choose(sheets, wanted)
    with located(f"sheet {shown(name)}"):
        table = table_from_rows(sheets[name].rows(None), wanted, origin)
    if sheets[name].doubtful:
        head = list(sheets[name].rows(HEAD_ROWS))
        start = find_header(head, wanted) or 0
        for title, place in wanted.positions(head[start]).items():
            rows = [r for r, c in sheets[name].doubtful if c == place + 1 and r > start + 1]
            if rows:
                origin.notes.append(
                    f"In row {min(rows)}, column {shown(title)}, a formula's saved result is 0, "
                    "which some programs store without calculating. If 0 is wrong, recalculate "
                    "the whole workbook and save it."
                )
    return table


def _choose(sheets: Mapping[str, Sheet], wanted: Wanted) -> str:
    scores = {}
    for name, sheet in sheets.items():
        head = list(sheet.rows(HEAD_ROWS))
        start = find_header(head, wanted)
        if start is None:
            scores[name] = -1
        elif wanted.names:
            scores[name] = wanted.matches(head[start])
        else:  # Without names to look for, a sheet of notes shows in its single column.
            scores[name] = len({p for row in head for p in range(reach(row)) if row[p] != ""}) > 1
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and scores[best[0]] >= bool(wanted.names):
        raise Refusal(
            f"the sheets {shown(best[0])} and {shown(best[1])} could each be the table.",
            Mend(f"Choose one, under [data]: sheet = {shown(best[0])}.", changes_design=True),
        )
    return best[0]
