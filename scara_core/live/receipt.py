"""What a change to a trial gives back."""

from typing import Any

import attrs

from scara_core.live.amendments import Amendment
from scara_core.live.imports import Imported
from scara_core.live.ledger import Ledger


@attrs.frozen(kw_only=True)
class Receipt:
    """What a call did. By the time that anyone has one, the change is on disk."""

    changed: bool
    """False if the trial had it already, as when a call is repeated."""
    stopped: bool
    rehearsal: bool
    entries: int
    head: str
    """The hash of the log's last entry. Keep it elsewhere, for `Trial.verify`."""
    patient: str | None = None
    arm: str | None = None
    """From `enroll`, unless the trial is double-blind, and from `unblind`."""
    kit: str | None = None
    """The code of the patient's kit, in a double-blind trial."""
    amendment: Amendment | None = None
    imported: Imported | None = None
    enrolling: bool | None = None
    """Only for a time to event, whose follow-up and looks outlast its enrolment."""
    locked: bool | None = None
    """True once the trial is locked."""

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        return {name: value for name, value in attrs.asdict(self).items() if value is not None}


def receipt_for(ledger: Ledger, changed: bool, **more: Any) -> Receipt:
    return Receipt(
        changed=changed,
        stopped=ledger.stop is not None,
        rehearsal=ledger.first["rehearsal"],
        entries=len(ledger.entries),
        head=ledger.head,
        enrolling=not (ledger.stop or ledger.enrolment_end) if ledger.has_time else None,
        locked=True if ledger.lock else None,
        **more,
    )
