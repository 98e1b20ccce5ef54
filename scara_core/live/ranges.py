"""Values that are outside their declared range, and true all the same."""

from collections.abc import Callable
from typing import Generic, TypeVar

import attrs

from scara_core.base.errors import Refusal
from scara_core.design.design import Design
from scara_core.live.stepper import Stepper
from scara_core.tables.values import OutOfRange

_T = TypeVar("_T")


class ReasonNeeded(Refusal):
    """A value is outside its range, and nobody has said why it is true."""


def reason_advice(how: str) -> str:
    """The mend for `ReasonNeeded`. `how` says where its reader gives a reason."""
    return (
        "Check it against the source. If it is true, enter it as it is, and give the reason "
        f"{how}. If it stands for a missing value, do not enter it as a number."
    )


@attrs.frozen
class Read(Generic[_T]):
    value: _T
    outside: str = ""
    """Names the first value that is outside its range, if one is."""

    def fields(self, reason: str | None) -> dict[str, str]:
        """What the entry that holds these values must add. Without a reason, they are refused."""
        if self.outside and reason is None:
            advice = reason_advice("with --out-of-range (out_of_range=)")
            raise ReasonNeeded(f"{self.outside}.", advice)
        return {"out_of_range": reason} if self.outside and reason else {}


def read(stepper: Stepper, parse: Callable[[Design], _T]) -> Read[_T]:
    """What `parse` gives under the design in force, but with no limit on any number."""
    try:
        return Read(parse(stepper.design))
    except OutOfRange as error:
        outside = error.problem.removesuffix(".")
    return Read(parse(stepper.stages.latest().without_ranges), outside)
