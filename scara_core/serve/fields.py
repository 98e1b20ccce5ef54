"""The boxes of a form, made from the design, and values as a site reads and types them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from scara_core.base.errors import InputError, shown
from scara_core.design.covariate import Covariate
from scara_core.design.design import Design, formula_of
from scara_core.tables.patients import covariate_names
from scara_core.tables.typed import event_text, response_text
from scara_core.tables.values import scores_of

NOT_KNOWN = " "
"""A choice that reads as missing, and that no level can be called."""
TYPE_NA = "Type NA if it is not known."


@attrs.frozen
class Field:
    column: str
    choices: Mapping[str, str] = attrs.field(factory=dict)
    """Labels by value. With none, a number is typed."""
    hint: str = ""
    required: bool = True
    digits_only: bool = False
    """A phone's number pad has no minus sign and no letters."""

    @property
    def name(self) -> str:
        return f"value.{self.column}"


def covariate_fields(design: Design, leave_out: str | None) -> list[Field]:
    later = formula_of(design).offset_only
    names = [name for name in covariate_names(design) if name != leave_out]
    return [_covariate(design, name, required=name not in later) for name in names]


def response_fields(design: Design) -> list[Field]:
    formula, support = formula_of(design), design.response.support
    if formula.event:
        hint = "The time from enrolment to the event, or to the last contact."
        time = Field(formula.response, hint=hint, digits_only=True)
        return [time, Field(formula.event, _event_choices(design))]
    if support == "binary":
        return [Field(formula.response, _event_choices(design))]
    labels = scores_of(design) if support == "ordinal" else ()
    return [Field(formula.response, {label: label for label in labels})]


def offset_fields(design: Design, values: Mapping[str, Any]) -> list[Field]:
    """They go with the response, and are needed then if the enrolment left them out."""
    later = formula_of(design).offset_only
    return [_covariate(design, name, required=values[name] is None) for name in later]


def read(fields: Sequence[Field], form: Mapping[str, str]) -> dict[str, str]:
    """What was entered, by column. An empty box is a slip, and never means "not known"."""
    found = {}
    for field in fields:
        text = form.get(field.name, "")
        if text.strip() or text in field.choices:
            found[field.column] = text
        elif field.required:
            raise InputError(f"{shown(field.column)} is empty. Give a value.")
    return found


def labelled(design: Design, values: Mapping[str, Any]) -> dict[str, Any]:
    """A patient's values, with the response and the event as they would be entered."""
    formula, found = formula_of(design), dict(values)
    if found.get(formula.response) is not None:
        found[formula.response] = response_text(design, found[formula.response])
    if formula.event and found.get(formula.event) is not None:
        found[formula.event] = event_text(design, float(found[formula.event]))
    return found


def as_typed(design: Design, values: Mapping[str, Any]) -> dict[str, str]:
    return {name: _text(design, value) for name, value in labelled(design, values).items()}


def _text(design: Design, value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}".replace(".", design.data.decimal or ".")
    return "" if value is None else str(value)


def _covariate(design: Design, name: str, *, required: bool) -> Field:
    declared = design.covariates.get(name, Covariate())
    may_be_unknown = declared.default is not None
    if declared.levels is not None:
        choices = {str(level): str(level) for level in declared.levels}
        return Field(name, choices | ({NOT_KNOWN: "(not known)"} if may_be_unknown else {}))
    low, high = declared.range or (-math.inf, math.inf)
    hints = [f"From {_text(design, low)} to {_text(design, high)}."] * bool(declared.range)
    hints += [TYPE_NA] * may_be_unknown + ["Optional."] * (not required)
    return Field(name, {}, " ".join(hints), required, low >= 0 and not may_be_unknown)


def _event_choices(design: Design) -> dict[str, str]:
    yes, no = (_text(design, event_text(design, value)) for value in (1.0, 0.0))
    if formula_of(design).event:  # Under a name such as CNSR, a bare yes could be either.
        return {yes: f"{yes} (event)", no: f"{no} (no event)"}
    return {"1": "1 (yes)", "0": "0 (no)"} if (yes, no) == ("1", "0") else {yes: yes, no: no}
