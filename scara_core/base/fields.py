"""Checking a field's value against its annotation, the same way for Python and for TOML."""

import contextlib
import enum
import math
import numbers
import os
import sys
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, NoReturn, TypeAlias

import attrs
import numpy as np

from scara_core.base.arrays import read_only
from scara_core.base.errors import InputError, shown, suggestion


@attrs.frozen(kw_only=True)
class Range:
    """Limits on a number, for use as `Annotated[float, Range(above=0, at_most=1)]`."""

    above: float = -math.inf
    at_least: float = -math.inf
    below: float = math.inf
    at_most: float = math.inf

    def __contains__(self, value: float) -> bool:
        return self.above < value < self.below and self.at_least <= value <= self.at_most

    def __str__(self) -> str:
        return " and ".join(
            f"{name.replace('_', ' ')} {limit:,.12g}"
            for name, limit in attrs.asdict(self).items()
            if math.isfinite(limit)
        )


Positive: TypeAlias = Annotated[float, Range(above=0)]
NonNegative: TypeAlias = Annotated[float, Range(at_least=0)]
Probability: TypeAlias = Annotated[float, Range(above=0, below=1)]
Count: TypeAlias = Annotated[int, Range(at_least=1)]

ADDED = {"added": True}
"""Metadata of a field that release 0.1.0 lacked. While it is None, no digest holds it."""

# Turns (class, value, place) into an instance; the TOML reader uses it for nested tables.
Builder: TypeAlias = Callable[[type, Any, str], Any]


class FrozenDict(dict[Any, Any]):
    """A mapping that cannot change, so that the component holding it can be hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("this mapping is frozen; make a changed copy with attrs.evolve")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse


class _WrongShapeError(InputError):
    """The value is of another type altogether, so another member of a union may fit."""


def field_types(cls: type) -> dict[str, Any]:
    """The annotation of each field that the constructor of `cls` takes."""
    return _field_types(cls)


def field_keys(cls: type) -> dict[str, str]:
    """The keyword of each of those fields."""
    return _field_keys(cls)


@cache
def _field_keys(cls: type) -> dict[str, str]:
    return {field.name: str(field.alias) for field in attrs.fields(cls)}


@cache
def _field_types(cls: type) -> dict[str, Any]:
    return {field.name: _resolved(cls, field) for field in attrs.fields(cls) if field.init}


def _resolved(cls: type, field: "attrs.Attribute[Any]") -> Any:
    """Field by field, so that one name that cannot be resolved leaves the others checked."""
    declarers = (
        base
        for base in cls.__mro__
        for own in vars(base).get("__attrs_attrs__", ())
        if own.name == field.name and not own.inherited
    )
    owner = next(declarers, cls)
    names = getattr(sys.modules.get(owner.__module__), "__dict__", {})
    holder = types.SimpleNamespace(__annotations__={"field": field.type or Any})
    try:
        return typing.get_type_hints(holder, names, include_extras=True)["field"]
    except NameError:  # A postponed annotation names something local, or for type checkers only.
        return Any


def coerce(value: Any, hint: Any, place: str, build: Builder | None = None) -> Any:
    """`value` in the immutable form that `hint` describes, or an error that names `place`."""
    hint = _without_alias(hint)
    origin, arguments = _parts(hint)
    if origin is Annotated:
        value = coerce(value, arguments[0], place, build)
        for limits in arguments[1:]:
            if isinstance(limits, Range) and value is not None and value not in limits:
                raise InputError(f"{place} must be {limits}, not {shown(value)}.")
        return value
    if origin in (typing.Union, types.UnionType):
        for member in arguments:
            try:
                return coerce(value, member, place, build)
            except _WrongShapeError:
                continue
    elif origin is Literal:
        for choice in arguments:
            if _fits(value, type(choice)) and value == choice:
                return choice
        if isinstance(value, str) and (words := [a for a in arguments if isinstance(a, str)]):
            raise InputError(f"{place} cannot be {shown(value)}. {suggestion(value, words)}")
    elif origin in (Sequence, tuple, list):
        if isinstance(value, list | tuple | range) or np.ndim(_if_array(value)) > 0:
            return _coerce_items(list(value), origin, arguments, place, build)
    elif origin in (Mapping, dict):
        if isinstance(value, Mapping):
            return FrozenDict(
                (
                    _inner(key, arguments[0], f"a key of {place}", build),
                    _inner(item, arguments[1], f"{place}.{key}", build),
                )
                for key, item in value.items()
            )
    elif origin is np.ndarray:
        if isinstance(value, np.ndarray):
            return read_only(value.copy())
        if isinstance(value, list | tuple):
            return _as_array(value, place)
    elif origin is not None or hint is Any or not isinstance(hint, type):
        return value
    elif issubclass(hint, enum.Enum):
        choices: Any = Literal[tuple(member.value for member in hint)]
        return value if isinstance(value, hint) else hint(coerce(value, choices, place))
    else:
        if build is not None:
            value = build(hint, value, place)
        if _fits(value, hint):
            return _plain(value, hint, place)
    raise _WrongShapeError(f"{place} must be {_describe(hint)}, not {shown(value)}.")


def _without_alias(hint: Any) -> Any:
    """What a `type` statement's name stands for. Recent NumPy defines NDArray by one."""
    while type(alias := typing.get_origin(hint) or hint).__name__ == "TypeAliasType":
        arguments = typing.get_args(hint)
        hint = alias.__value__[arguments] if arguments else alias.__value__
    return hint


