"""Designs and scenarios as plain tables of numbers, text and lists, and back."""

import contextlib
import enum
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import attrs
import numpy as np

from scara_core.base.component import Component, Settings, blame, label
from scara_core.base.errors import InputError, shown, suggestion
from scara_core.base.fields import coerce, field_types
from scara_core.registry.discovery import Registry
from scara_core.registry.hooks import category_of

_S = TypeVar("_S", bound=Settings)


@attrs.frozen
class Reader:
    """Builds settings from plain tables. It makes only registered or annotated classes."""

    registry: Registry
    folder: Path
    """Relative paths start here."""

    def read(self, cls: type[_S], table: Any, place: str) -> _S:
        result: _S = coerce(table, cls, place, self._build)
        return result

    def _build(self, cls: type, value: Any, place: str) -> Any:
        if cls is Path and isinstance(value, str):
            return self.folder / value
        if not (issubclass(cls, Settings) and isinstance(value, Mapping)):
            return value
        at = f"[{place}] " if place else ""
        table = dict(value)
        if category := category_of(cls):
            cls = self._component(category, table.pop("kind", None), at)
        hints = field_types(cls)
        fields = {field.alias: field for field in attrs.fields(cls) if field.init}
        for key in table:
            if key not in fields and isinstance(vars(cls).get(key), int | float | str | tuple):
                raise InputError(
                    f"{at}{key} is a constant of {cls.__qualname__}, not a field. To set it here, "
                    f"annotate it in the class: `{key}: {type(vars(cls)[key]).__name__} = ...`."
                )
            if key not in fields:
                raise InputError(f"{at}unknown key {shown(key)}. {suggestion(key, fields)}")
        for key, field in fields.items():
            if key not in table and field.default is attrs.NOTHING:
                raise InputError(f"{at}{key} is missing. Add it.")
        arguments = {
            key: item
            if fields[key].converter
            else coerce(item, hints[fields[key].name], f"{place}.{key}".lstrip("."), self._build)
            for key, item in table.items()
        }
        with blame(cls) if issubclass(cls, Component) else contextlib.nullcontext():
            try:
                return cls(**arguments)
            except (ValueError, TypeError) as error:  # What attrs' own validators raise, too.
                raise InputError(f"{at}{error.args[0] if error.args else repr(error)}") from None

    def _component(self, category: str, kind: Any, at: str) -> type[Component]:
        if not isinstance(kind, str):
            known = sorted({e.kind for e in self.registry.components if e.category == category})
            problem = "is missing" if kind is None else f"cannot be {shown(kind)}"
            raise InputError(f"{at}kind {problem}. {suggestion(kind, known)}")
        try:
            return self.registry.find(category, kind)
        except InputError as error:
            raise InputError(f"{at}{error}") from None


def to_plain(value: Any, *, strict: bool = True) -> Any:
    """`value` as tables, lists, numbers and text. Every field is written, unless it is None.

    What has no such form is an error if `strict`, and is otherwise described by its name.
    """
    if isinstance(value, Settings):
        table = {"kind": _kind(value, strict)} if isinstance(value, Component) else {}
        for field in attrs.fields(type(value)):
            if field.init and (item := getattr(value, field.name)) is not None:
                table[field.alias] = to_plain(item, strict=strict)
        return table
    if isinstance(value, Mapping):
        return {str(key): to_plain(item, strict=strict) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [to_plain(item, strict=strict) for item in value]
    if isinstance(value, enum.Enum):
        return to_plain(value.value, strict=strict)
    if isinstance(value, np.ndarray | np.generic):
        return to_plain(value.tolist(), strict=strict)
    if isinstance(value, Path):
        return str(value.absolute())
    if isinstance(value, str | int | float):
        return value
    name = getattr(value, "__qualname__", type(value).__qualname__)
    if strict:
        raise InputError(f"{name} cannot be written to a design file, which holds only data.")
    return f"<{name}>"


def _kind(component: Component, strict: bool) -> str:
    if vars(type(component)).get("kind"):
        return component.kind
    if strict:
        raise InputError(
            f'{label(component)} cannot be written to a design file. Give it a kind = "...".'
        )
    return f"<{type(component).__qualname__}>"
