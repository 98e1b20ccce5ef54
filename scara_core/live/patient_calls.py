"""A `Trial`'s calls about one patient. Given a `site`, they know of no other site's patients."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from scara_core.base.errors import InputError, PluginError, located, shown, suggestion
from scara_core.live import blinding, changes, enrolment, outcomes, ranges
from scara_core.live.calls import Calls, by_name, optional_text, warn
from scara_core.live.cohort import DEVIATIONS
from scara_core.live.notices import FELL_BACK, NOT_REPLAYED
from scara_core.live.receipt import Receipt, receipt_for
from scara_core.live.records import Patient
from scara_core.live.session import Session


class PatientCalls(Calls):
    def enroll(
        self,
        patient: str | int,
        covariates: Mapping[str, Any] | None = None,
        *,
        site: str | None = None,
        out_of_range: str | None = None,
    ) -> Receipt:
        """Randomise a patient. Asked again with the same covariates, it gives the same answer.

        That is the `arm`, or in a double-blind trial the `kit`. A repeat that shows an arm counts
        among the `unblindings`. `out_of_range` is the reason for a true value outside its range.
        """
        session, patient = self._session, changes.checked_id(patient)
        given = by_name({} if covariates is None else covariates, "covariates")
        site, out_of_range = changes.checked_site(site), optional_text(out_of_range, "reason")
        replays = self._replays()
        with self._changing(reminding=True) as ledger:
            new = enrolment.arrival(session, patient, given, site)
            if known := new.known:
                receipt = repeated_assignment(session, known)
            else:
                enrolment.assign(session, new, out_of_range)
                found = ledger.patients[-1]
                receipt = receipt_for(ledger, True, patient=found.id, **_told(found))
        if known and known.withdrawn:
            warn(f"patient {shown(known.id)} has withdrawn.")
        if not known and blinding.fell_back_openly(found.enrolment, len(ledger.document["arms"])):
            warn(FELL_BACK)
        if not replays:
            warn(NOT_REPLAYED)
        return receipt

    def enter_emergency(
        self,
        patient: str | int,
        covariates: Mapping[str, Any] | None = None,
        *,
        reason: str,
        arm: str | None = None,
        kit: str | None = None,
        site: str | None = None,
        out_of_range: str | None = None,
    ) -> Receipt:
        """Enter an assignment that was made during an outage: its `arm`, or else its `kit`."""
        session, patient = self._session, changes.checked_id(patient)
        given = by_name({} if covariates is None else covariates, "covariates")
        site, out_of_range = changes.checked_site(site), optional_text(out_of_range, "reason")
        reason = changes.checked_text(reason, "reason")
        with self._changing() as ledger:
            new = enrolment.arrival(session, patient, given, site)
            treatment = enrolment.given_treatment(session, arm, kit)
            if new.known is None:
                enrolment.add_emergency(session, new, treatment, reason, out_of_range)
                return receipt_for(ledger, True, patient=patient, kit=treatment.get("kit"))
            receipt = repeated_assignment(session, new.known)
        # Only now, since the answer confirms an arm, and the log must keep that.
        if any(new.known.enrolment.get(name) != value for name, value in treatment.items()):
            raise InputError(
                f"patient {shown(new.known.id)} is enrolled already, with another assignment. "
                "Check the id, or use `scara trial mark` for a patient given another treatment."
            )
        return receipt

    def record(
        self,
        patient: str | int,
        response: object,
        *,
        site: str | None = None,
        out_of_range: str | None = None,
    ) -> Receipt:
        """Take a patient's response: at any time, in any order, and after the stop too.

        Follow-up is a (time, event) pair, or those columns by name, and may be updated until the
        event. An offset's own columns go by name, with the response.
        """
        session, out_of_range = self._session, optional_text(out_of_range, "reason")
        with self._changing() as ledger:
            known = changes.enrolled(session, patient, site)
            with located(f"patient {shown(known.id)}"):
                read = ranges.read(session.stepper, lambda design: outcomes.parse(design, response))
            if is_new := changes.is_new_outcome(session, known, read.value):
                with located(f"patient {shown(known.id)}"):
                    more: dict[str, Any] = read.fields(out_of_range)
                changes.record(session, known, read.value, **more)
            return receipt_for(ledger, is_new, patient=known.id)

    def correct(
        self,
        patient: str | int,
        values: Mapping[str, Any],
        *,
        reason: str,
        site: str | None = None,
        out_of_range: str | None = None,
    ) -> Receipt:
        """Change covariates or the response, by column name. A response of None is taken back.

        The log keeps the old values, and no assignment changes. Later fits use the new values.
        """
        session, reason = self._session, changes.checked_text(reason, "reason")
        values, out_of_range = by_name(values, "values"), optional_text(out_of_range, "reason")
        with self._changing() as ledger:
            known = changes.enrolled(session, patient, site)
            with located(f"patient {shown(known.id)}"):
                changed = changes.correct(
                    session, known, values, reason=reason, site=site, out_of_range=out_of_range
                )
            return receipt_for(ledger, changed, patient=known.id)

    def withdraw(self, patient: str | int, *, reason: str, site: str | None = None) -> Receipt:
        """Expect no more from a patient, who still counts in their arm, with any response given."""
        session, reason = self._session, changes.checked_text(reason, "reason")
        with session.writing(fits=False) as ledger:
            known = changes.enrolled(session, patient, site)
            if is_new := not known.withdrawn:
                session.append("withdraw", **ledger.naming(known), reason=reason)
            return receipt_for(ledger, is_new, patient=known.id)

    def mark(
        self,
        patient: str | int,
        deviation: str,
        *,
        reason: str,
        received: str | None = None,
        site: str | None = None,
    ) -> Receipt:
        """Mark a patient as randomised "in_error", or as given the "other_treatment".

        The assignment stands, and every analysis keeps the patient in that arm. `received` is the
        arm whose treatment was given, if that is known.
        """
        session, reason = self._session, changes.checked_text(reason, "reason")
        if (name := str(deviation).replace("-", "_")) not in DEVIATIONS:
            raise InputError(
                f"{shown(deviation)} is not a deviation. {suggestion(name, DEVIATIONS)}"
            )
        if received is not None and name != "other_treatment":
            raise InputError("only other_treatment has an arm that was received. Leave it out.")
        with session.writing(fits=False) as ledger:
            known = changes.enrolled(session, patient, site)
            # To compare it with the assignment, or with an earlier mark, would confirm a guess.
            arm = {} if received is None else {"received": enrolment.arm_called(session, received)}
            if is_new := bool(arm) or all(e["deviation"] != name for e in known.deviations):
                fields = {**ledger.naming(known), "deviation": name, **arm}
                session.append("deviation", **fields, reason=reason)
            return receipt_for(ledger, is_new, patient=known.id)

    def unblind(self, patient: str | int, *, reason: str, site: str | None = None) -> Receipt:
        """Break one patient's code: the receipt has their `arm`. It needs no plugin."""
        session, reason = self._session, changes.checked_text(reason, "reason")
        with session.writing(fits=False) as ledger:
            known = changes.enrolled(session, patient, site)
            session.append("unblind", **ledger.naming(known), purpose="emergency", reason=reason)
            return receipt_for(ledger, True, patient=known.id, arm=known.arm, kit=known.kit)

    def _replays(self) -> bool:
        """Check once, as the trial is rebuilt from its log, that the rule's memory is all there."""
        session = self._session
        with session.reading(), suppress(PluginError):  # The enrolment itself reports that.
            unchecked = not (session.stepper.is_warm or session.changed_plugins())
            return not unchecked or session.stepper.repeats_last_offer()
        return True


def repeated_assignment(session: Session, patient: Patient) -> Receipt:
    """What the site was told at the enrolment. To show an arm again is logged."""
    ledger = session.ledger
    told = {"kit": patient.kit} if ledger.double_blind else _told(patient)
    if "arm" in told:
        session.append("repeat", **ledger.naming(patient))
    return receipt_for(ledger, False, patient=patient.id, **told)


def _told(patient: Patient) -> dict[str, str | None]:
    return {"arm": patient.arm} if patient.kit is None else {"kit": patient.kit}
