"""Noticing that a table's rows are not its patients, when the design names no id."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scara_core.base.arrays import Bools, Ints
from scara_core.base.errors import shown
from scara_core.design.centring import toml_key, toml_text
from scara_core.tables.clues import names_patients, names_sites, names_visits
from scara_core.tables.numbers import reading
from scara_core.tables.table import Column, Table, listed
from scara_core.tables.text import MISSING, Cell, as_text

_CHANCE = 1e-4
"""An unnamed column is an id only if its repeats would keep their arms less often than this."""


class _Ids(NamedTuple):
    """A number for each row's patient, or −1."""

    numbers: Ints
    name: str
    site: str | None = None
    """The column within which the patients are numbered."""

    @property
    def patients(self) -> int:
        return len(np.unique(self.numbers[self.numbers >= 0]))


def repeated_patients(table: Table, arms: Ints, used: Sequence[str]) -> Iterator[str]:
    """A warning if a column seems to name patients, and names some of them more than once."""
    if ids := _repeated_ids(table, arms, used):
        yield _warning(table, ids, _clue_codes(table, used))


def unselected_patients(
    table: Table, kept: Bools, id_name: str | None, arm_name: str, used: Sequence[str]
) -> Iterator[str]:
    """A warning if `where` picks visits, and some patients have none of them."""
    if kept.all():
        return
    names = [id_name] if id_name else list(filter(names_patients, table.columns))
    found = None
    if not id_name:
        found = _repeated_ids(table, _codes(table.columns[arm_name]), used)
    if found:
        column = table.columns[found.name]
        ids = found.numbers
    elif names:
        column = max((table.columns[name] for name in names), key=lambda each: len(each.values))
        ids = _codes(column)
    else:
        return
    varies = np.isin(ids[kept], ids[~kept]).any()
    lost = np.setdiff1d(ids[ids >= 0], ids[kept])
    if varies and len(lost):
        first = [as_text(_cell(column, ids == code)) for code in lost[:5]]
        yield (
            f"[data] where selects no row for {len(lost):,} of the patients in "
            f"{shown(column.name)}, such as {listed(list(map(shown, first)))}, so they do not "
            "count as enrolled. To count one, add such a row with an empty response."
        )


def counted_rows(table: Table, arm_name: str, used: Sequence[str]) -> Iterator[str]:
    """A warning if each row is a cell of a cross table, and another column may count patients."""
    size = len(table.rows)
    columns = [table.columns[name] for name in used if name in table.columns]
    others = [column for name, column in table.columns.items() if name not in used]
    if columns[0].origin.is_weighted or any(names_patients(column.name) for column in others):
        return
    if size < 4 or len(table.columns[arm_name].values) < 2:
        return
    # The table may also be split by a column that the design does not use, such as the centre.
    splits = [columns, *([*columns, other] for other in others if len(other.values) <= size / 4)]
    columns = next(filter(_is_cross_table, splits), [])
    if not columns:
        return
    names = " and ".join(shown(column.name) for column in columns)
    others = [other for other in others if all(other is not column for column in columns)]
    for column in others:
        counts = column.spread(np.array([reading(cell, ".") for cell in column.values], float))
        are_counts = ((counts >= 0) & (counts % 1 == 0)).all() and counts.sum() >= 2 * size
        if are_counts and len(np.unique(np.diff(counts))) > 1:  # Rows' numbers rise evenly.
            yield (
                f"The table has one row for each combination of {names}, "
                f"so column {shown(column.name)} may count patients. Every row counts as one "
                f"patient, so {counts.sum():,.0f} patients may count as {size:,}. Repeat each row "
                "as often as its count says. If the rows are patients, set [data] id."
            )
            return


def _is_cross_table(columns: Sequence[Column]) -> bool:
    """Whether each combination has one row. A cross table may leave out a few empty cells."""
    size = len(columns[0].codes)
    cells = math.prod(len(column.values) for column in columns)
    if not 0.75 * cells <= size <= cells:
        return False
    return len(np.unique([column.codes for column in columns], axis=1).T) == size


