"""What results depend on: settings, data files, code and package versions.

Workers and saved runs are held to the same, so that no result mixes two of any of them.
"""

import hashlib
import platform
import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from scara_core.base.component import PLUGIN_FILE, Component, Settings
from scara_core.base.errors import located, shown
from scara_core.base.tree import fields_of, walk
from scara_core.base.trial_files import refuse_reading
from scara_core.design.truth import Truth
from scara_core.registry.discovery import Registry
from scara_core.runs.digests import digest_of, is_own, source_digest

_DECISIVE = ("scara-core", "numpy", "scipy")
"""Another version of these can draw other patients or responses from the same seed."""
_RECORDED = ("numba", "statsmodels", "formulaic", "pandas")
_package_version = cache(metadata.version)


def decisive_versions(truths: Iterable[Truth]) -> dict[str, str]:
    """The versions that must match: scara, the sources of random numbers, and plugins in use."""
    used = {type(part) for truth in truths for part in _components(truth)}
    plugins = {
        e.provider: e.version for e in Registry.installed().components if e.component in used
    }
    return plugins | {name: _package_version(name) for name in _DECISIVE}


def all_versions(truths: Iterable[Truth]) -> dict[str, str]:
    """The versions that a result records. That of a plugin file is a digest of its text."""
    truths = list(truths)
    modules = {type(part).__module__ for truth in truths for part in _components(truth)}
    files = {
        Path(str(sys.modules[name].__file__)).name: name.removeprefix(PLUGIN_FILE)
        for name in modules
        if name.startswith(PLUGIN_FILE) and name in sys.modules
    }
    others = {name: _package_version(name) for name in _RECORDED}
    return decisive_versions(truths) | files | others | {"python": platform.python_version()}


def changed_version(recorded: Mapping[str, str], truths: Iterable[Truth]) -> str | None:
    """In words, a package that matters whose version is not the recorded one."""
    for name, version in decisive_versions(truths).items():
        if recorded.get(name, version) != version:
            return f"the run was made with {name} {recorded[name]}, and this is {name} {version}"
    return None


def imported_sources(truth: Truth) -> dict[str, str]:
    """A digest of each third-party module that a worker must import for these components."""
    import cloudpickle

    sent_whole = cloudpickle.list_registry_pickle_by_value()
    found = {}
    for part in _components(truth):
        for cls in type(part).__mro__:
            if cls.__module__ not in sent_whole and (source := source_digest(cls)):
                found[cls.__module__] = source
    return found


def identity(truth: Truth) -> dict[str, Any]:
    """The design and scenario as plain data, with digests for files' content and for code."""
    return {**_identify(truth.design), "scenario": _identify(truth.scenario)}


def first_difference(saved: Any, now: Any, place: str = "") -> str | None:
    """Where two identities differ, in words."""
    if saved == now:
        return None
    if isinstance(saved, list) and isinstance(now, list) and len(saved) == len(now):
        pairs = [(f"{place}[{i + 1}]", saved[i], now[i]) for i in range(len(now))]
    elif isinstance(saved, dict) and isinstance(now, dict):
        pairs = [
            (f"{place}.{key}".lstrip("."), saved.get(key), now.get(key)) for key in now | saved
        ]
    elif place.endswith((".<code>", ".<content>")):
        name, _, what = place.rpartition(".")
        return f"the {what.strip('<>')} of {name} has changed"
    else:
        was, value = ("not set" if item is None else shown(item) for item in (saved, now))
        return f"{place} was {was} and is now {value}"
    return next(filter(None, (first_difference(a, b, name) for name, a, b in pairs)), None)


def known_part(now: Any, saved: Any) -> Any:
    """`now` without the keys that `saved` lacks, such as fields that a later release added."""
    if isinstance(now, dict) and isinstance(saved, dict):
        return {key: known_part(item, saved[key]) for key, item in now.items() if key in saved}
    if isinstance(now, list) and isinstance(saved, list) and len(now) == len(saved):
        return list(map(known_part, now, saved))
    return now


def _components(truth: Truth) -> Iterator[Component]:
    return walk((truth.design, truth.scenario), Component)


def _identify(value: Any) -> Any:
    if isinstance(value, Settings):
        cls, table = type(value), {}
        if isinstance(value, Component):
            table["kind"] = vars(cls).get("kind") or cls.__qualname__
        table |= {
            key: _identify(item) for key, item in fields_of(value).items() if item is not None
        }
        return table if is_own(cls.__module__) else table | {"<code>": digest_of(cls)}
    if isinstance(value, Mapping):
        return {str(key): _identify(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_identify(item) for item in value]
    if isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)):
        return value
    if isinstance(value, Path) and value.is_file():
        with located(str(value)):
            refuse_reading(value, "a file for a component to read")
        with value.open("rb") as file:
            return {"<content>": hashlib.file_digest(file, "sha256").hexdigest()}
    return {"<code>" if callable(value) else "<content>": digest_of(value)}
