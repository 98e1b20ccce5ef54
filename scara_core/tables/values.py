"""Columns as the arms, covariates and responses of a design."""

from collections.abc import Mapping, Sequence

import numpy as np

from scara_core.base.arrays import Floats, Ints
from scara_core.base.errors import InputError, Mend, Refusal, shown, suggestion
from scara_core.design.covariate import Covariate
from scara_core.design.design import Design
from scara_core.interfaces.family import family_of
from scara_core.interfaces.model import SUPPORT_IN_WORDS, in_support
from scara_core.tables.calendar_dates import refuse_written_dates
from scara_core.tables.event_codes import check_codes_beside_word
from scara_core.tables.labels import match_labels, match_levels
from scara_core.tables.missing_codes import blank_flag, note_non_event_code, note_number_codes
from scara_core.tables.numbers import find_missing, is_number, to_numbers
from scara_core.tables.table import Column
from scara_core.tables.text import (
    MAYBE_MISSING,
    MISSING,
    as_text,
    key,
    loose_key,
    mixes_letters,
    truth,
)


class OutOfRange(Refusal):
    """A number is outside the range that the design declares for it."""


def to_arms(design: Design, column: Column) -> Ints:
    """Each row's position in `design.arms`, or −1 if it is missing."""
    known = {arm: place for place, arm in enumerate(design.arms)}
    by_key = {key(arm): place for arm, place in known.items()}
    for label, arm in (design.data.merge or {}).items():
        if key(arm) not in by_key:
            raise InputError(
                f"[data] merge makes {shown(label)} into {shown(arm)}, which is not an arm. "
                f"{suggestion(arm, design.arms)}"
            )
        if key(label) in by_key:
            raise InputError(f"[data] merge renames the arm {shown(label)}. Remove it from arms.")
        known[label] = by_key[key(arm)]
    mend = "If it is another name for an arm, list it under [data] merge."
    return column.spread(match_labels(column, known, "an arm of the design", mend))


def to_numeric_covariate(column: Column, declared: Covariate | None) -> Floats:
    """Each row's number, within any declared range; NaN if it is missing."""
    mend = "" if declared else f" For a category: [covariates.{column.name}] levels = [...]."
    missing = find_missing(column)
    numbers = to_numbers(column, missing, mend)
    if flag := blank_flag(column, missing):
        column.origin.notes.append(flag)
    if declared and declared.range:
        _require_range(column, numbers, declared.range, Mend("Correct it, or widen the range."))
    else:
        note_number_codes(column, numbers)
    return column.spread(numbers)


def to_responses(design: Design, column: Column, *, whole: bool = True) -> Floats:
    """Each row's response, time or level's score; NaN if it is not known.

    Only a `whole` trial's column can show which label is the event's opposite. In a part of one,
    the only other label may well be "unknown".
    """
    support = design.response.support
    if support == "binary":
        return to_events(design, column, whole=whole)
    if support == "ordinal":
        scores = scores_of(design)
        codes = match_levels(column, list(scores))
        return column.spread(np.array([*scores.values(), np.nan])[codes])
    # Among counts, "none" and a dash are as likely to mean 0.
    spellings = MISSING if support in ("count", "nonnegative") else MISSING | MAYBE_MISSING
    missing = find_missing(column, spellings)
    if support == "time":
        refuse_written_dates(column, missing)
    numbers = to_numbers(column, missing)
    for index in np.flatnonzero(~(in_support(support, numbers) | np.isnan(numbers))).tolist():
        raise column.unforeseen(
            index,
            f"is not {SUPPORT_IN_WORDS[support]}, as this model's responses are.",
            "Correct it, or list it under [data] missing.",
        )
    if design.response.declared_range is None:
        if support != "time":  # Times are judged together with their events.
            note_number_codes(column, numbers, counts=support == "count")
        return column.spread(numbers)
    mend = Mend(
        "If it stands for a missing response, leave it out or list it under [data] missing. "
        "Otherwise correct it, or widen the range.",
        changes_design=True,
    )
    _require_range(column, numbers, design.response.declared_range, mend)
    return column.spread(numbers)


def _require_range(column: Column, numbers: Floats, limits: Sequence[float], mend: Mend) -> None:
    low, high = limits
    outside = (numbers < low) | (numbers > high)
    if outside.any():
        value = column.cite(int(outside.argmax()))
        raise OutOfRange(
            f"{value} is outside the declared range, {as_text(low)} to {as_text(high)}.", mend
        )


