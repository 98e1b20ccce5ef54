"""The columns that come with a response: its time and event code, and those of an offset."""

from collections.abc import Mapping

import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.base.component import blame
from scara_core.base.errors import InputError, shown
from scara_core.design.design import Design, formula_of
from scara_core.fitting.parameters import starting_values
from scara_core.interfaces.family import as_likelihood
from scara_core.interfaces.likelihood import bare_sample
from scara_core.tables.calendar_dates import check_numbers_are_times
from scara_core.tables.event_codes import check_default_event, note_events_at_the_end
from scara_core.tables.missing_codes import note_time_codes
from scara_core.tables.table import Column, Table
from scara_core.tables.text import as_text
from scara_core.tables.values import to_events, to_responses


def outcome_columns(design: Design) -> list[str]:
    """The response's column, or those of the time and the event."""
    formula = formula_of(design)
    return [formula.response, *([formula.event] if formula.event else [])]


def to_outcomes(
    design: Design, columns: Mapping[str, Column], *, whole: bool
) -> tuple[Floats, Floats | None]:
    """Each row's response and follow-up. For a time to event, a censored response is NaN."""
    formula = formula_of(design)
    if formula.event is None:
        return to_responses(design, columns[formula.response], whole=whole), None
    for name, other in (formula.response, formula.event), (formula.event, formula.response):
        if name not in columns:
            raise InputError(
                f"the header has {shown(other)} but no column {shown(name)}. A time to event "
                "needs both the time and the event's code."
            )
    time, event = columns[formula.response], columns[formula.event]
    times = to_responses(design, time, whole=whole)
    check_default_event(design, event, whole=whole)
    events = to_events(design, event, whole=whole)
    for place in np.flatnonzero(np.isnan(events) & ~np.isnan(times)):
        raise InputError(
            f"{_cite(time, place)} has no code in {shown(event.name)}, so it could be an event or "
            "a censored time. Give the code. If an empty cell means no event, set [data] blank."
        )
    for place in np.flatnonzero(np.isnan(times) & ~np.isnan(events)):
        raise InputError(
            f"{_cite(event, place)} has no time in {shown(time.name)}. Give the time of the event "
            "or of the last contact, or leave both cells empty."
        )
    if (at_zero := (times == 0) & (events == 1)).any() and not allows_event_at_zero(design):
        raise InputError(f"{_cite(time, np.argmax(at_zero))} {EVENT_AT_ZERO}")
    note_events_at_the_end(design, event, times, events)
    if design.response.declared_range is None:
        check_numbers_are_times(time, times, events)
        note_time_codes(time, times, events)
    return np.where(events == 1, times, np.nan), times


EVENT_AT_ZERO = (
    "is the time of an event, and this model cannot have one at time 0. Give a small time above 0, "
    "such as half a day, or use kind = 'cox'."
)


def allows_event_at_zero(design: Design) -> bool:
    """Whether the model's likelihood is finite for an event at time 0."""
    model = as_likelihood(design.response)
    zero, parameters = np.zeros((1, 1)), list(starting_values(model.parameters)[:, None, None])
    with blame(model), np.errstate(all="ignore"):
        value = model.log_likelihood(bare_sample(zero, np.True_), zero, parameters)
    return bool(np.isfinite(value).all())


def known_offsets(
    design: Design, values: Mapping[str, Floats], table: Table, needed: Bools
) -> dict[str, Floats]:
    """The offset's own columns, which the `needed` rows must have.

    A patient with no response yet may have no exposure either: an offset such as log(0) is then
    taken as not known.
    """
    formula = formula_of(design)
    if formula.offset is None:
        return {}
    for name in formula.offset_only:
        for place in np.flatnonzero(needed & np.isnan(values[name])):
            lacks = "is missing" if name in table.columns else "is not a column of the table"
            raise InputError(
                f"row {table.rows[place]} has a response, but {shown(name)}, which the offset "
                f"needs, {lacks}. Give it, or leave the response empty until it is known."
            )
    with np.errstate(all="ignore"):
        usable = needed | np.isfinite(formula.offset.evaluate(values))
    return {name: np.where(usable, values[name], np.nan) for name in formula.offset_only}


def _cite(column: Column, place: np.intp) -> str:
    assert column.origin.rows is not None
    text = shown(as_text(column.values[column.codes[place]]))
    return f"row {column.origin.rows[place]}, column {shown(column.name)}: {text}"
