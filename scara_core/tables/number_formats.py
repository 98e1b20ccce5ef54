"""Numbers that a workbook shows as dates or times, whatever the workbook's format.

Excel stores each as a number of days. It also gives a date's format to the difference of two
dates, so the format alone does not show that a cell holds a date.
"""

import enum
import re
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from typing import NamedTuple


class Display(enum.Enum):
    DATE = enum.auto()
    TIME_OF_DAY = enum.auto()
    DURATION = enum.auto()


class DatedCell(NamedTuple):
    """A number with the format of a date or a time. Rows and columns count from 1."""

    row: int
    column: int
    days: float
    display: Display


# A file gives only the number of these formats. Those from 27 on, except 45 to 47, are Asian.
_BUILT_IN = {
    **dict.fromkeys([*range(14, 18), 22, *range(27, 32), 36, *range(50, 59)], Display.DATE),
    **dict.fromkeys([*range(18, 22), *range(32, 36), 45, 47], Display.TIME_OF_DAY),
    46: Display.DURATION,
}
_ELAPSED = r"\[(?:h+|m+|s+)\]"
# Quoted or escaped text, a colour, a language or a condition, and the decimals of a second.
_DECORATION = re.compile(rf'"[^"]*"|[\\_*].|(?!{_ELAPSED})\[[^\]]*\]|(?<=s)[.,]0+')

_LONGEST_MEDIAN = 20 * 365
"""Half of a trial's patients are not followed for longer, nor were they born before 1920."""
_LONGEST_SPAN = 50 * 365
"""No patient is followed for longer, and no trial's calendar begins before 1950."""
_LAST_DATE = 2_957_003
"""The end of the year 9999 in a workbook that counts from 1904. Python has no later date."""


def display_of(number: int, code: str | None) -> Display | None:
    """What a format shows, or None for a plain number. A built-in format needs no `code`."""
    if code is None:
        return _BUILT_IN.get(number)
    symbols = _DECORATION.sub("", code.lower()).partition(";")[0]
    if re.search("[0#?]|general", symbols):
        return None
    if re.search(_ELAPSED, symbols):
        return Display.DURATION
    if re.search("[dy]", symbols):
        return Display.DATE
    if re.search("[hs]", symbols):
        return Display.TIME_OF_DAY
    return Display.DATE if "m" in symbols else None


def dates_as_text(cells: Iterable[DatedCell], from_1904: bool) -> Iterator[tuple[DatedCell, str]]:
    """The cells that do hold a date or a time, each with its text. The others stay numbers."""
    columns = defaultdict(list)
    for cell in cells:
        columns[cell.column].append(cell)
    for column in columns.values():
        holds_spans = statistics.median(cell.days for cell in column) < _LONGEST_MEDIAN
        first_date = _LONGEST_SPAN if holds_spans else 0
        # 1:30 could be meant in hours or in minutes, so it must not pass as 0.0625 days.
        holds_hours = any(cell.days % 1 for cell in column if cell.display != Display.DATE)
        for cell in column:
            if holds_hours and cell.display != Display.DATE and abs(cell.days) < _LONGEST_SPAN:
                yield cell, _clock_text(cell)
            elif first_date <= cell.days <= _LAST_DATE:
                yield cell, _date_text(cell.days, from_1904)


def _span(days: float) -> timedelta:
    """Rounded to a millisecond, which is as fine as Excel's clock."""
    return timedelta(milliseconds=round(days * 86_400_000))


def _clock_text(cell: DatedCell) -> str:
    if cell.display == Display.TIME_OF_DAY and 0 <= cell.days < 1:
        return str((datetime.min + _span(cell.days)).time())
    return str(_span(cell.days))


def _date_text(days: float, from_1904: bool) -> str:
    if from_1904:
        start = datetime(1904, 1, 1)
    elif days < 60:
        start = datetime(1899, 12, 31)
    else:  # Excel counts a 29 February 1900, which never was.
        start = datetime(1899, 12, 30)
    return str(start + _span(days)).removesuffix(" 00:00:00")
