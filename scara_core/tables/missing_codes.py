"""Warnings about values that probably stand for "missing", and blanks that probably do not."""

import math
import re
from collections.abc import Sequence
from typing import SupportsInt

import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.base.errors import shown
from scara_core.design.centring import toml_key, toml_text
from scara_core.tables.table import Column
from scara_core.tables.text import Cell, as_text, key, truth

_NINES = [10.0**digits - 1 for digits in range(2, 11)]
_SURE = [*_NINES, *(n - k for n in _NINES[1:] for k in (1, 2, 3, 4)), 99.9, 99.99, 999.9, 999.99]
_SURE += [9999.9, 9999.99, *(float(digit * size) for digit in "678" for size in range(3, 7))]
"""Numbers that are seldom far from a column's other values by chance."""
_LIKELY = [9.9, 9.99, 55, 66, 77, 88, 96, 97, 98, 555, 1111]
_CODES = np.array([*_SURE, *_LIKELY, *(-code for code in (*_SURE, *_LIKELY, *range(1, 10)))])

_LABEL = re.compile(
    r"""\.[a-z_] | \#+.*\#+ | .*missing.* | [?*._\-–—]{2,} | \*
    | -[1-9](\.0+)? | -?(9+[6-9]|8{2,}|7{2,})(\.[09]+)?
    | [<(\[]?(\d+[\ _.:=)-]+)?(
        ni | nask | asku | navu? | unk | ukn | unkn | msk | n[/.]?[dkr]\.? | na_na | n\.?a\.? | n/a
        | d/?k | nat | null | blank | empty | tb[cd] | pending | refused | declined | masked
        | unknown | undetermined | unspecified | unavailable | no[\ _](data|answer|information)
        | asked[\ _]but[\ _]unknown | (do[\ _]not|don['’]?t)[\ _]know | prefer[\ _]not[\ _]to.*
        | not[\ _-]?(done|known|asked|answered|applicable|assessed|available|collected|evaluable
            |evaluated|measured|recorded|reported|specified|stated)
    )[>)\]]?""",
    re.VERBOSE,
)
"""Stata's and SAS's special values, HL7's null flavours, and what data-capture systems write."""
_TICKS = ("x", "checked", "✓", "✔")


def note_number_codes(column: Column, numbers: Floats, *, counts: bool = False) -> None:
    """Warn of codes such as −99 and 999 among `numbers`, one for each of the column's values.

    Among `counts`, which have long tails, a 9 is no sign of a code.
    """
    if column.origin.rows is None:  # One typed value has no others to stand out from.
        return
    codes = _number_codes(column.spread(numbers), counts=counts)
    mend = f"leave those cells empty or set {_mend(column, list(map(as_text, codes.tolist())))}"
    _note_codes(column, column.spread(numbers), codes, mend)


def note_time_codes(column: Column, times: Floats, events: Floats) -> None:
    """Warn of codes among `times`, one for each row.

    Censored times heap up by design: at the end of follow-up, and at 0 for new patients.
    """
    codes = _number_codes(times, counts=True)
    by_design = [code not in _SURE and events[times == code].mean() < 0.5 for code in codes]
    mend = "leave those cells empty, and the event's cells beside them"
    _note_codes(column, times, codes[~np.array(by_design, bool)], mend)


def _number_codes(numbers: Floats, *, counts: bool) -> Floats:
    values, times = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
    found = _far_codes(values, times) | _heaped_codes(values, times)
    if not counts:
        found |= _digit_codes(values, times)
    found[~found] = _negative_codes(values[~found], times[~found])
    found |= _far_repeats(values, times, ~found)
    return values[found]


def _note_codes(column: Column, numbers: Floats, codes: Floats, mend: str) -> None:
    if not len(codes):
        return
    assert column.origin.rows is not None
    is_code = np.isin(numbers, codes)
    held = " and ".join(
        f"{as_text(code)} in {_rows(np.count_nonzero(numbers == code))}" for code in codes.tolist()
    )
    first = column.origin.rows[np.argmax(is_code)]
    rest = numbers[~is_code & ~np.isnan(numbers)]
    others = ""
    if len(rest):
        others = f"; its other values run from {rest.min():.6g} to {rest.max():.6g}"
    column.origin.notes.append(
        f"Column {shown(column.name)} holds {held}, first in row {first}{others}. That looks like "
        f"a code for a missing value, but was used as a number. If it is one, {mend}. If not, "
        "declaring the column's range ends this warning."
    )


