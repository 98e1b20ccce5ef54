"""Changing fields of a design or scenario by name, such as `stopping.rules[1].delta`."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import attrs
import numpy as np

from scara_core.base.component import Component, Settings
from scara_core.base.errors import InputError, shown, suggestion
from scara_core.base.fields import field_types
from scara_core.design.serialization import Reader, to_plain
from scara_core.registry.discovery import Registry
from scara_core.registry.hooks import category_of

SCENARIO = "scenario."
"""The start of a field of the scenario; all others are the design's."""

_S = TypeVar("_S", bound=Settings)
_STEP = re.compile(r"\[(\d{1,9})\]|([^.\[]+)")


def with_values(settings: _S, values: Mapping[str, Any], registry: Registry | None = None) -> _S:
    """A copy with these fields set all at once, since some are valid only together."""
    if not values:
        return settings
    changes = {field.removeprefix(SCENARIO): value for field, value in values.items()}
    if "" in changes:
        raise _not_a_field("")
    place = "scenario" if any(field.startswith(SCENARIO) for field in values) else ""
    reader = Reader(registry or Registry.installed(), Path())
    changed: _S = _changed(settings, changes, place, reader)
    return changed


def value_at(settings: Settings, field: str) -> Any:
    """The value of a field; None if it is not set."""
    value: Any = settings
    rest, place = field.removeprefix(SCENARIO), "scenario" * field.startswith(SCENARIO)
    while rest and value is not None:
        key, rest = _first_step(value, rest, place)
        members = _members(value)
        if isinstance(value, Settings) and key not in members:
            raise _unknown(key, members, place, value)
        value, place = members.get(key), _below(place, key)
    return value


def as_data(value: Any) -> Any:
    """A value as a table of results holds it."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    return "none" if value is None else to_plain(value, strict=False)


def as_text(value: Any) -> str:
    """A value as it stands in the name of a varied design."""
    value = as_data(value)
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}={as_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_text, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _changed(node: Any, changes: Mapping[str, Any], place: str, reader: Reader) -> Any:
    if "" in changes:
        if len(changes) > 1:
            raise InputError(f"{place} is varied both as a whole and in part. Choose one.")
        return changes[""]
    by_member: dict[str | int, dict[str, Any]] = {}
    for field, value in changes.items():
        key, rest = _first_step(node, field, place)
        by_member.setdefault(key, {})[rest] = value
    members = _members(node)
    new: dict[Any, Any] = {
        key: _changed(members.get(key), inner, _below(place, key), reader)
        for key, inner in by_member.items()
    }
    if isinstance(node, Settings):
        return _rebuilt(node, new, place, reader)
    return list((members | new).values()) if isinstance(node, tuple) else members | new


def _rebuilt(node: Settings, new: dict[str, Any], place: str, reader: Reader) -> Settings:
    cls, kept = type(node), _members(node)
    if isinstance(node, Component) and "kind" in new:
        cls = reader.registry.find(str(category_of(cls)), new.pop("kind"))
    fields = {str(field.alias): field for field in attrs.fields(cls) if field.init}
    for key, value in new.items():
        if key not in fields:
            raise _unknown(key, fields, place, node)
        if not fields[key].converter:
            new[key] = reader.read(field_types(cls)[fields[key].name], value, _below(place, key))
    # Another kind keeps those fields of the old one that it has too.
    arguments = {key: value for key, value in kept.items() if key in fields} | new
    at = f"[{place}] " if place else ""
    for key, field in fields.items():
        if key not in arguments and field.default is attrs.NOTHING:
            raise InputError(f"{at}{key} is missing. Set it too.")
    try:
        return cls(**arguments)
    except (ValueError, TypeError) as error:
        raise InputError(f"{at}{error.args[0] if error.args else repr(error)}") from None


def _members(node: Any) -> dict[Any, Any]:
    if isinstance(node, Settings):
        return {f.alias: getattr(node, f.name) for f in attrs.fields(type(node)) if f.init}
    if isinstance(node, tuple):
        return dict(enumerate(node, start=1))
    return dict(node) if isinstance(node, Mapping) else {}


def _first_step(node: Any, field: str, place: str) -> tuple[str | int, str]:
    """The member of `node` that `field` starts with, and the rest of it."""
    if isinstance(node, Mapping):  # The names of arms and terms can hold dots and brackets.
        for key in sorted(map(str, node), key=len, reverse=True):
            if field == key or field.startswith((f"{key}.", f"{key}[")):
                return key, field.removeprefix(key).removeprefix(".")
    step = _STEP.match(field)
    if not step:
        raise _not_a_field(field)
    rest = field[step.end() :].removeprefix(".")
    if isinstance(node, tuple):
        if not (step[1] and 1 <= int(step[1]) <= len(node)):
            raise InputError(
                f"{place} is a list of {len(node)}, which has no {shown(step[0])}. "
                f"Count from {place}[1]."
            )
        return int(step[1]), rest
    if step[1]:
        raise InputError(f"{place or 'the design'} is not a list, so it has no {step[0]}.")
    return step[2], rest


def _below(place: str, key: str | int) -> str:
    return f"{place}[{key}]" if isinstance(key, int) else f"{place}.{key}".lstrip(".")


def _not_a_field(field: str) -> InputError:
    return InputError(f"{shown(field)} does not name a field. Write, say, allocation.eta.")


def _unknown(key: str | int, known: Mapping[str, Any], place: str, node: Settings) -> InputError:
    deeper = " or ".join(_places_of(key, node, place))
    choices = [*known] if place else [*known, "scenario"]
    mend = f"Did you mean {deeper}?" if deeper else suggestion(key, choices)
    return InputError(f"{place or 'the design'} has no field {shown(key)}. {mend}")


def _places_of(key: str | int, node: Any, place: str) -> Iterator[str]:
    """The full names of the fields called `key` further inside `node`."""
    for name, member in _members(node).items():
        if isinstance(member, Settings) and key in _members(member):
            yield _below(_below(place, name), key)
        yield from _places_of(key, member, _below(place, name))