def _clue_codes(table: Table, used: Sequence[str]) -> dict[str, Ints]:
    """Of the unused columns. One with few repeats can be neither an unnamed id nor a visit."""
    return {
        name: _codes(column)
        for name, column in table.columns.items()
        if name not in used
        and (names_patients(name) or len(column.values) <= 0.9 * len(table.rows))
    }


def _repeated_ids(table: Table, arms: Ints, used: Sequence[str]) -> _Ids | None:
    """The likeliest division of the rows into patients, if it gives some of them several rows."""
    codes = _clue_codes(table, used)
    found = _candidates(codes, arms)
    if with_visits := [ids for ids in found if _visits(ids, codes)]:
        found = with_visits
    elif any(_numbers_rows(table.columns[name]) for name in table.columns if name not in used):
        # Beside a column that tells all rows apart, such repeats may be clusters or a drug's lots.
        found = [ids for ids in found if names_patients(ids.name)]
    # A column with fewer values may be a date of birth, or may join the patients of two sites.
    return max(found, key=lambda ids: (ids.site is None, ids.patients), default=None)


def _numbers_rows(column: Column) -> bool:
    """Whether each row has its own value, and the values are not measurements with fractions."""
    if len(column.values) < len(column.codes):
        return False
    return not any((reading(cell, ".") or 0) % 1 for cell in column.values[:20])


def _candidates(codes: Mapping[str, Ints], arms: Ints) -> list[_Ids]:
    """The columns, alone or within a site, that repeat as ids would. Named ids come first."""
    sites = list(filter(names_sites, codes))
    people = list(filter(names_patients, codes))
    some_unique = any(
        not _repeats(codes[name]).any() and codes[name].min(initial=0) >= 0 for name in people
    )
    found = []
    for name in [*people, *(name for name in codes if name not in (*people, *sites))]:
        ids = _Ids(codes[name], name)
        within_sites = [_Ids(_pairs(ids.numbers, codes[site]), name, site) for site in sites]
        if name in people:
            explained = some_unique or any(not _repeats(i.numbers).any() for i in within_sites)
            is_id = _named_id_repeats(ids, arms, explained=explained)
        else:
            is_id = _behaves_as_id(ids, arms)
        if is_id:
            found.append(ids)
        # Where each site gives one arm only, a site paired with any column keeps its arm.
        for paired in within_sites:
            site_codes = codes[str(paired.site)]
            if not _keeps_arm(site_codes, arms) and _behaves_as_id(paired, arms):
                found.append(paired)
    return found


def _named_id_repeats(ids: _Ids, arms: Ints, *, explained: bool) -> bool:
    """Sites may number their patients alike. Such namesakes are spread over the arms."""
    repeats = int(_repeats(ids.numbers).sum())
    if not repeats or ids.patients < 2 or repeats > 200 * ids.patients:
        return False
    if explained:
        return repeats >= 8 and _keeps_arm(ids.numbers, arms)
    return ids.patients >= 5 or _keeps_arm(ids.numbers, arms)


def _behaves_as_id(ids: _Ids, arms: Ints) -> bool:
    """Whether many values repeat about equally often, and each keeps to one arm."""
    known = ids.numbers >= 0
    repeats = np.count_nonzero(_repeats(ids.numbers))
    if repeats < max(15, len(arms) / 8) or not _keeps_arm(ids.numbers, arms):
        return False
    sizes = np.unique(ids.numbers[known], return_counts=True)[1]
    # A dose or a drug's level keeps to its arm too, but is 0 or empty for a whole arm.
    is_even = sizes.max() <= min(200, len(arms) / 6, 10 * np.median(sizes))
    if len(sizes) < 8 or not is_even or known.mean() < 0.9:
        return False
    shares = np.unique(arms[known], return_counts=True)[1] / np.count_nonzero(known)
    return bool(np.sum(shares**2) ** repeats < _CHANCE)


def _keeps_arm(ids: Ints, arms: Ints) -> bool:
    return np.array_equal(_repeats(_pairs(ids, arms)), _repeats(ids))


