"""The columns of a kit list that scara has no use for, but that may say who can have a kit.

A kit cannot be taken off the list again. So a column that probably matters is an error, and every
other one is named in a warning.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Ints
from scara_core.base.errors import shown
from scara_core.tables.clues import names_sites
from scara_core.tables.header import Wanted
from scara_core.tables.numbers import find_missing
from scara_core.tables.table import Column, listed
from scara_core.tables.text import as_text, key, loose_key, tidy, truth

_UNFIT = re.compile(
    r"damaged|destroyed|dispensed|expired|lost|quarantined?|recalled|rejected|unavailable|used"
)


@attrs.frozen
class EveryColumn(Wanted):
    """The wanted columns, and then all the others. One with no title of its own gets its number."""

    def positions(self, header: Sequence[Any]) -> dict[str, int]:
        found = super().positions(header)
        used = set(found.values())
        for place, cell in enumerate(header):
            if place not in used:
                title = as_text(tidy(cell))
                found[title if title and title not in found else _numbered(place)] = place
        return found


def refuse_sites(column: Column, arms: Ints, known_sites: Collection[str]) -> None:
    """In a list that seems to name no sites, refuse a column that holds them by all signs."""
    known = set(map(loose_key, known_sites))
    suspects = np.array([loose_key(value) in known for value in column.values])
    if column.spread(suspects).mean() <= 0.5:
        suspects = ~find_missing(column) & (names_sites(column.name) | _place_names(column, arms))
    if suspects.any():
        raise column.fault(
            int(suspects.argmax()),
            "could be a site, but the list has no column 'site', so any site would be given any "
            "kit. If this column holds the sites, rename it 'site'. If any site may be given any "
            "kit, remove it.",
        )


def refuse_selection(column: Column, unmatched: Iterable[object]) -> None:
    """Refuse a column that seems to say which kits may be given.

    `unmatched` are the values that `[data] where` seeks in columns that the list lacks.
    """
    sought = {key(value) for value in unmatched if isinstance(value, str)} - {""}
    is_flag = _UNFIT.fullmatch(key(column.name))
    for index, value in enumerate(column.values):
        if key(value) in sought:
            raise column.fault(
                index,
                "is a value that [data] where seeks in a column that the list lacks. Give this "
                "column that name, or remove it if every kit may be given.",
            )
    for index, value in enumerate(column.values):
        if _UNFIT.fullmatch(key(value)) or (is_flag and truth(value)):
            raise column.fault(
                index,
                "seems to mark a kit that must not be given. Remove such rows, or select the "
                "others with [data] where. If every kit may be given, remove the column.",
            )


def unread_note(columns: Iterable[Column]) -> list[str]:
    """A warning that names the columns that hold anything."""
    names = [
        shown(column.name)
        for column in columns
        if not find_missing(column).all() and not _is_row_names(column)
    ]
    if not names:
        return []
    return [
        f"These columns of the kit list are not used: {listed(names)}. Every kit that is imported "
        "may be given, whatever they hold. To end this warning, remove them."
    ]


def _place_names(column: Column, arms: Ints) -> Bools:
    """Which values are one of several words that stand beside several arms.

    A lot and an expiry date do so too, but they have digits.
    """
    is_word = np.array([not re.search(r"\d", as_text(value)) for value in column.values])
    beside = np.sum([column.counts(arms == arm) > 0 for arm in np.unique(arms)], axis=0)
    places: Bools = is_word & (beside > 1) & ~find_missing(column)
    return places if places.sum() > 1 else np.zeros_like(places)


def _numbered(place: int) -> str:
    return f"#{place + 1}"


def _is_row_names(column: Column) -> bool:
    """R and pandas write them first, with no title."""
    return column.name == _numbered(0) and len(column.values) == len(column.codes)
