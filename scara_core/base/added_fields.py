"""Fields that a plugin interface gained after its release, whose names a plugin may already use.

Such a field is stored as `declared_NAME`, and is given and read as NAME. A subclass that has a
NAME of its own keeps it, and the interface's field is then never set.
"""

import inspect
from collections.abc import Iterator
from typing import Any

import attrs

from scara_core.base.fields import ADDED

_PREFIX = "declared_"


class Declared:
    """Reads `declared_NAME`. Unlike a property, it yields to whatever a subclass calls NAME."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._stored = _PREFIX + name

    def __get__(self, instance: object, owner: type) -> Any:
        return self if instance is None else getattr(instance, self._stored)


def before_attrs(cls: type, interface: type) -> None:
    """Take the keywords that `cls` has for itself away from the interface's fields."""
    if "__attrs_attrs__" not in vars(cls):
        for stored in _taken(cls, interface):
            cls.__annotations__ = inspect.get_annotations(cls) | {stored: Any}
            setattr(cls, stored, attrs.field(default=None, init=False, repr=False, metadata=ADDED))


def after_attrs(cls: type, interface: type) -> None:
    for stored in _taken(cls, interface):
        if "__slots__" not in vars(cls):  # The inherited slot, which stays empty, would hide it.
            setattr(cls, stored, None)
        elif stored in vars(cls):  # A saved run holds a digest of the class's members.
            delattr(cls, stored)


def _taken(cls: type, interface: type) -> Iterator[str]:
    names = [n for n, hint in inspect.get_annotations(cls).items() if "ClassVar" not in str(hint)]
    names += [
        value.alias or name
        for name, value in vars(cls).items()
        if type(value) is type(attrs.field())
    ]
    for base in cls.__bases__:
        if attrs.has(base) and not issubclass(base, interface):
            names += [field.name for field in attrs.fields(base)]
    for name in dict.fromkeys(name.lstrip("_") for name in names):
        if isinstance(vars(interface).get(name), Declared):
            yield _PREFIX + name