def note_label_codes(column: Column, indexes: Sequence[int], reference: Cell | None) -> None:
    """Warn of labels such as ASKU among these values, which were read as levels."""
    labels = {key(column.values[index]) for index in indexes}
    # U is "unknown" beside yes and no, or the sexes, but not beside "drowsy" and "alert".
    beside_u = labels - {"u"} <= {"m", "f"} or all(truth(x) is not None for x in labels - {"u"})
    for index in indexes:
        label = as_text(column.values[index])
        if is_code_label(label) or (key(label) == "u" and beside_u):
            role = "the reference level" if key(label) == key(reference) else "a level"
            column.origin.notes.append(
                f"In {column.cite(index)} looks like a code for a missing value, but was read as "
                f"{role} ({_rows(column.counts()[index])}). If it is one, set "
                f"{_mend(column, [toml_text(label)])}. If not, declaring the column's levels ends "
                "this warning."
            )


def note_non_event_code(column: Column, index: int) -> None:
    """Warn if the label that was taken for the event's opposite looks like a code."""
    label = as_text(column.values[index])
    if is_code_label(label):
        column.origin.notes.append(
            f"In {column.cite(index)} looks like a code for a missing value, but counts as no "
            f"event. If it is one, set {_mend(column, [toml_text(label)])}. If not, list it under "
            "[data] non_event."
        )


def is_code_label(label: str) -> bool:
    return len(label) < 60 and bool(_LABEL.fullmatch(key(label)))


def blank_flag(
    column: Column, missing: Bools, *, is_event: bool = False, levels: Sequence[str] = ()
) -> str | None:
    """For a column that is only yes or empty, how to count its empty cells as no.

    `is_event` says that the values that are not `missing` are known to be a response's event.
    `levels` are those of a declared category.
    """
    present = [value for value, gap in zip(column.values, missing.tolist(), strict=True) if not gap]
    if not present or "" not in column.values:
        return None
    is_yes = all(truth(value) or key(value) in _TICKS for value in present)
    if not (is_yes or (is_event and truth(present[0]) is None)):
        return None
    label = as_text(present[0])
    no = {"y": '"N"', "t": '"F"', "true": '"FALSE"', "1": "0", "1.0": "0"}.get(key(label), '"no"')
    if key(label) in _TICKS and not is_event:
        no = '"Absent"'  # It sorts first, and so becomes the reference level.
    if others := [level for level in levels if not (truth(level) or key(level) == key(label))]:
        no = toml_text(others[0])
    blanks = np.count_nonzero(column.spread([value == "" for value in column.values]))
    return (
        f"Column {shown(column.name)} holds only {shown(label)}, and is empty in {_rows(blanks)}, "
        "where it counts as missing. If an empty cell means no, set [data] blank = "
        f"{{ {toml_key(column.name)} = {no} }}."
    )


def _mend(column: Column, codes: Sequence[str]) -> str:
    return f"[data] missing = {{ {toml_key(column.name)} = [{', '.join(codes)}] }}"


def _rows(count: SupportsInt) -> str:
    return "1 row" if int(count) == 1 else f"{int(count):,} rows"


def _sd(values: Floats, times: Ints) -> float:
    return float(np.sqrt(np.cov(values, fweights=times, ddof=0)))


def _far_codes(values: Floats, times: Ints) -> Bools:
    """The usual codes, where they lie far outside the values that are not such codes."""
    found = np.isin(values, _CODES)
    # One that is not far is an ordinary value, and may show the next to be ordinary too.
    while found.any() and (found != (far := _far_from_rest(values, times, found))).any():
        found = far
    return found


