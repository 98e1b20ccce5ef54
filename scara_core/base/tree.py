"""Walking through a design, a scenario or a rule that holds others."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar, cast

import attrs

from scara_core.base.component import Settings

_Kind = TypeVar("_Kind")


def fields_of(settings: Settings) -> dict[str, Any]:
    """The values that built it, by their keys in a design file."""
    return {str(f.alias): getattr(settings, f.name) for f in attrs.fields(type(settings)) if f.init}


def walk(value: Any, kind: Callable[..., _Kind]) -> Iterator[_Kind]:
    """Each instance of the class `kind` in `value`, however deeply it is held, outer ones first."""
    if isinstance(value, cast(type, kind)):
        yield cast(_Kind, value)
    if isinstance(value, Settings):
        value = fields_of(value)
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from walk(item, kind)
