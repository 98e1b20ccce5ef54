"""Single values that someone typed, read by the same rules as a table's cells."""

import math
from collections.abc import Mapping

from scara_core.base.errors import InputError, shown, suggestion
from scara_core.design.design import Design, formula_of
from scara_core.tables.labels import match_levels
from scara_core.tables.patients import covariate_names
from scara_core.tables.table import Column
from scara_core.tables.text import as_text, key, tidy, truth
from scara_core.tables.values import to_numeric_covariate, to_responses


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
    raise column.fault(0, "is missing. Give a value.")


def parse_covariates(design: Design, values: Mapping[str, object]) -> dict[str, float | str]:
    """Every covariate of the design, in its order, and no other."""
    parsed: dict[str, float | str] = {}
    for given, value in values.items():
        name = _covariate_called(design, given)
        if name in parsed:
            raise InputError(f"the covariate {shown(name)} is given twice. Give it once.")
        parsed[name] = parse_covariate(design, name, value)
    for name in covariate_names(design):
        if name not in parsed:
            raise InputError(f"the covariate {shown(name)} is missing. Give a value for it.")
    return {name: parsed[name] for name in covariate_names(design)}


def parse_response(design: Design, value: object) -> float:
    column = Column.typed(formula_of(design).response, value, design.data)
    response = float(to_responses(design, column, whole=False)[0])
    if math.isnan(response):
        raise column.fault(0, "is missing. Give the response once it is known.")
    return response


def response_text(design: Design, response: float) -> str | float:
    """What to write for a response so that it reads back the same."""
    event, data = design.response.event, design.data
    if math.isnan(response):
        filled = key(formula_of(design).response) in map(key, data.blank or ())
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