def _far_from_rest(values: Floats, times: Ints, is_code: Bools) -> Bools:
    sure = np.isin(np.abs(values), _SURE)
    rest, weights = values[~is_code], times[~is_code]
    if weights.sum() < 5:
        sure &= is_code
        return np.asarray(
            sure
            & ((values < 0) | (values > 200))
            & (np.abs(values) > 5 * np.abs(rest).max(initial=0))
        )
    gap = np.maximum(rest[0] - values, values - rest[-1])
    width, repeated = rest[-1] - rest[0], times > 1
    far = (
        sure
        & (gap > np.where(repeated, max(2 * _sd(rest, weights), width / 4), 3 * width))
        & (gap >= 10)
    )
    if len(rest) > 1:
        minority = times <= weights.sum() / 3
        far |= repeated & minority & (gap > width) & (np.abs(values) > 9.5)
        if rest[0] >= 0:  # The sign itself then stands out.
            step = np.median(np.diff(rest[:10]))
            far |= (values < 0) & (gap >= 3 * step) & (sure | (repeated & minority))
    return np.asarray(is_code & far)


def _heaped_codes(values: Floats, times: Ints) -> Bools:
    """A code such as 999 among real values of its size, but much commoner than they are."""
    found = np.zeros(len(values), bool)
    for place in np.flatnonzero(np.isin(np.abs(values), _SURE) & (times >= 6)).tolist():
        near = np.r_[times[max(place - 8, 0) : place], times[place + 1 : place + 9]]
        found[place] = len(near) >= 8 and times[place] > 5 * near.max()
    return found


def _digit_codes(values: Floats, times: Ints) -> Bools:
    """9, perhaps with 8, beside a few small codes such as 0 and 1."""
    found = np.isin(values, (8, 9))
    rest = values[~found & (values < 90)]
    applies = 9 in values and len(rest) > 1 and np.isin(rest, range(6)).all()
    applies = applies and times.sum() >= 15 and np.ptp(rest) == len(rest) - 1
    return found & (applies and 2 <= times[found].sum() <= times.sum() / 4)


def _negative_codes(values: Floats, times: Ints) -> Bools:
    """Codes such as −1 just below a scale that starts at 0, where a change would thin out."""
    negative = values < 0
    codes = values[negative]
    scale = values[~negative]
    none = np.zeros(len(values), bool)
    if not 1 <= len(codes) <= 3 or not np.isin(codes, _CODES).all() or len(scale) < 4:
        return none
    weights = times[~negative]
    count = times[negative][-1]
    if count < 3 or times[negative].sum() > weights.sum():
        return none
    if (scale % 1).any():  # Real values below 0 would have fractions too.
        return negative if len(scale) >= 10 else none
    at_zero = weights[0] if scale[0] == 0 else 0
    has_dip = _is_clearly_more(count, at_zero) and _is_clearly_more(weights.max(), at_zero)
    if has_dip and np.median(np.diff(scale)) == 1:
        return negative
    has_tail = (codes[:-1] >= codes[-1] - 3).any()
    if has_tail or len(scale) < 7:
        return none
    # How many rows a bell curve would put below the code, where there are none.
    mean = np.average(values, weights=times)
    distance = (mean - codes[-1] + 0.5) / _sd(values, times)
    lacking = times.sum() * math.erfc(distance / math.sqrt(2)) / 2
    is_usual_scale = scale[-1] in (10, 100)
    return negative if lacking > (2 if is_usual_scale else 6) else none


def _is_clearly_more(count: int, other: int) -> bool:
    """Whether a count exceeds another by a little over two standard errors."""
    return bool(count - other > 2.2 * math.sqrt(count + other))


def _far_repeats(values: Floats, times: Ints, among: Bools) -> Bools:
    """Any lowest or highest value that repeats, far from many others: a weight of 0, say."""
    found, places = np.zeros(len(values), bool), np.flatnonzero(among)
    if len(places) < 7:
        return found
    for end, rest in ((places[0], places[1:]), (places[-1], places[:-1])):
        if 2 <= times[end] <= times[rest].sum() / 3:
            others = values[rest]
            gap, width = np.abs(others - values[end]).min(), np.ptp(others)
            zero = values[end] == 0 and len(rest) >= 15 and gap > 3 * _sd(others, times[rest])
            found[end] = zero or gap > (2 if times[end] > 2 else 5) * width
    return found
