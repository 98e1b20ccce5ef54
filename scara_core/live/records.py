"""The patients of a trial, and the steps in which their data arrived."""

from typing import Any, NamedTuple

import attrs

from scara_core.live.chain import Entry


class Step(NamedTuple):
    """A patient's assignment, the arrival of their response, or news of their follow-up."""

    number: int
    is_response: bool
    looks: bool = True
    """Whether the stopping rule is asked afterwards."""
    entry: int = 0
    follow_up: float | None = None
    """How long the patient had been free of the event. An event itself is a response."""
    ends_table: bool = False
    """Whether the look afterwards is at the responses of a whole table."""

    @property
    def is_assignment(self) -> bool:
        return not self.is_response and self.follow_up is None

    @property
    def brings_responses(self) -> bool:
        return self.is_response or self.ends_table


@attrs.define
class Patient:
    """A patient's values as corrected so far."""

    number: int
    enrolment: Entry
    covariates: dict[str, Any]
    response: float | None = None
    recorded_at: str | None = None
    withdrawn: bool = False
    follow_up: float | None = None
    """For a time to event, the time free of it so far. The event's time is then the response."""

    @property
    def reported(self) -> float | None:
        """What the response's column holds."""
        return self.follow_up if self.response is None else self.response

    @property
    def is_pending(self) -> bool:
        return self.response is None and not self.withdrawn

    @property
    def id(self) -> str:
        return str(self.enrolment["patient"])

    @property
    def arm(self) -> str:
        return str(self.enrolment["arm"])

    @property
    def imported(self) -> bool:
        return bool(self.enrolment["kind"] == "adopt")