def _parts(hint: Any) -> tuple[Any, tuple[Any, ...]]:
    """A hint's origin and arguments. A bare container holds anything."""
    origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
    if origin in (Sequence, tuple, list, Mapping, dict, np.ndarray):
        return origin, arguments or (Any, ... if origin is tuple else Any)
    return typing.get_origin(hint), arguments


def _as_array(value: Sequence[Any], place: str) -> Any:
    with contextlib.suppress(ValueError):  # Its rows differ in length.
        array = np.array(value)
        if array.dtype.kind in "biuf" and np.isfinite(array).all():
            return read_only(array)
    raise InputError(f"{place} must be finite numbers in rows of one length, not {shown(value)}.")


def _if_array(value: Any) -> Any:
    return value if hasattr(value, "__array__") else 0


def _inner(value: Any, hint: Any, place: str, build: Builder | None) -> Any:
    try:
        return coerce(value, hint, place, build)
    except _WrongShapeError as error:  # The container fitted, so this fault is final.
        raise InputError(str(error)) from None


def _coerce_items(
    items: list[Any], origin: Any, hints: tuple[Any, ...], place: str, build: Builder | None
) -> tuple[Any, ...]:
    if origin is not tuple or hints[-1] is Ellipsis:
        hints = hints[:1] * len(items)
    if len(hints) != len(items):
        raise InputError(f"{place} must hold {len(hints)} values, not {shown(items)}.")
    return tuple(
        _inner(item, hint, f"{place}[{number}]", build)
        for number, (item, hint) in enumerate(zip(items, hints, strict=True), start=1)
    )


def _fits(value: Any, hint: type) -> bool:
    if isinstance(value, bool | np.bool_):
        return hint in (bool, object)
    if hint is float:
        return isinstance(value, numbers.Real)
    if hint is int:
        return isinstance(value, numbers.Integral) or (
            isinstance(value, float) and value.is_integer()
        )
    return isinstance(value, str | os.PathLike if hint is Path else hint)


def _plain(value: Any, hint: type, place: str) -> Any:
    if hint is float and not abs(value if isinstance(value, int) else float(value)) < 1e308:
        raise InputError(f"{place} must be a finite number, not {shown(value)}.")
    return hint(value) if hint in (bool, int, float, str, Path) else value


_TYPE_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    Path: "a path",
}


def _describe(hint: Any) -> str:
    hint = _without_alias(hint)
    origin, arguments = _parts(hint)
    if origin is Annotated:
        return _describe(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return " or ".join(_describe(item) for item in arguments if item is not type(None))
    if origin is Literal:
        return "one of " + ", ".join(map(repr, arguments))
    if origin is not None:
        return "a table" if origin in (Mapping, dict) else "a list"
    return _TYPE_NAMES.get(hint) or f"a table (in Python, an instance of {hint.__name__})"
