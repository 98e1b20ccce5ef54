"""Loading plugins so that one that fails cannot take the others with it."""

import contextlib
import hashlib
import inspect
import sys
import types
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any

import attrs
import pluggy

from scara_core.base.component import (
    PLUGIN_FILE,
    Component,
    label,
    require_well_declared,
    where,
)
from scara_core.base.errors import InputError, PluginError, ScaraWarning, shown, suggestion
from scara_core.base.trial_files import is_trial_file
from scara_core.registry import hooks


@attrs.frozen(kw_only=True)
class Registered:
    """A component's class, and where it came from."""

    category: str
    kind: str
    component: type[Component]
    provider: str
    version: str
    _yields: bool = attrs.field(default=False, repr=False)
    """Whether another provider of this kind takes its place."""


@attrs.frozen(kw_only=True)
class LoadFailure:
    """A plugin that could not be loaded."""

    plugin: str
    provider: str
    version: str
    error: str


@attrs.frozen(kw_only=True)
class Registry:
    """The components that design files can name. It never changes; `with_file` makes a new one."""

    components: tuple[Registered, ...] = ()
    failures: tuple[LoadFailure, ...] = ()
    replaced: tuple[Registered, ...] = ()
    """Components that gave up their kind to another provider's, which may have had it first."""

    @staticmethod
    def installed() -> "Registry":
        """Everything in the entry-point group `scara`. Warns once about each plugin that fails."""
        return _installed()

    def with_file(self, path: str | PathLike[str]) -> "Registry":
        """This registry, plus the components of a plain Python file, which is run.

        A file without hooks offers every component class that it defines with a `kind`.
        """
        path = Path(path)
        if is_trial_file(path):
            raise InputError(f"{path} is a trial's file, not a plugin file. Check the path.")
        try:
            source = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read the plugin file {path}: {error.strerror}.") from None
        version = hashlib.sha256(source).hexdigest()[:12]
        module = PLUGIN_FILE + version
        run = partial(_run_file, path, source, module)
        loaded = _load(path.name, path.name, version, module, run)
        if loaded.failures:
            raise PluginError(f"the plugin file {path} failed to load: {loaded.failures[0].error}.")
        new = tuple(entry for entry in loaded.components if entry not in self.components)
        return _settled(self.components + self.replaced + new, self.failures)

    def find(self, category: str, kind: str) -> type[Component]:
        """The class of this name among "response", "allocation", "stopping" or "covariates"."""
        offered = [entry for entry in self.components if entry.category == category]
        matches = [entry for entry in offered if entry.kind == kind]
        if len({entry.component for entry in matches}) > 1:
            providers = " and ".join(
                f"{entry.provider} {entry.version} (as {entry.component.__qualname__})"
                for entry in matches
            )
            raise InputError(
                f"the {category} kind {kind!r} is provided by both {providers}. "
                "Uninstall one of them, or rename its component."
            )
        if not matches:
            failed = "".join(
                f" It may belong to {failure.provider}, which failed to load: {failure.error}."
                for failure in self.failures
            )
            known = sorted({entry.kind for entry in offered})
            raise InputError(
                f"there is no {category} kind {shown(kind)}. {suggestion(kind, known)}{failed}"
            )
        return matches[0].component


def discover(entry_points: Iterable[metadata.EntryPoint]) -> Registry:
    """Load each entry point on its own."""
    components: list[Registered] = []
    failures: list[LoadFailure] = []
    for entry in entry_points:
        provider, version = (entry.dist.name, entry.dist.version) if entry.dist else ("?", "?")
        loaded = _load(entry.name, provider, version, entry.value.partition(":")[0], entry.load)
        components += loaded.components
        failures += loaded.failures
    for failure in failures:
        warnings.warn(
            f"plugin {failure.plugin!r} of {failure.provider} {failure.version} failed to load, "
            f"so its components are missing: {failure.error}",
            ScaraWarning,
            stacklevel=2,
        )
    return _settled(tuple(components), tuple(failures))


