"""Noticing that a table has several rows for a patient, when the design names no id."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Ints
from scara_core.base.errors import InputError, shown
from scara_core.design.centring import toml_key, toml_text
from scara_core.design.data_columns import DataColumns
from scara_core.tables.expected import Expected
from scara_core.tables.header import Wanted
from scara_core.tables.numbers import reading
from scara_core.tables.sources import Source, open_table
from scara_core.tables.table import Column, Table, listed
from scara_core.tables.text import MISSING, as_text, key, tidy

_NUMBER = "(id|identifier|no|nr|num|number|code|key)"
_PERSON = re.compile(
    rf"(unique|study|trial)?(u?subj(ect)?|pat(ient)?|participant|person|individual|child){_NUMBER}?"
    rf"|(pt|ppt|part|sub|case|record|screening|scrn?|rand|randomi[sz]ation){_NUMBER}"
    r"|[psu]?id(num|no)?|mrn|studyid|idpatient"
)
_OTHER_ID = re.compile(rf".*{_NUMBER}|id.*|name|initials")
_SITE = re.compile(r".*(site|cent(er|re)|hosp|clinic|country|cluster).*")
_VISIT = re.compile(
    r"a?visit.*|.*eventname|(week|wk|month|day|period|time|timepoint|cycle|occasion|wave)s?"
    r"(no|num|number)?|paramcd|param|atpt"
)
_MOST_COLUMNS = 12


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", key(name).replace("#", "no"))


@attrs.frozen
class _WithClues(Wanted):
    """The wanted columns and, after them, those that may tell patients, sites or visits apart."""

    clues: list[str] = attrs.field(factory=list)

    def positions(self, header: Sequence[Any]) -> dict[str, int]:
        found = super().positions(header)
        titles = [as_text(tidy(cell)) for cell in header]
        used = set(found.values())
        free = [p for p, title in enumerate(titles) if p not in used and title not in found]
        places = [p for p in free if _PERSON.fullmatch(_letters(titles[p]))]
        places += [p for p in free[:1] if p == 0 and titles[p]]
        for pattern in _VISIT, _SITE, _OTHER_ID:
            places += [p for p in free if pattern.fullmatch(_letters(titles[p]))][:3]
        clues = {titles[place]: place for place in places[:_MOST_COLUMNS]}
        self.clues[:] = clues
        return found | clues


@contextmanager
def open_with_clues(
    source: Source, wanted: Wanted, options: DataColumns, expected: Mapping[str, Expected]
) -> Iterator[Table]:
    """`open_table`, with further columns for `repeated_patients`. They change nothing else."""
    asked = _WithClues(wanted.required, wanted.optional)
    clues = asked.clues
    with ExitStack() as stack:
        try:
            table = stack.enter_context(open_table(source, asked, options, expected))
        except InputError:
            is_pipe = isinstance(source, str | os.PathLike) and not os.path.isfile(source)
            if not clues or is_pipe:
                raise
            clues.clear()  # The fault may be in one of them, where it does not matter.
            table = stack.enter_context(open_table(source, wanted, options, expected))
        for column in (table.columns[name] for name in clues if name in table.columns):
            origin = column.origin
            origin.values[:] = [values for values in origin.values if values is not column.values]
            cited = re.compile(f"[Cc]olumn {re.escape(shown(column.name))}")
            table.notes[:] = [note for note in table.notes if not cited.search(note)]
        yield table


def repeated_patients(table: Table, arms: Ints, used: Sequence[str]) -> Iterator[str]:
    """A warning if a column seems to name patients, and names some of them more than once."""
    codes = {name: _codes(column) for name, column in table.columns.items() if name not in used}
    sites = [codes[name] for name in codes if _SITE.fullmatch(_letters(name))]
    people = [name for name in codes if _PERSON.fullmatch(_letters(name))]
    some_unique = any(
        not _repeats(codes[name]).any() and codes[name].min(initial=0) >= 0 for name in people
    )
    for name in [*people, *(name for name in codes if name not in people)]:
        ids, again = codes[name], _repeats(codes[name])
        distinct, repeats = np.count_nonzero(ids >= 0) - again.sum(), again.sum()
        if not repeats or distinct < 2 or repeats > 200 * distinct:
            continue
        one_arm = np.array_equal(_repeats(ids, arms), again)
        if name in people:
            # Sites may number their patients alike. Such namesakes are spread over the arms.
            explained = some_unique or any(not _repeats(ids, site).any() for site in sites)
            found = (one_arm and (repeats >= 8 or not explained)) or (
                distinct >= 5 and not explained
            )
        else:
            found = one_arm and distinct >= 8 and repeats >= max(15, len(ids) / 4)
            found = found and not _SITE.fullmatch(_letters(name))
        if found:
            yield _warning(table, table.columns[name], codes, again)
            return


def unselected_patients(table: Table, kept: Bools, id_name: str | None) -> Iterator[str]:
    """A warning if `where` picks visits, and some patients have none of them."""
    names = [id_name] if id_name else [n for n in table.columns if _PERSON.fullmatch(_letters(n))]
    if kept.all() or not names:
        return
    column = max((table.columns[name] for name in names), key=lambda each: len(each.values))
    ids = _codes(column)
    varies = np.isin(ids[kept], ids[~kept]).any()
    lost = np.setdiff1d(ids[ids >= 0], ids[kept])
    if varies and len(lost):
        first = [as_text(column.values[column.codes[np.argmax(ids == code)]]) for code in lost[:5]]
        yield (
            f"[data] where selects no row for {len(lost):,} of the patients in "
            f"{shown(column.name)}, such as {listed(list(map(shown, first)))}, so they do not "
            "count as enrolled. To count one, add such a row with an empty response."
        )


def _codes(column: Column) -> Ints:
    """A number for each row's value, whatever its letter case; −1 if it is missing."""
    numbers: dict[str, int] = dict.fromkeys(MISSING, -1)
    texts = (as_text(value).casefold() for value in column.values)
    return column.spread(np.array([numbers.setdefault(t, len(numbers)) for t in texts], np.int64))


def _repeats(ids: Ints, within: Ints | None = None) -> Bools:
    """Which rows repeat an earlier row's id, and also its value of `within`."""
    import pandas as pd

    pairs = ids if within is None else ids * (within.max(initial=0) + 2) + within + 1
    return np.asarray(pd.Series(pairs).duplicated()) & (ids >= 0)


def _warning(table: Table, column: Column, codes: Mapping[str, Ints], again: Bools) -> str:
    ids, place = codes[column.name], int(np.argmax(again))
    visits = [name for name in codes if _VISIT.fullmatch(_letters(name))]
    example = "{ COLUMN = VALUE }"
    visit = min(visits, key=lambda name: _repeats(ids, codes[name]).sum(), default=None)
    if visit is not None and _repeats(ids, codes[visit]).sum() < again.sum():
        other = table.columns[visit]
        last = as_text(other.values[other.codes[ids == ids[place]][-1]])
        number = reading(last, ".")
        example = (
            f"{{ {toml_key(visit)} = {toml_text(last) if number is None else as_text(number)} }}"
        )
    return (
        f"Column {shown(column.name)} looks like a patient's id, but it repeats: "
        f"{shown(as_text(column.values[column.codes[place]]))} is in rows "
        f"{listed(table.rows[ids == ids[place]], 5)}. Every row counts as a patient, so "
        f"{len(ids) - again.sum():,} patients may count as {len(ids):,}. Keep one row for each, or "
        f"select one with [data] where, such as where = {example}. Setting [data] id = "
        f"{toml_text(column.name)} makes a repeat an error."
    )
