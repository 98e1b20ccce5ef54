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
    site: str | None = None
    unknown: tuple[str, ...] = ()
    """The covariates that still hold the design's default, and not the true value."""
    deviations: tuple[Entry, ...] = ()
    out_of_range: bool = False
    """Whether a value outside its declared range was entered, with a reason."""
    code_broken: bool = False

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
    def kit(self) -> str | None:
        return self.enrolment.get("kit")

    @property
    def enrolled_at(self) -> str:
        return str(self.enrolment.get("enrolled_at", self.enrolment["time"]))

    @property
    def imported(self) -> bool:
        """Whether the arm was chosen outside this file, in an emergency too."""
        return bool(self.enrolment["kind"] == "adopt")

    @property
    def emergency(self) -> bool:
        return "emergency" in self.enrolment

    @property
    def deviation_names(self) -> list[str]:
        return sorted({entry["deviation"] for entry in self.deviations})

    @property
    def received(self) -> str | None:
        """The arm whose treatment was given in place of the assigned one, if that is known."""
        return next((e["received"] for e in reversed(self.deviations) if "received" in e), None)


class Closure(NamedTuple):
    """Arms that were closed for good, each with its verdict."""

    after: int
    """The entry from which they are closed."""
    verdicts: dict[str, str]
    by_rule: bool


class Stage(NamedTuple):
    """A design, and the entry after which it is in force."""

    after: int
    entry: Entry
    """The "init" or "amend" entry that holds it."""
