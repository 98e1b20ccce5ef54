"""A `Trial`'s calls that change its course. Each is logged with its reason."""

import secrets
from collections.abc import Callable

from scara_core.base.errors import InputError
from scara_core.base.fields import coerce
from scara_core.design.design import Design
from scara_core.live import changes, decisions, enrolment, follow_up
from scara_core.live.amendments import VOIDS_ERROR_RATES
from scara_core.live.calls import Calls, warn
from scara_core.live.cautions import cautions
from scara_core.live.receipt import Receipt, receipt_for
from scara_core.live.session import Session


class DecisionCalls(Calls):
    def amend(self, design: Design, *, reason: str | None = None, dry_run: bool = False) -> Receipt:
        """Go on under another design. The receipt's `amendment` has the difference.

        It is refused if past data would get another meaning. A `dry_run` changes nothing, and
        needs no `reason`.
        """
        session, design = self._session, coerce(design, Design, "design")
        if not (dry_run := coerce(dry_run, bool, "dry_run")) and reason is None:
            raise InputError("an amendment needs a reason. Give it with --reason (reason=).")
        reason = None if dry_run else changes.checked_text(reason, "reason")
        with session.reading() if dry_run else self._changing() as ledger:
            old, found = session.stepper.design, decisions.amend(session, design, reason)
            receipt = receipt_for(ledger, bool(found.changes) and not dry_run, amendment=found)
        earlier = cautions(old)
        warn(*[VOIDS_ERROR_RATES] * found.voids_error_rates)
        warn(*[text for text in cautions(design) if text not in earlier])
        return receipt

    def close_arm(self, arm: str, *, reason: str) -> Receipt:
        """Assign nobody else to this arm, for good. Its patients stay in the trial."""
        session, reason = self._session, changes.checked_text(reason, "reason")
        with session.reading() as ledger:
            decisions.require_running(session)
            arm = enrolment.arm_called(session, arm)
            if ledger.closures:
                self._log_unblinding("close-arm: tells whether the arm was closed before")
            with self._changing() as ledger:
                return receipt_for(ledger, decisions.close_arm(session, arm, reason))

    def pause(self, *, reason: str) -> Receipt:
        """Randomise nobody until `resume`. Responses, and the looks at them, go on."""
        return self._decide(decisions.pause, reason)

    def resume(self, *, reason: str) -> Receipt:
        """End a pause."""
        return self._decide(decisions.resume, reason)

    def stop(self, *, reason: str) -> Receipt:
        """End the trial for good, whatever its rule says. Pending responses are still taken."""
        return self._decide(decisions.terminate, reason)

    def overrule(self, *, reason: str) -> Receipt:
        """Go on after a stop for futility. This tells the stop's reason, so it is an unblinding."""
        session, reason = self._session, changes.checked_text(reason, "reason")
        with session.reading():
            decisions.require_overrulable(session)
            self._log_unblinding("overrule: tells whether the stop was for futility")
            with self._changing() as ledger:
                decisions.overrule(session, reason)
                receipt = receipt_for(ledger, True)
        warn(
            "a simulation stops whenever this rule is met. The type I error that it gave holds "
            "now only if the efficacy boundary was set without counting on stops for futility."
        )
        return receipt

    def lock(self, *, reason: str) -> Receipt:
        """Take no more data into a trial that has stopped. This cannot be undone."""
        with self._session.lock:
            receipt, ledger = self._decide(decisions.lock, reason), self._session.ledger
            pending = 0 if ledger.has_time else sum(p.is_pending for p in ledger.patients)
        if pending and receipt.changed:
            warn(f"{pending:,} responses were still pending, and stay missing.")
        return receipt

    def recover(self, *, reason: str) -> Receipt:
        """Make an older copy the trial's file, with draws that no lost patient has had.

        Enrolment is paused, so that what was lost can be entered again first.
        """
        session, reason = self._session, changes.checked_text(reason, "reason")
        with session.writing(fits=False) as ledger:
            last = ledger.entries[-1]
            session.append("recover", series=secrets.token_hex(16), reason=reason)
            receipt = receipt_for(ledger, True)
        warn(
            f"this copy ends at {last['time']}. Enter again what came later, each lost assignment "
            "with `scara trial emergency`, and then run `scara trial resume`. Never use the "
            "former file again."
        )
        return receipt

    def accept(self, *, reason: str) -> Receipt:
        """Go on with the versions of scara and of the design's plugins that are now in use."""
        reason = changes.checked_text(reason, "reason")
        with self._changing() as ledger:
            return receipt_for(ledger, changes.accept(self._session, reason))

    def reopen(self, *, reason: str) -> Receipt:
        """Lift a stop that rested on values which have since been corrected."""
        reason = changes.checked_text(reason, "reason")
        with self._changing() as ledger:
            changes.reopen(self._session, reason)
            return receipt_for(ledger, True)

    def finish(self, *, reason: str) -> Receipt:
        """End a study of a time to event that no look has stopped. Its analysis becomes final."""
        reason = changes.checked_text(reason, "reason")
        with self._changing() as ledger:
            receipt = receipt_for(ledger, changes.finish(self._session, reason))
            stale = follow_up.stale_patients(ledger.patients)
        warn(*[follow_up.stale_notice(stale)] * bool(stale))
        return receipt

    def _decide(self, decision: Callable[[Session, str], bool], reason: str) -> Receipt:
        """These need no plugin, and do not wait for changed versions to be accepted."""
        reason = changes.checked_text(reason, "reason")
        with self._session.writing(fits=False) as ledger:
            return receipt_for(ledger, decision(self._session, reason))
