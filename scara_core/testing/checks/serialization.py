"""Checks that any component can be pickled, and written to a design file."""

import pickle
import tomllib
from pathlib import Path
from typing import Any

import attrs

from scara_core.base.component import Component, Settings
from scara_core.base.errors import InputError
from scara_core.base.tree import walk
from scara_core.design.serialization import Reader, to_plain
from scara_core.registry.discovery import Registered, Registry
from scara_core.registry.hooks import CATEGORIES, category_of
from scara_core.registry.pickling import dumps
from scara_core.testing.check import Check, Skip, Violation


def pickles(component: Component) -> None:
    """It reaches a worker process unchanged."""
    try:
        copy = pickle.loads(dumps(component))
        same = to_plain(copy, strict=False) == to_plain(component, strict=False)
    except Exception as error:
        raise Violation(
            f"Pickling raised {type(error).__name__}: {error}. Keep only data and functions in "
            "its fields and in what its methods refer to."
        ) from None
    if not same:
        raise Violation(f"It came back from pickling as {copy!r}.")


def design_file(component: Component) -> None:
    """It can be written to a design file and read back."""
    import tomli_w

    try:
        plain = to_plain(component)
    except InputError as error:
        raise Skip(f"It is for use from Python only: {error}") from None
    entries = (
        Registered(category=category, kind=cls.kind, component=cls, provider="", version="")
        for cls in (type(part) for part in walk(component, Settings) if isinstance(part, Component))
        if (category := category_of(cls))
    )
    reader = Reader(Registry(components=tuple(entries)), Path())
    base = CATEGORIES[category_of(type(component)) or ""][0]
    try:
        copy = reader.read(base, tomllib.loads(tomli_w.dumps(plain)), "")
    except InputError as error:
        raise Violation(f"What it writes cannot be read: {error}") from None
    changed = [
        field.alias
        for field in attrs.fields(type(component))
        if field.init and _written(copy, field.name) != _written(component, field.name)
    ]
    if changed:
        raise Violation(
            f"The field {changed[0]} comes back changed. A file cannot hold None, so a field "
            "that may be None must have it as its default, and a converter must accept its result."
        )


def _written(component: Component, field: str) -> Any:
    return to_plain(getattr(component, field), strict=False)


CHECKS = (Check(pickles), Check(design_file))
