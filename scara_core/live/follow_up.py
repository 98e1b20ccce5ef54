"""Whether the follow-up of a time to event is up to date. Nothing here depends on an arm."""

from collections.abc import Sequence

import numpy as np

from scara_core.design.design import Design
from scara_core.live.records import Patient

_TOLERATED = 0.1
"""The share of all time at risk that may be unreported before it is called stale."""
_MEND = (
    "Events are then counted without the time that others spent free of them, which biases the "
    "fit. Import everyone's follow-up with the events, or before them, and withdraw those who "
    "are lost."
)


def stale_patients(patients: Sequence[Patient]) -> int:
    """How many patients' follow-up is out of date; 0 if little time is missing in all.

    The log does not know the unit of time. But a patient who is still at risk has been in the
    trial at least as long as anyone who was randomised later has been followed.
    """
    longest = missing = total = 0.0
    behind = 0
    for patient in reversed(patients):
        time = patient.reported or 0.0
        if patient.is_pending and time < longest:
            behind, missing = behind + 1, missing + longest - time
        total += time
        if not patient.imported:  # A table need not be in order of enrolment.
            longest = max(longest, time)
    return behind if missing > _TOLERATED * (missing + total) else 0


def stale_notice(stale: int) -> str:
    return f"the follow-up of at least {stale:,} patients is out of date. {_MEND}"


def look_warnings(design: Design, patients: Sequence[Patient], before: int) -> list[str]:
    """For events that took the count from `before` to a look, or to one short of it."""
    now, rule = sum(patient.response is not None for patient in patients), design.stopping
    if now <= before or not rule.uses_fit or not (stale := stale_patients(patients)):
        return []
    counts = np.arange(before + 1, now + 2)
    due = design.schedule.looks_at(counts) & (counts >= max(rule.min_n, design.layout().first_look))
    if planned := rule.responses_at_looks():
        due &= np.isin(counts, planned)
    if due[:-1].any():
        return [f"a look was due at these events, but {stale_notice(stale)}"]
    return [f"the next event brings a look, but {stale_notice(stale)}"] if due[-1] else []
