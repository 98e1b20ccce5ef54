"""Single values that someone typed, read by the same rules as a table's cells."""

import math
import warnings
from collections.abc import Mapping

from scara_core.base.errors import InputError, Refusal, ScaraWarning, shown, suggestion
from scara_core.design.design import Design, formula_of
from scara_core.tables.event_codes import running_trial_warning
from scara_core.tables.labels import match_levels
from scara_core.tables.numbers import find_missing
from scara_core.tables.outcomes import EVENT_AT_ZERO, allows_event_at_zero
from scara_core.tables.patients import covariate_names
from scara_core.tables.table import Column
from scara_core.tables.text import as_text, key, tidy, truth
from scara_core.tables.values import scores_of, to_events, to_numeric_covariate, to_responses


class MissingCovariate(Refusal):
    """A covariate was left out, or was given as not known."""


def parse_covariate(design: Design, name: str, value: object) -> float | str:
    """A number within its declared range, or a level as the design spells it."""
    name = _covariate_called(design, name)
    column, declared = Column.typed(name, value, design.data), design.covariates.get(name)
    if declared is not None and declared.levels is not None:
        levels = list(map(str, declared.levels))
        if (code := int(match_levels(column, levels)[0])) >= 0:
            return levels[code]
    elif not math.isnan(number := float(to_numeric_covariate(column, declared)[0])):
        return number
    raise MissingCovariate(f"{column.cite(0)} is missing.", "Give a value.")


def parse_covariates(design: Design, values: Mapping[str, object]) -> dict[str, float | str | None]:
    """Every covariate of the design, in its order, and no other. An offset's own may be None."""
    parsed: dict[str, float | str | None] = {}
    later = formula_of(design).offset_only
    for given, value in values.items():
        name = _covariate_called(design, given)
        if name in parsed:
            raise InputError(f"the covariate {shown(name)} is given twice. Give it once.")
        waits = name in later and find_missing(Column.typed(name, value, design.data))[0]
        parsed[name] = None if waits else parse_covariate(design, name, value)
    for name in covariate_names(design):
        if name not in parsed and name not in later:
            raise MissingCovariate(
                f"the covariate {shown(name)} is missing.", "Give a value for it."
            )
    return {name: parsed.get(name) for name in covariate_names(design)}


def parse_response(design: Design, value: object) -> float:
    """A response, a time (censored or not), or the score of an ordinal level."""
    column = Column.typed(formula_of(design).response, value, design.data)
    response = float(to_responses(design, column, whole=False)[0])
    if math.isnan(response):
        raise column.fault(0, "is missing. Give the response once it is known.")
    return response


def parse_event(design: Design, value: object) -> bool:
    """Whether a code of the event's column marks the event, and not a censored time."""
    name = formula_of(design).event
    if name is None:
        raise InputError("the response is not a time to event, so it has no event. Leave it out.")
    column = Column.typed(name, value, design.data)
    if warning := running_trial_warning(design, column):
        warnings.warn(warning, ScaraWarning, stacklevel=2)
    if math.isnan(event := float(to_events(design, column, whole=False)[0])):
        raise column.fault(0, "is missing. Say whether the event happened.")
    return bool(event)


def check_event_time(design: Design, time: float) -> None:
    """Refuse an event at time 0, if the model cannot have one."""
    if time == 0 and not allows_event_at_zero(design):
        raise Column.typed(formula_of(design).response, 0, design.data).fault(0, EVENT_AT_ZERO)


def response_text(design: Design, response: float) -> str | float:
    """What to write for a response, a time or a score so that it reads back the same."""
    name, support = formula_of(design).response, design.response.support
    if support == "binary":
        return event_text(design, response)
    if math.isnan(response):
        return "NA" if key(name) in map(key, design.data.blank or ()) else response
    labels = {score: label for label, score in scores_of(design).items()}
    return labels[response] if support == "ordinal" else response


def event_text(design: Design, response: float) -> str | float:
    """What to write for an event (1), for none (0) or for NaN, so that it reads back the same."""
    event, data, formula = design.response.event, design.data, formula_of(design)
    if math.isnan(response):
        filled = key(formula.event or formula.response) in map(key, data.blank or ())
        return "NA" if filled or "" in (data.non_event or ()) else response
    if event is None:
        return response
    if response:
        return event
    if labels := [label for label in data.non_event or () if label != ""]:
        return str(labels[0])
    return "yes" if truth(event) is False else "no"


def parse_id(value: object) -> str:
    text = as_text(tidy(value))
    if not text or (text in ("<NA>", "NaT") and not isinstance(value, str)):  # pandas' gaps
        raise InputError("the id is blank. Give every patient an id.")
    return text


def _covariate_called(design: Design, given: str) -> str:
    names = covariate_names(design)
    alike = [given] if given in names else [name for name in names if key(name) == key(given)]
    if len(alike) != 1:
        raise InputError(f"the design has no covariate {shown(given)}. {suggestion(given, names)}")
    return alike[0]
