"""What all of a `Trial`'s calls share: holding the file, and warning afterwards."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from scara_core.base.errors import Mend, Refusal, ScaraWarning
from scara_core.base.fields import coerce
from scara_core.live import changes, follow_up
from scara_core.live.ledger import Ledger
from scara_core.live.notices import CLOCK_MOVED_BACK, LOOK_CHANGED, STOP_UNDONE
from scara_core.live.session import Session


class Calls:
    _session: Session

    @contextmanager
    def _changing(self, *, reminding: bool = False) -> Iterator[Ledger]:
        """Hold the file, and then warn of new flags. `reminding` repeats that of a changed look."""
        session = self._session
        with session.lock, advising_amendment():
            ledger = session.refresh()
            was_undone, was_changed = ledger.stop_undone, ledger.look_changed
            if ledger.looks_put_off or ledger.recheck_put_off:
                with session.writing():  # Apart, so that a refusal cannot undo a stop.
                    changes.catch_up(session)
            with session.writing() as ledger:
                changes.catch_up(session)
                known = len(ledger.entries)
                looking = ledger.has_time and not ledger.stop
                before = (session.stepper.design_after(), ledger.observed) if looking else None
                yield ledger
            if any("clock_moved_back" in entry for entry in ledger.entries[known:]):
                warn(CLOCK_MOVED_BACK)
            if before:
                warn(*follow_up.look_warnings(before[0], ledger.patients, before[1]))
            if ledger.stop_undone and not was_undone:
                warn(STOP_UNDONE)
            if ledger.look_changed and (reminding or not was_changed):
                warn(LOOK_CHANGED)
            put_off = ledger.looks_put_off or ledger.recheck_put_off
            if put_off and (changed := "; ".join(session.changed_plugins())):
                warn(
                    f"the code that runs the trial has changed ({changed}), "
                    "so the stopping rule is not asked until `scara trial accept`."
                )

    def _log_unblinding(self, purpose: str) -> None:
        """Ahead of a change whose very refusal can tell a hidden value."""
        with self._session.writing(fits=False):
            self._session.append("unblind", purpose=purpose)


@contextmanager
def advising_amendment() -> Iterator[None]:
    """The reader's messages may advise a change to the design, which takes an amendment."""
    try:
        yield
    except Refusal as error:
        if not error.mend.changes_design:
            raise
        mend = Mend(
            f"{error.mend.text} (`scara trial amend` changes this trial's design.)",
            for_sites=f"{error.mend.text} (An amendment changes this trial's design.)",
        )
        raise type(error)(error.problem, mend) from None


def by_name(values: Any, place: str) -> Mapping[str, Any]:
    """A mapping, or a row of a DataFrame."""
    values = values.to_dict() if hasattr(values, "to_dict") else values
    result: Mapping[str, Any] = coerce(values, Mapping[str, Any], place)
    return result


def optional_text(value: object, name: str) -> str | None:
    return None if value is None else changes.checked_text(value, name)


def warn(*messages: str) -> None:
    for message in messages:
        warnings.warn(message, ScaraWarning, stacklevel=3)