def _codes(column: Column) -> Ints:
    """A number for each row's value, whatever its letter case; −1 if it is missing."""
    numbers: dict[str, int] = dict.fromkeys(MISSING, -1)
    texts = (as_text(value).casefold() for value in column.values)
    return column.spread(np.array([numbers.setdefault(t, len(numbers)) for t in texts], np.int64))


def _pairs(ids: Ints, within: Ints) -> Ints:
    """A number for each combination of the two; −1 where the id is missing."""
    return np.where(ids >= 0, ids * (within.max(initial=0) + 2) + within + 1, -1)


def _repeats(ids: Ints) -> Bools:
    """Which rows repeat an earlier row's id."""
    import pandas as pd

    return np.asarray(pd.Series(ids).duplicated()) & (ids >= 0)


def _cell(column: Column, rows: Bools) -> Cell:
    """The value in the first of these rows."""
    return column.values[int(column.codes[np.argmax(rows)])]


def _warning(table: Table, ids: _Ids, codes: Mapping[str, Ints]) -> str:
    again = _repeats(ids.numbers)
    rows = ids.numbers == ids.numbers[np.argmax(again)]
    within = f" within {shown(ids.site)}" if ids.site else ""
    warning = (
        f"Column {shown(ids.name)} looks like a patient's id{within}, but it repeats: "
        f"{shown(as_text(_cell(table.columns[ids.name], rows)))} is in rows "
        f"{listed(table.rows[rows], 5)}. Every row counts as a patient, so "
        f"{np.count_nonzero(~again):,} patients may count as {len(again):,}. Keep one row for "
        "each, or select the visit that the protocol names with [data] where"
        f"{_example_of_where(table, ids, codes)}."
    )
    if ids.site:
        return warning
    return f"{warning} Setting [data] id = {toml_text(ids.name)} makes a repeat an error."


def _example_of_where(table: Table, ids: _Ids, codes: Mapping[str, Ints]) -> str:
    """The last usual visit, if a column shows the visits. Selecting on an outcome would bias."""
    visits = _visits(ids, codes)
    if not visits:
        return ""
    name = min(visits, key=lambda name: (not names_visits(name), len(table.columns[name].values)))
    cells = [_cell(table.columns[name], codes[name] == code) for code in visits[name]]
    numbers = [number for cell in cells if (number := reading(cell, ".")) is not None]
    if len(numbers) == len(cells):
        return f", such as where = {{ {toml_key(name)} = {as_text(max(numbers))} }}"
    texts = list(map(as_text, cells))
    if last := _last_visit(texts):
        return f", such as where = {{ {toml_key(name)} = {toml_text(last)} }}"
    return f": column {shown(name)} holds {listed(list(map(shown, texts)))}"


def _last_visit(visits: Sequence[str]) -> str | None:
    """If the names show it. The rows' order does not: "Screening" may well come last."""
    final = [visit for visit in visits if re.match(r"(?i)(final|last|end)\b", visit)]
    if len(final) == 1:
        return final[0]
    counted = {visit: int(found[0]) for visit in visits if (found := re.search(r"\d+", visit))}
    if len({re.sub(r"\d+", "", visit) for visit in counted}) != 1:
        return None
    return max(counted, key=counted.__getitem__)


def _visits(ids: _Ids, codes: Mapping[str, Ints]) -> dict[str, Ints]:
    """The columns that could name the visits, each with its usual values."""
    visits = {name: _usual_visits(name, codes[name], ids) for name in codes}
    return {name: values for name, values in visits.items() if len(values) > 1}


def _usual_visits(name: str, codes: Ints, ids: _Ids) -> Ints:
    """The values that most patients have, if the column differs in all of a patient's rows."""
    # A few rows may have been entered twice.
    if _repeats(_pairs(ids.numbers, codes)).sum() > _repeats(ids.numbers).sum() / 50:
        return codes[:0]
    values, patients = np.unique(codes[codes >= 0], return_counts=True)
    # Two rows may differ in a status, which is "dead" only in the last row of those who died.
    may_be_status = len(values) == 2 and not names_visits(name)
    return values[patients >= (0.95 if may_be_status else 0.5) * ids.patients]
