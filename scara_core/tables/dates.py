"""Dates and times in SAS, Stata and SPSS files, which store them as numbers with a format."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple


class Clock(NamedTuple):
    unit: str
    start: datetime

    def __str__(self) -> str:
        return f"{self.unit} since {self.start.date()}"

    def text(self, number: float) -> str | float:
        """As ISO 8601 writes it, or the number if no date is that far off."""
        try:
            moment = self.start + timedelta(**{self.unit: number})
        except OverflowError:
            return number
        return str(moment).removesuffix(" 00:00:00")


_1960 = datetime(1960, 1, 1)
_FORMATS = {
    "SAS": {
        r"DATETIME|DATEAMPM|MDYAMPM|(E|B|IS)8601D[TNZ]|DT(DATE|MONYY)": Clock("seconds", _1960),
        r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(E|B|IS)8601DA|(WEEK|WORD)DAT[EX]|MONYY|NLDATE": (
            Clock("days", _1960)
        ),
    },
    "Stata": {r"%-?t[cC].*": Clock("milliseconds", _1960), r"%-?t?d.*": Clock("days", _1960)},
    "SPSS": {r"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR": Clock("seconds", datetime(1582, 10, 14))},
}


def clock_of(program: str, display_format: str) -> Clock | None:
    for pattern, clock in _FORMATS[program].items():
        if re.fullmatch(rf"(?:{pattern})[\d.]*", display_format):
            return clock
    return None