def _settled(entries: tuple[Registered, ...], failures: tuple[LoadFailure, ...]) -> Registry:
    """A kind that a package added late must not break another package that has that kind."""
    firm = {(entry.category, entry.kind) for entry in entries if not entry._yields}
    replaced = tuple(e for e in entries if e._yields and (e.category, e.kind) in firm)
    kept = tuple(entry for entry in entries if entry not in replaced)
    return Registry(components=kept, failures=failures, replaced=replaced)


@cache
def _installed() -> Registry:
    return discover(metadata.entry_points(group="scara"))


def _load(
    name: str, provider: str, version: str, module: str, load: Callable[[], object]
) -> Registry:
    try:
        # What a plugin prints as it loads must not end up in a command's JSON.
        with contextlib.redirect_stdout(sys.stderr):
            offered = dict.fromkeys(_offered(load()))
        if not offered:
            raise PluginError(
                'it offers no component. Give its class a name, kind = "my_rule", and define it '
                "in this module or list it in a function marked @hookimpl"
            )
    except (Exception, SystemExit) as error:
        text = f"{type(error).__name__}: {error}"
        if isinstance(error, PluginError | pluggy.PluginValidationError):
            text = str(error)
        elif not isinstance(error, SyntaxError):  # Which names its own place.
            text += f" {where(error, module)}"
        text = text.rstrip(".")
        failure = LoadFailure(plugin=name, provider=provider, version=version, error=text)
        return Registry(failures=(failure,))
    # A package may list the kinds that it reserves, by category. Its other kinds then yield.
    reserved = getattr(sys.modules.get(module.partition(".")[0]), "scara_reserved_kinds", None)
    entries = (
        Registered(
            category=category,
            kind=cls.kind,
            component=cls,
            provider=provider,
            version=version,
            yields=reserved is not None and cls.kind not in reserved.get(category, ()),
        )
        for category, cls in offered
    )
    return Registry(components=tuple(entries))


def _offered(plugin: object) -> Iterator[tuple[str, type[Component]]]:
    """An entry point is a module with hooks, a module that defines components, or one of them."""
    if isinstance(plugin, type) and (category := hooks.category_of(plugin)):
        yield category, _complete(plugin)
        return
    manager = pluggy.PluginManager("scara")
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    names = [hook for _, hook in hooks.CATEGORIES.values()]
    marked = [caller.name for caller in manager.get_hookcallers(plugin) or ()]
    for hook in sorted(set(marked) - set(names)):
        raise PluginError(f"there is no hook {hook!r}. {suggestion(hook, names)}")
    for hook in names:
        if hasattr(plugin, hook) and hook not in marked:
            raise PluginError(f"{hook} is not marked as a hook. Put @hookimpl above it")
    if not marked:
        yield from _defined_in(plugin)
    for category, (base, hook) in hooks.CATEGORIES.items():
        for classes in getattr(manager.hook, hook)():
            if not isinstance(classes, Iterable):
                raise PluginError(f"{hook} gave {shown(classes)}. Return a list of classes")
            for cls in classes:
                if not (isinstance(cls, type) and issubclass(cls, base)):
                    raise PluginError(
                        f"{hook} gave {shown(cls)}, not a subclass of {base.__name__}"
                    )
                yield category, _complete(cls)


def _defined_in(module: object) -> Iterator[tuple[str, type[Component]]]:
    classes: list[tuple[str, Any]] = inspect.getmembers(module, inspect.isclass)
    for _, cls in classes:
        category = hooks.category_of(cls)
        if category and cls.__module__ == getattr(module, "__name__", ""):
            require_well_declared(cls)
            if vars(cls).get("kind"):
                yield category, _complete(cls)


def _complete(cls: type[Any]) -> type[Component]:
    require_well_declared(cls)
    if not (isinstance(cls.kind, str) and vars(cls).get("kind")):
        raise PluginError(f'{label(cls)} has no name of its own. Add kind = "..."')
    if missing := sorted(cls.__abstractmethods__):
        raise PluginError(f"{label(cls)} lacks {', '.join(missing)}. Define each in the class")
    return cls


def _run_file(path: Path, source: bytes, name: str) -> types.ModuleType:
    import cloudpickle

    if name not in sys.modules:
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        # Workers cannot import the file, so its classes travel with each task.
        cloudpickle.register_pickle_by_value(module)
    return sys.modules[name]
