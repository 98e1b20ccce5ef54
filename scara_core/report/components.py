"""Any component in words: its own wording, or else its docstring and those of its fields."""

import ast
import inspect
import itertools
import json
import textwrap
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import attrs

from scara_core.base.component import Component, blame, label
from scara_core.base.errors import PluginError
from scara_core.design.serialization import to_plain
from scara_core.interfaces.layout import Layout
from scara_core.report.document import Description, Wording
from scara_core.report.formulas import typeset


def describe(component: Component, layout: Layout, *, omit: Collection[str] = ()) -> Description:
    """Fields that are unset, switched off or in `omit` are left out."""
    cls = type(component)
    # An inherited docstring would describe another rule.
    paragraphs = _paragraphs(vars(cls).get("__doc__")) or ["Its author gives no description."]
    meanings = {k: v for base in reversed(cls.__mro__) for k, v in _field_docs(base).items()}
    fields, parts = [], []
    for field in attrs.fields(cls):
        value = getattr(component, field.name, None)
        if not field.init or value is None or field.name in omit:
            continue
        items = value if isinstance(value, tuple) else (value,)
        if items and all(isinstance(item, Component) for item in items):
            parts += [(field.alias, describe(item, layout, omit=omit)) for item in items]
        elif not _switched_off(value, field.default):
            own = _paragraphs(value.__doc__) if inspect.isfunction(value) else []
            meaning = " ".join(own) or meanings.get(field.name, "")
            plain = value.name if isinstance(value, Path) else to_plain(value, strict=False)
            fields.append((field.alias, value_text(plain), meaning))
    name = vars(cls).get("kind") or cls.__name__
    return Description(name, paragraphs, fields, parts, _wording(component, layout))


def _wording(component: Component, layout: Layout) -> Wording | None:
    if "wording_for_protocol" not in vars(type(component)):
        return None
    with blame(component):
        given: object = component.wording_for_protocol(layout)
    match given:
        case None:
            return None
        case (str(text), str(tex)):
            return Wording(text, typeset(tex))
    raise PluginError(
        f"{label(component)} must return two strings from wording_for_protocol: its sentences, "
        'and its TeX or "".'
    )


def _switched_off(value: object, default: object) -> bool:
    """An empty table, or an option left at a default of false or none at all."""
    if isinstance(value, int):
        return value == default == 0
    return isinstance(value, Mapping) and not value


def _paragraphs(docstring: str | None) -> list[str]:
    blocks = inspect.cleandoc(docstring or "").split("\n\n")
    return [" ".join(block.split()) for block in blocks if block.strip()]


@cache
def _field_docs(cls: type) -> dict[str, str]:
    """Python keeps no attribute docstrings, so they are read from the source, if there is any."""
    if not attrs.has(cls):
        return {}
    try:
        (node,) = ast.parse(textwrap.dedent(inspect.getsource(cls))).body
    except (OSError, TypeError, SyntaxError, ValueError):
        return {}
    found = {}
    for pair in itertools.pairwise(getattr(node, "body", [])):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(str(text))):
                found[name] = " ".join(_paragraphs(text))
    return found


def value_text(value: Any) -> str:
    """A value much as a design file has it."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {value_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(value_text, value)) + "]"
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
