"""Replaces a line `::: fields MODULE.CLASS` by a table of the class's fields and docstrings."""

import json
import pkgutil
import re
import typing
from functools import cache
from pathlib import Path

import attrs
import griffe
from mkdocs.exceptions import PluginError

from scara_core.design.serialization import to_plain

ROOT = Path(__file__).parents[2]
MARK = re.compile(r"^::: fields (\S+)$", re.MULTILINE)


def on_page_markdown(markdown, page, config, files):
    return MARK.sub(lambda match: table(pkgutil.resolve_name(match[1])), markdown)


def table(cls):
    types = typing.get_type_hints(cls)
    fields = [field for field in attrs.fields(cls) if field.init]
    required = [field for field in fields if field.default is attrs.NOTHING]
    optional = sorted((f for f in fields if f not in required), key=lambda f: f.inherited)
    lines = ["| key | default | meaning |", "|---|---|---|"]
    for field in required + optional:
        meaning, _, default = _docstring(cls, field.name).partition("Default: ")
        if len(choices := _choices(types[field.name])) > 1:
            meaning += f" Choices: {', '.join(map(_literal, choices))}."
        cells = (f"`{field.alias}`", default.removesuffix(".") or _default(field), meaning)
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines)


def _docstring(cls, name):
    for base in filter(attrs.has, cls.__mro__):
        source = _package(base.__module__.partition(".")[0])
        own = source[f"{base.__module__.partition('.')[2]}.{base.__name__}"].members
        if name in own and own[name].docstring:
            return " ".join(own[name].docstring.value.split())
    raise PluginError(f"The field {name} of {cls.__name__} needs a docstring.")


@cache
def _package(name):
    return griffe.load(name, search_paths=[ROOT, ROOT / "plugins"])


def _choices(annotation):
    inner = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Literal:
        return list(inner)
    return [choice for each in inner for choice in _choices(each)]


def _default(field):
    value = field.default
    if value is attrs.NOTHING:
        return "required"
    if isinstance(value, attrs.Factory):
        value = value.factory()
    return "none" if value in (None, (), {}) else _literal(value)


def _literal(value):
    return f"`{json.dumps(to_plain(value))}`"
