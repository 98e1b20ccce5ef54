"""What a site reports of a patient: a response, or follow-up, with an offset's own columns."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from scara_core.base.errors import InputError, Mend, Refusal, shown
from scara_core.design.design import Design, formula_of
from scara_core.live.records import Patient
from scara_core.tables import typed
from scara_core.tables.text import key


class Outcome(NamedTuple):
    value: float
    """The response, or the time followed."""
    censored: bool
    offsets: dict[str, Any]


def parse(design: Design, given: Any) -> Outcome:
    """From a response, a (time, event) pair, or values by column."""
    formula = formula_of(design)
    needed = [formula.response, *([formula.event] if formula.event else [])]
    given = given.to_dict() if hasattr(given, "to_dict") else given
    if not isinstance(given, Mapping):
        parts = given if formula.event and isinstance(given, tuple | list) else [given]
        if len(parts) > len(needed):
            raise InputError(f"{shown(given)} has {len(parts)} values. Give a time and an event.")
        given = dict(zip(needed, parts, strict=False))
    values = by_column(given, [*needed, *formula.offset_only])
    for name in values:
        if name not in (*needed, *formula.offset_only):
            raise InputError(
                f"{shown(name)} is not part of the response. "
                f"Give {' and '.join(map(shown, [*needed, *formula.offset_only]))}."
            )
    for name in needed:
        if name not in values:
            example = f"{needed[0]}=6 {needed[1]}=0" if formula.event else f"{name}=1"
            raise InputError(f"{shown(name)} is missing. Write it like {example}.")
    value = typed.parse_response(design, values[formula.response])
    censored = formula.event is not None and not typed.parse_event(design, values[formula.event])
    if formula.event and not censored:
        typed.check_event_time(design, value)
    later = [name for name in formula.offset_only if name in values]
    return Outcome(value, censored, {n: typed.parse_covariate(design, n, values[n]) for n in later})


def by_column(values: Mapping[Any, Any], columns: Collection[str]) -> dict[str, Any]:
    """The values, with names that differ from a column's only in case or spacing mended."""
    found: dict[str, Any] = {}
    for given, value in values.items():
        alike = (name for name in columns if key(name) == key(given))
        name = given if given in columns else next(alike, given)
        if name in found:
            raise InputError(f"{shown(name)} is given twice. Give it once.")
        found[name] = value
    return found


def require_offset(design: Design, values: Mapping[str, Any]) -> None:
    for name in formula_of(design).offset_only:
        if values[name] is None:
            raise InputError(
                f"a response needs {shown(name)} for its offset, and that is not known. "
                f"Give it with the response, as in {name}=1.5."
            )


def is_new(design: Design, patient: Patient, outcome: Outcome) -> bool:
    """False if the log has this very outcome, and an error if it must not take it."""
    who = f"patient {shown(patient.id)}"
    mend = Mend(
        "Check the id, or change it with `scara trial correct`.",
        for_sites="Check the id, or change it with a correction.",
    )
    for name, value in outcome.offsets.items() if patient.reported is not None else ():
        if value != (old := patient.covariates[name]):
            raise Refusal(f"{who} has {name} = {old:.15g} already, not {value:.15g}.", mend)
    if (patient.follow_up if outcome.censored else patient.response) == outcome.value:
        return False
    if patient.response is not None:
        if formula_of(design).event:
            raise Refusal(
                f"{who} had the event at {patient.response:.15g}, which ended the follow-up.", mend
            )
        old, new = (_shown_response(design, y) for y in (patient.response, outcome.value))
        raise Refusal(f"{who} has the response {old} already, not {new}.", mend)
    if patient.follow_up is not None and outcome.value < patient.follow_up:
        raise Refusal(
            f"{who} was free of the event at {patient.follow_up:.15g}, "
            f"and {outcome.value:.15g} is earlier.",
            mend,
        )
    if patient.withdrawn:
        advice = "If the response may be used all the same, add it with {}, which asks why."
        raise Refusal(
            f"{who} has withdrawn.",
            Mend(advice.format("`scara trial correct`"), for_sites=advice.format("a correction")),
        )
    return True


def _shown_response(design: Design, response: float) -> str:
    is_label = design.response.support == "ordinal"
    return shown(typed.response_text(design, response)) if is_label else f"{response:.15g}"


def corrected(design: Design, old: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A correction's values as the log keeps them. `old` holds all of the patient's."""
    formula, new = formula_of(design), dict[str, Any]()
    for name, value in by_column(values, old).items():
        if name in (design.data.arm, design.data.id or "id"):
            raise InputError(
                f"{shown(name)} cannot be corrected: an assignment stands as it was made. "
                f"Give one of {', '.join(map(shown, old))}."
            )
        removable = name in (formula.response, formula.event, *formula.offset_only)
        if removable and (value is None or key(value) == "na"):
            new[name] = None
        elif name == formula.response:
            new[name] = typed.parse_response(design, value)
        elif name == formula.event:
            new[name] = typed.parse_event(design, value)
        else:
            new[name] = typed.parse_covariate(design, name, value)
    if not new:
        raise InputError(
            f"there is nothing to correct. Give a value, such as {formula.response}=1."
        )
    if formula.event and new.get(formula.response, 0) is None:
        new.setdefault(formula.event, None)
    now = {**old, **new}
    if formula.event and (now[formula.response] is None) != (now[formula.event] is None):
        raise InputError(
            f"{shown(formula.response)} and {shown(formula.event)} are known together or not at "
            f"all. Give both, or take both back with {formula.response}=NA."
        )
    if formula.event and now[formula.event]:
        typed.check_event_time(design, now[formula.response])
    if now[formula.response] is not None:
        require_offset(design, now)
    return new
