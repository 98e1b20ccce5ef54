"""What a check is: a small function whose name and docstring the report shows."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs

from scara_core.base.errors import ScaraError
from scara_core.interfaces.allocation import Departure


class Violation(ScaraError):
    """A check found a fault."""

    def __init__(self, message: str, counterexample: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.counterexample = counterexample


class Skip(ScaraError):
    """A check cannot be made, for this reason."""


@attrs.frozen
class Check:
    """`run` takes what is checked, and raises `Violation` or `Skip`, or may return a remark."""

    run: Callable[[Any], str | None]
    gate: bool = False
    """Whether the later checks mean nothing once this one has failed."""
    exempt_by: Departure | None = None

    @property
    def name(self) -> str:
        return self.run.__name__

    @property
    def meaning(self) -> str:
        return (self.run.__doc__ or self.name).partition("\n")[0]
