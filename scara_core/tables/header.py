"""Finding the header among a table's first rows, and the wanted columns in it."""

import re
import statistics
from collections.abc import Sequence
from typing import Any

import attrs

from scara_core.base.errors import InputError, shown, suggestion
from scara_core.tables.text import as_text, key, tidy

HEAD_ROWS = 100
"""The header must be among this many first rows."""

_NUMBER = re.compile(r"[-+]?[\d.,]+")


@attrs.frozen
class Wanted:
    """The columns to read. With no names at all, every column that has a header."""

    required: Sequence[str] = ()
    optional: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.required, *self.optional]))

    def matches(self, row: Sequence[Any]) -> int:
        """How many of the names `row` holds."""
        return len(set(map(key, self.names)) & set(map(key, row))) if self.names else 0

    def positions(self, header: Sequence[Any]) -> dict[str, int]:
        """Where each column stands. Letter case counts only if two headers differ by no more."""
        titles = [as_text(tidy(cell)) for cell in header]
        by_key: dict[str, list[int]] = {}
        for place, title in enumerate(titles):
            by_key.setdefault(title.casefold(), []).append(place)
        named = [title for title in titles if title]
        found: dict[str, int] = {}
        for name in self.names or named:
            places = by_key.get(key(name), [])
            if len(places) > 1:
                twins = [other for other in self.names or named if key(other) == key(name)]
                exact = [place for place in places if titles[place] == name]
                if len(exact) != 1 or len(twins) < len(places):
                    raise InputError(
                        f"the header has {shown(titles[places[0]])} in column {places[0] + 1} and "
                        f"{shown(titles[places[1]])} in column {places[1] + 1}. Rename one."
                    )
                places = exact
            if places:
                found[name] = places[0]
            elif name in self.required:
                raise InputError(
                    f"the header has no column {shown(name)}. {suggestion(name, named)}"
                )
        if len(set(found.values())) < len(found):
            names = [name for name in found if list(found.values()).count(found[name]) > 1]
            raise InputError(
                f"one column would serve as each of {shown(names)}. Give each its own."
            )
        return found


def reach(row: Sequence[Any]) -> int:
    """The number of cells up to the last that is not blank."""
    return next((n for n in range(len(row), 0, -1) if tidy(row[n - 1]) != ""), 0)


def find_header(head: Sequence[Sequence[Any]], wanted: Wanted) -> int | None:
    """The first row with most of the wanted names; failing that, the first that spans the table."""
    filled = [index for index, row in enumerate(head) if reach(row)]
    if not filled:
        return None
    best = max(filled, key=lambda index: wanted.matches(head[index]))
    if wanted.matches(head[best]):
        return best
    width = statistics.median_low(reach(head[index]) for index in filled[len(filled) // 2 :])
    for index in filled:
        cells = [as_text(cell) for cell in map(tidy, head[index]) if cell != ""]
        if reach(head[index]) >= width and (2 * len(cells) > width or width == 2):
            # A row that is mostly numbers is data, so the header was a shorter row above it.
            is_data = 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= len(cells)
            return filled[0] if is_data else index
    return filled[0]
