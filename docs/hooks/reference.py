"""Keeps the generated reference to what is public, and links the list of public names to it.

A class's member is public if the manual names it, so mkdocstrings is given only those members.
"""

import importlib
import inspect
import pkgutil
import re
from functools import cache
from pathlib import Path

import attrs

from scara_core.base.component import Settings

DOCS = Path(__file__).parents[1]
ENTRY = re.compile(r"^::: (scara_core\S+)$", re.MULTILINE)
MODULES = ("scara_core", "scara_core.testing", "scara_core.report")
PUBLIC = {name: f"{m}.{name}" for m in MODULES for name in importlib.import_module(m).__all__}
NAMESAKES = {"Metric.of", "Sample.of"}
"""Private, although the manual names a member of another class that is called the same."""


def on_page_markdown(markdown, page, config, files):
    if page.file.src_uri == "api.md":
        return re.sub(r"`(\w+)`", _link, markdown)
    return ENTRY.sub(_with_members, markdown)


def _link(match):
    return f"[{match[0]}][{PUBLIC[match[1]]}]" if match[1] in PUBLIC else match[0]


def _with_members(match):
    cls = pkgutil.resolve_name(match[1])
    if not inspect.isclass(cls):
        return match[0]
    own = [c for c in cls.__mro__ if c.__module__.startswith("scara_core")]
    names = dict.fromkeys(name for c in own for name in (*inspect.get_annotations(c), *vars(c)))
    # What a public base class gives is listed there.
    bases = [base for base in own[1:] if base.__name__ in PUBLIC]
    members = [
        name
        for name in names
        if _is_public(cls, name) and not any(hasattr(base, name) for base in bases)
    ]
    options = f"members: {members}\n      inherited_members: {members}"
    return f"{match[0]}\n    options:\n      {options}"


def _is_public(cls, name):
    if issubclass(cls, Settings) and name in attrs.fields_dict(cls):  # A key of a design file.
        return not name.startswith("_")
    if name.startswith("validate_"):  # These are for plugins to override.
        return inspect.isabstract(cls) and name in _named_in_manual()
    return name in _named_in_manual() and f"{cls.__name__}.{name}" not in NAMESAKES


@cache
def _named_in_manual():
    pages = [
        page for page in DOCS.glob("*.md") if page.stem not in ("architecture", "contributing")
    ]
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    return set(re.findall(r"[`.]([A-Za-z]\w*)", text))
