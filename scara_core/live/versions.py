"""The versions of the code that decides a trial's assignments."""

import platform
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from importlib import metadata
from typing import TypeAlias

from scara_core.base.component import Component
from scara_core.base.tree import walk
from scara_core.registry.discovery import Registry
from scara_core.registry.hooks import category_of

Versions: TypeAlias = dict[str, dict[str, str]]
"""Provider and version, for "core" and for each component, such as "allocation floor".

A plugin file's version is the start of its SHA-256.
"""


def components_in(value: object) -> Iterator[str]:
    """The name of each component in a design, however deeply it is wrapped."""
    return (f"{category_of(type(part))} {part.kind}" for part in walk(value, Component))


def versions_of(names: Iterable[str], registry: Registry) -> Versions:
    """The versions in use now. A component that `registry` lacks is left out."""
    offered = {f"{entry.category} {entry.kind}": entry for entry in registry.components}
    return {"core": {"provider": "scara-core", "version": _version("scara-core")}} | {
        name: {"provider": offered[name].provider, "version": offered[name].version}
        for name in names
        if name in offered
    }


def changes(accepted: Versions, now: Versions) -> list[str]:
    """One line for each provider that is not as it was. Renaming a plugin file is no change."""
    lines = []
    for name, old in accepted.items():
        was, new = f"{old['provider']} {old['version']}", now.get(name)
        if new is None:
            lines.append(f"{was} is missing")
        elif _identity(new) != _identity(old):
            lines.append(f"{was} is now {new['provider']} {new['version']}")
    return list(dict.fromkeys(lines))


def environment() -> dict[str, str]:
    """Libraries that can move a last digit. They are recorded, and never stop enrolment."""
    libraries = ("numpy", "scipy", "numba", "statsmodels", "formulaic")
    return {"python": platform.python_version()} | {name: _version(name) for name in libraries}


def library_changes(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    """How two `environment`s differ; empty if they do not."""
    changed = [name for name in new if old.get(name, new[name]) != new[name]]
    return ", and ".join(f"{name} is {new[name]} and not {old[name]}" for name in changed)


def _identity(source: Mapping[str, str]) -> tuple[str, str]:
    provider = source["provider"]
    return "" if provider.endswith(".py") else provider, source["version"]


@cache
def _version(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "unknown"
