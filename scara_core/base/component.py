"""What all components share: frozen, checked fields and a name."""

import difflib
import inspect
import traceback
from abc import ABC
from typing import Any, ClassVar, Self

import attrs

from scara_core.base.errors import PluginError, PluginRaised, ScaraError, shown
from scara_core.base.fields import coerce, field_keys, field_types

PLUGIN_FILE = "scara_plugin_file_"
"""How the name of the module made from a `--plugin` file starts."""

_Field: Any = type(attrs.field())


@attrs.frozen(kw_only=True)
class Settings:
    """A frozen group of fields, each checked against its annotation."""

    def __attrs_post_init__(self) -> None:
        for name, hint in field_types(type(self)).items():
            place = field_keys(type(self))[name]
            object.__setattr__(self, name, coerce(getattr(self, name), hint, place))
        self.validate_fields()

    def validate_fields(self) -> None:
        """Raise `InputError` if the fields do not agree with each other."""


@attrs.frozen(kw_only=True)
class Component(Settings, ABC):
    """Base of the five kinds of plugin. Decorate subclasses with `attrs.frozen(kw_only=True)`."""

    kind: ClassVar[str] = ""
    """The name in design files. A class used only from Python needs none."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        require_well_declared(cls)
        return super().__new__(cls)

    def __attrs_post_init__(self) -> None:
        _require_members(self)
        super().__attrs_post_init__()

    def wording_for_protocol(self, layout: Any) -> tuple[str, str] | None:
        """Plain sentences with this component's own values, and TeX with a formula on each line.

        `layout` is the `Layout` that the component works on. The report shows the class's
        docstring if this is None, or if the class only inherits this method.
        """
        return None


def label(component: Component | type[Component]) -> str:
    """How messages name a component: its kind, if it has one, and its class."""
    cls = component if isinstance(component, type) else type(component)
    from_file = cls.__module__.startswith(PLUGIN_FILE)
    path = cls.__qualname__ if from_file else f"{cls.__module__}.{cls.__qualname__}"
    kind = vars(cls).get("kind")
    return f"{kind!r} ({path})" if kind and isinstance(kind, str) else path


def require_well_declared(cls: type[Component]) -> None:
    """Refuse the slips in a class statement that would otherwise be silent or baffling."""
    if "kind" in attrs.fields_dict(cls):
        raise PluginError(
            f'{label(cls)} annotates kind, which makes it a field. Write just kind = "...".'
        )
    for name in attrs.fields_dict(cls):
        # attrs takes a field's default out of the class, so a value left there is not one.
        base = next((base for base in cls.__mro__ if name in vars(base)), object)
        value = vars(base).get(name)
        if isinstance(value, str | int | float | tuple | list | dict) and (
            name not in inspect.get_annotations(base)
        ):
            raise PluginError(
                f"{label(base)} sets the inherited field {name} without an annotation, which has "
                f"no effect. Write `{name}: {type(value).__name__} = {shown(value)}`, in a class "
                "under @attrs.frozen(kw_only=True)."
            )
    for base in cls.__mro__:
        if issubclass(base, Component) and "__attrs_attrs__" not in vars(base):
            fields = [
                name
                for name, hint in inspect.get_annotations(base).items()
                if name != "kind" and "ClassVar" not in str(hint)
            ]
            fields += [name for name, value in vars(base).items() if isinstance(value, _Field)]
            if fields or "__init__" in vars(base):
                what = f"the field {fields[0]}" if fields else "an __init__ in place of fields"
                raise PluginError(
                    f"{label(base)} has {what}, but is not an attrs class. Put "
                    "@attrs.frozen(kw_only=True) above it, and write each field like "
                    "`temperature: float = 1.0`."
                )


def _require_members(component: Component) -> None:
    """Refuse a member of the interface that is in the wrong form, or misspelt and so unused."""
    cls = type(component)
    interface: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for base in reversed(cls.__mro__):
        members = interface if base.__module__.partition(".")[0] == "scara_core" else own
        members |= {name: value for name, value in vars(base).items() if name[0] != "_"}
    # Short names, such as limit and weight, are too near to those of ordinary helpers.
    inherited = [name for name in interface if name not in own and len(name) >= 10]
    for name, value in own.items():
        expected = interface.get(name)
        if isinstance(expected, property) and inspect.isfunction(value):
            raise PluginError(f"{label(cls)} defines {name} as a method. Put @property above it.")
        if inspect.isfunction(expected) and not callable(getattr(component, name)):
            raise PluginError(
                f"{label(cls)} has a value called {name}, which hides the method of that name. "
                f"Write `def {name}(self, ...)` with no decorator, or rename the value."
            )
        if expected is None and inspect.isfunction(value):
            for near in difflib.get_close_matches(name, inherited, n=1, cutoff=0.92):
                raise PluginError(
                    f"{label(cls)} defines {name}, which scara never calls. Did you mean {near}? "
                    f"If it is a helper, call it _{name}."
                )


class blame:
    """Turns an unexpected exception from a component's code into an error that names it.

    A class, because a generator's context would cost a trial step several microseconds.
    """

    def __init__(self, component: Component | type[Component]) -> None:
        self._component = component

    def __enter__(self) -> None:
        pass

    def __exit__(self, _type: object, error: BaseException | None, _trace: object) -> None:
        if not isinstance(error, Exception) or isinstance(error, ScaraError | MemoryError):
            return
        cls = self._component if isinstance(self._component, type) else type(self._component)
        # A wrapper or a combination is not at fault for a plugin's rule inside it.
        for frame, _ in traceback.walk_tb(error.__traceback__):
            inner = frame.f_locals.get("self")
            if isinstance(inner, Component) and not _is_scara(type(inner).__module__):
                cls = type(inner)
        text = str(error)
        if isinstance(error, attrs.exceptions.FrozenError):
            text = "a component cannot change; a rule keeps its memory in initial_state"
        line = where(error, cls.__module__)
        raise PluginRaised(label(cls), type(error).__name__, text, line) from error


def _is_scara(module: str) -> bool:
    return module.partition(".")[0] in ("scara_core", "scara_plugins")


def where(error: BaseException, module: str) -> str:
    """The last line of `module` that the error passed through, or else the line that raised it."""
    frames = list(traceback.walk_tb(error.__traceback__))
    own = [each for each in frames if each[0].f_globals.get("__name__") == module]
    frame, line = (own or frames)[-1]
    return f"({frame.f_code.co_filename}, line {line})"
