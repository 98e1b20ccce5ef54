"""A fit that is made only if a rule reads it."""

from collections.abc import Callable
from typing import Any

from scara_core.base.arrays import Bools, Ints
from scara_core.fitting.fit import Fit


class DeferredFit(Fit):
    """Stands for the up-to-date fit, where the engine does not expect a rule to need one.

    The last fit that happened to be made would not do: a real trial is rebuilt from its log by
    each command, which skips most fits, and the rule would then read other numbers.
    """

    __slots__ = ("_make",)

    def __init__(self, make: Callable[[], Fit]) -> None:
        self._make = make

    def __getattr__(self, name: str) -> Any:
        """Python calls this only for a slot that is still empty."""
        if name not in Fit.__slots__:
            raise AttributeError(f"'Fit' object has no attribute {name!r}")
        made = self._make()
        for slot in Fit.__slots__:
            setattr(self, slot, getattr(made, slot))
        return getattr(made, name)

    def take(self, rows: Ints | Bools) -> Fit:
        return DeferredFit(lambda: self._make().take(rows))