def to_events(design: Design, column: Column, *, whole: bool = True) -> Floats:
    """1 where a row has the event, 0 where it has not, and NaN if that is not known."""
    numbers = _binary(design, column, whole)
    only_events = not (numbers == 0).any()
    if only_events and (flag := blank_flag(column, np.isnan(numbers), is_event=True)):
        column.origin.notes.append(flag)
    return column.spread(numbers)


def scores_of(design: Design) -> Mapping[str, float]:
    """An ordinal response's levels, each with the number that stands for it."""
    return family_of(design.response).scores


def _binary(design: Design, column: Column, whole: bool) -> Floats:
    event = design.response.event
    known = {loose_key(label): 0.0 for label in design.data.non_event or ()}
    if event is not None:
        if loose_key(event) in known:
            raise InputError(f"[data] non_event lists the event, {shown(event)}. Remove it there.")
        known[loose_key(event)] = 1.0
    missing = find_missing(column, MISSING)
    numbers = np.array([known.get(loose_key(value), np.nan) for value in column.values])
    rest = np.flatnonzero(np.isnan(numbers) & ~missing).tolist()
    has_event = bool((numbers == 1).any())
    if not has_event:
        check_codes_beside_word(design, column, rest, whole=whole)
    meanings = _plain_meanings(event, column, rest, has_event=has_event, whole=whole)
    for index in rest:
        numbers[index] = meanings.get(truth(column.values[index]), np.nan)
    unknown = [index for index in rest if np.isnan(numbers[index])]
    if unknown and event is None and design.response.support == "time":
        raise column.unforeseen(
            unknown[0],
            "is not 0 (censored) or 1 (event).",
            "Name the event's code under [response], as "
            'event = "2" where 1 is censored and 2 is the event. List any other code that counts '
            "as censored, such as a competing event, under [data] non_event.",
        )
    if unknown and event is None:
        raise column.unforeseen(
            unknown[0],
            "is not plainly yes or no.",
            "Name the label that counts as 1 under [response], as "
            'event = "...", or list this one under [data] missing.',
        )
    if unknown and not whole:
        raise column.unforeseen(
            unknown[0],
            f"is not the event, {shown(event)}, nor listed under [data] non_event.",
            "Correct it, or give 'no' if the event did not happen.",
        )
    if unknown:
        # One other label is the non-event. Of two, one may be a slip or mean "unknown".
        may_infer = not (design.data.non_event or (numbers == 0).any())
        numbers[_sole_other_label(column, unknown, str(event), may_infer)] = 0.0
        note_non_event_code(column, unknown[0])
        if not has_event:
            column.origin.notes.append(
                f"No response is the event, {shown(event)}, so all count as 0 "
                f"({column.cite(unknown[0])}). Check the spelling of the event."
            )
    return numbers


def _plain_meanings(
    event: str | None, column: Column, rest: list[int], *, has_event: bool, whole: bool
) -> dict[bool | None, float]:
    """What yes and no, and their like, count as beside this event."""
    if mixes_letters([event, *(column.values[index] for index in rest)]):
        return {}
    side = True if event is None else truth(event)
    if side is not None:
        return {side: 1.0, not side: 0.0}
    if is_number(str(event)):
        return {False: 0.0}
    # Beside the label "dead", 1 is the event only in a column that is already 0 and 1.
    if not has_event and all(loose_key(column.values[index]) in ("0", "1") for index in rest):
        return {True: 1.0, False: 0.0}
    plain_no = all(key(column.values[index]) not in ("n", "f") for index in rest)
    return {False: 0.0} if plain_no and (has_event or not whole) else {}


def _sole_other_label(column: Column, unknown: list[int], event: str, may_infer: bool) -> list[int]:
    counts = column.counts()
    commonest = max(unknown, key=counts.__getitem__)
    label = loose_key(column.values[commonest])
    for index in unknown:
        if not may_infer or loose_key(column.values[index]) != label:
            other = f", and {shown(as_text(column.values[commonest]))} is the other label"
            raise column.unforeseen(
                index,
                f"is not the event, {shown(event)}{other if may_infer else ''}.",
                "Correct it or the event, or list it under [data] non_event or missing.",
            )
    return unknown
