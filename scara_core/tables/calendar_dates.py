"""Dates that stand where the time from enrolment belongs."""

import re

import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.tables.table import Column

_WRITTEN_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d\d(\d\d)?"
    r"|\d\d?[-. ]*[^\W\d]{3,9}[-. ]*\d{2,4})"
    r"([ T:]\d\d?:\d\d.*)?"
)
_MEND = "Subtract each patient's date of enrolment, and name the column of differences in Surv."
_VOUCH = "If these are real times, declare their range under [response]."
_FEWEST_TO_REFUSE = 5
"""Fewer different times, in minutes or after decades, may resemble dates by chance."""
_DAY_NUMBERS = (7_300, 60_000)
"""From 1980 in SAS and Stata, or 1990 in R, to 2064 in Excel. The lower is 20 years of days."""
_RECENT_DAY_NUMBERS = (14_600, 51_200)
"""From 2000 in SAS and Stata to 2040 in Excel."""
_LONGEST_TRIAL_IN_DAYS = 30 * 365
_SECONDS_IN_TEN_YEARS = 3e8


def refuse_written_dates(column: Column, missing: Bools) -> None:
    """Refuse text such as 2021-01-26 among times, with a better mend than for other text."""
    for index, value in enumerate(column.values):
        if isinstance(value, str) and not missing[index] and _WRITTEN_DATE.fullmatch(value):
            raise column.fault(index, f"is a date, not a time from enrolment. {_MEND}")


def check_numbers_are_times(column: Column, times: Floats, events: Floats) -> None:
    """Refuse times that are dates stored as numbers, and warn if only a few may be."""
    positive = times > 0  # A patient without follow-up may have 0 beside the others' dates.
    if not positive.any():
        return
    has_events = bool(np.count_nonzero(events == 1) >= _FEWEST_TO_REFUSE)
    form = _form_of_dates(times[positive], has_events=has_events)
    suspect = positive if form else _stray_dates(times)
    if not suspect.any():
        return
    first = column.codes[np.argmax(suspect)]
    problem = f"looks like {form or 'a date'}, not a time from enrolment. {_MEND} {_VOUCH}"
    if form and len(np.unique(times[positive])) >= _FEWEST_TO_REFUSE:
        raise column.fault(first, problem)
    column.origin.notes.append(f"In {column.cite(first)} {problem}")


def _form_of_dates(times: Floats, *, has_events: bool) -> str | None:
    """Real times start near 0. Dates lie close together, far from it."""
    low = times.min()
    high = times.max()
    if _are_digits_of_dates(times):
        return "a date without its separators"
    if low >= _DAY_NUMBERS[0] and high <= min(_DAY_NUMBERS[1], low + _LONGEST_TRIAL_IN_DAYS):
        return "a date that Excel, SAS, Stata or R stored as a number of days"
    if low >= _SECONDS_IN_TEN_YEARS and high < 3 * low:
        return "a date and time that is stored as a number"
    # While events are few, everybody may well have been followed for some 2,000 days.
    if has_events and low >= 1950 and high <= 2100:
        return "a calendar year"
    return None


def _are_digits_of_dates(times: Floats) -> bool:
    """Whether all are dates such as 20210126, 26012021, 1262021, 210126, 260121 or 202101."""
    if times.min() < 10_100 or times.max() >= 1e8 or (times % 1).any():
        return False

    def fit(year: Floats, month: Floats, day: Floats | int, *, century: bool) -> bool:
        is_year = (year >= 1950) & (year <= 2100) if century else year < 100
        return bool(np.all(is_year & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)))

    left, middle, right = _split(times, 10_000, 100)
    first, second, year = _split(times, 1_000_000, 10_000)
    return (
        fit(left, middle, right, century=True)
        or fit(year, second, first, century=True)
        or fit(year, first, second, century=True)
        or fit(left, middle, right, century=False)
        or fit(right, middle, left, century=False)
        or fit(right, left, middle, century=False)
        or fit(times // 100, right, 1, century=True)
    )


def _split(numbers: Floats, upper: int, lower: int) -> tuple[Floats, Floats, Floats]:
    return numbers // upper, numbers % upper // lower, numbers % lower


def _stray_dates(times: Floats) -> Bools:
    """The rows that hold a date, where the other rows hold far smaller times."""
    large = times >= _RECENT_DAY_NUMBERS[0]
    small = times < _RECENT_DAY_NUMBERS[0]
    if large.any() and small.any():
        dates = times[large]
        are_dates = dates.max() <= _RECENT_DAY_NUMBERS[1] or _are_digits_of_dates(dates)
        is_end_of_follow_up = len(dates) > 2 and not np.ptp(dates)
        # A long tail of real times leaves no such gap.
        if are_dates and not is_end_of_follow_up and dates.min() > 8 * times[small].max():
            return large
    return np.zeros(len(times), bool)
