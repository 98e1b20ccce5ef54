"""Columns that the design does not use, read only for what they show about the rows."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import attrs

from scara_core.base.errors import InputError, shown
from scara_core.design.data_columns import DataColumns
from scara_core.tables.expected import Expected
from scara_core.tables.header import Wanted
from scara_core.tables.sources import Source, open_table
from scara_core.tables.table import Table
from scara_core.tables.text import as_text, key, tidy

_NUMBER = "(id|identifier|no|nr|num|number|code|key)"
_PERSON = re.compile(
    rf"(unique|study|trial)?(u?subj(ect)?|pat(ient)?|participant|person|individual|child){_NUMBER}?"
    rf"|(pt|ppt|part|sub|case|record|screening|scrn?|rand|randomi[sz]ation){_NUMBER}"
    r"|[psu]?id(num|no)?|mrn|studyid|idpatient"
)
_OTHER_ID = re.compile(rf".*{_NUMBER}|id.*|name|initials")
_SITE = re.compile(r"(?!a?visit).*(site|[cz]ent(er|r[eou])|hosp|[ck]lini[ck]|country|cluster).*")
_VISIT = re.compile(
    r"a?visit.*|.*eventname|(week|wk|month|day|period|time|timepoint|cycle|occasion|wave)s?"
    r"(no|num|number)?|paramcd|param|atpt"
)
_MOST_BY_NAME = 12
_MOST_BY_PLACE = 20
"""An id stands near the left edge, and each further column makes a large table slower to read."""


def names_patients(name: str) -> bool:
    return bool(_PERSON.fullmatch(_letters(name)))


def names_sites(name: str) -> bool:
    return bool(_SITE.fullmatch(_letters(name)))


def names_visits(name: str) -> bool:
    return bool(_VISIT.fullmatch(_letters(name)))


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", key(name).replace("#", "no"))


@attrs.frozen
class _WithClues(Wanted):
    """The wanted columns and, after them, those that may tell patients, sites or visits apart."""

    by_place: int = 0
    """How many of the first columns are clues, whatever they are called."""
    clues: list[str] = attrs.field(factory=list)

    def positions(self, header: Sequence[Any]) -> dict[str, int]:
        found = super().positions(header)
        titles = [as_text(tidy(cell)) for cell in header]
        used = set(found.values())
        free = [p for p, title in enumerate(titles) if p not in used and title not in found]
        places = [p for p in free if names_patients(titles[p])]
        for pattern in _VISIT, _SITE, _OTHER_ID:
            places += [p for p in free if pattern.fullmatch(_letters(titles[p]))][:3]
        places = places[:_MOST_BY_NAME] + [p for p in free if p < self.by_place and titles[p]]
        clues = {titles[place]: place for place in places}
        self.clues[:] = clues
        return found | clues


@contextmanager
def open_with_clues(
    source: Source, wanted: Wanted, options: DataColumns, expected: Mapping[str, Expected]
) -> Iterator[Table]:
    """`open_table`, with further columns. They change nothing in how the others are read."""
    is_pipe = isinstance(source, str | os.PathLike) and not os.path.isfile(source)
    with ExitStack() as stack:
        # A fault in a clue does not matter, so fewer are tried next. A pipe can be read only once.
        for by_place in (1,) if is_pipe else (_MOST_BY_PLACE, 1):
            asked = _WithClues(wanted.required, wanted.optional, by_place)
            try:
                table = stack.enter_context(open_table(source, asked, options, expected))
            except InputError:
                if is_pipe or not asked.clues:
                    raise
            else:
                _set_aside(table, asked.clues)
                break
        else:
            table = stack.enter_context(open_table(source, wanted, options, expected))
        yield table


def _set_aside(table: Table, clues: Sequence[str]) -> None:
    """Keep the clues from deciding the decimal mark, and from giving warnings of their own."""
    for column in (table.columns[name] for name in clues if name in table.columns):
        origin = column.origin
        origin.values[:] = [values for values in origin.values if values is not column.values]
        cited = re.compile(f"[Cc]olumn {re.escape(shown(column.name))}")
        table.notes[:] = [note for note in table.notes if not cited.search(note)]
