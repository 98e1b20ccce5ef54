"""Telling whether code, or an object with no file form, is the same as in an earlier process."""

import contextlib
import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from scara_core.base.component import PLUGIN_FILE, Settings
from scara_core.base.errors import InputError, shown
from scara_core.base.fields import ADDED
from scara_core.runs.released_names import stable_module

_OWN = ("scara_core", "scara_plugins")


def is_own(module: str) -> bool:
    return module.partition(".")[0] in _OWN


def source_digest(cls: type) -> str | None:
    """Of the file that a third party's component is imported from, if there is one."""
    module = sys.modules.get(cls.__module__)
    importable = cls.__module__ != "__main__" and "<locals>" not in cls.__qualname__
    if issubclass(cls, Settings) and importable and not is_own(cls.__module__):
        with contextlib.suppress(AttributeError, OSError, TypeError):
            source = Path(module.__spec__.origin).read_bytes()  # type: ignore[union-attr,arg-type]
            return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()
    return None


def digest_of(value: Any) -> str:
    digest = hashlib.sha256()
    try:
        for piece in _pieces(value, {}):
            digest.update(piece if isinstance(piece, bytes) else f"{piece!r}\n".encode())
    except RecursionError:
        raise InputError(
            f"{shown(value)} is nested too deeply to tell later whether it has changed. "
            "Simplify it, or do not save the run."
        ) from None
    return digest.hexdigest()


def _pieces(value: Any, seen: dict[int, Any]) -> Iterator[Any]:
    """What determines how `value` behaves, in a form that is the same in every process."""
    if value is None or isinstance(value, str | bytes | int | float | complex):
        yield value
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield from (str(value.dtype), value.shape, value.tobytes())
    elif isinstance(value, set | frozenset):
        yield sorted(map(digest_of, value))
    elif isinstance(value, np.random.RandomState | np.random.Generator):
        yield "generator"  # SciPy's distributions hold one, seeded anew in each process.
    elif isinstance(value, types.ModuleType):
        yield value.__name__
    elif id(value) not in seen or isinstance(value, tuple):
        seen[id(value)] = value  # Held, so that its id is not used again.
        parts = _parts(value)
        yield type(value).__qualname__, len(parts)
        for part in parts:
            yield from _pieces(part, seen)
    else:
        yield "again", list(seen).index(id(value))


def _parts(value: Any) -> list[Any]:
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if (pandas := sys.modules.get("pandas")) and isinstance(value, pandas.DataFrame):
        return [list(map(str, value)), pandas.util.hash_pandas_object(value).to_numpy()]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, type | types.FunctionType):
        return _definition(value)
    for wrapped in ("__func__", "py_func", "__wrapped__"):  # Methods, compiled or cached functions.
        if callable(value) and hasattr(value, wrapped):
            return [getattr(value, wrapped), getattr(value, "__self__", None)]
    try:
        state = value.__reduce_ex__(4)
    except Exception:  # A lock or an open file, say, which holds no setting.
        return []
    if isinstance(value, Settings) and len(state) > 2 and isinstance(state[2], dict):
        added = {field.name for field in attrs.fields(type(value)) if field.metadata == ADDED}
        fields = {k: v for k, v in state[2].items() if v is not None or k not in added}
        state = (*state[:2], fields, *state[3:])
    return [list(part) if isinstance(part, Iterator) else part for part in state]


def _definition(value: type | types.FunctionType) -> list[Any]:
    """A class or function: by its source if a file holds that, else by its compiled code."""
    module = stable_module(str(value.__module__), value.__qualname__)
    if isinstance(value, type):
        if source := source_digest(value):
            return [value.__qualname__, source, value.__bases__]
        if module.startswith(PLUGIN_FILE) or _is_library(module):
            return [module, value.__qualname__]
        members = {k: v for k, v in vars(value).items() if k == "__call__" or not _is_implied(k)}
        return [value.__qualname__, value.__bases__, members]
    cells = []
    for cell in value.__closure__ or ():
        with contextlib.suppress(ValueError):  # The cell is empty.
            cells.append(cell.cell_contents)
    bound = [cells, value.__defaults__, value.__kwdefaults__]
    if _is_library(module):
        return [module, value.__qualname__, *(bound if "<" in value.__qualname__ else ())]
    names = sorted(set(_names(value.__code__)) & set(value.__globals__))
    return [value.__code__, *bound, {name: value.__globals__[name] for name in names}]


def _is_implied(member: str) -> bool:
    return member.startswith(("__", "_abc_"))


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _is_library(module: str) -> bool:
    if is_own(module) or module.partition(".")[0] in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    installed = (sysconfig.get_path("purelib"), sysconfig.get_path("platlib"))
    return module != "__main__" and (file.startswith(installed) or "site-packages" in file)
