"""Values that are outside their declared range, and true all the same."""

from collections.abc import Callable
from typing import Generic, TypeVar

import attrs

from scara_core.base.errors import InputError
from scara_core.design.design import Design
from scara_core.live.stepper import Stepper

_T = TypeVar("_T")
_OUTSIDE = "is outside the declared range"


@attrs.frozen
class Read(Generic[_T]):
    value: _T
    outside: str = ""
    """Names the first value that is outside its range, if one is."""

    def fields(self, reason: str | None) -> dict[str, str]:
        """What the entry that holds these values must add. Without a reason, they are refused."""
        if self.outside and reason is None:
            raise InputError(
                f"{self.outside}. Check it against the source. If it is true, enter it as it is, "
                "and give the reason with --out-of-range (out_of_range=). If it stands for a "
                "missing value, do not enter it as a number."
            )
        return {"out_of_range": reason} if self.outside and reason else {}


def read(stepper: Stepper, parse: Callable[[Design], _T]) -> Read[_T]:
    """What `parse` gives under the design in force, but with no limit on any number."""
    try:
        return Read(parse(stepper.design))
    except InputError as error:
        start, found, rest = str(error).rpartition(_OUTSIDE)
        if not found:
            raise
    value = parse(stepper.stages.latest().without_ranges)
    return Read(value, start + found + rest.partition(". ")[0])
