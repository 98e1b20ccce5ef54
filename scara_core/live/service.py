"""What the web service needs of a trial, beyond its public calls. None of this is public."""

from contextlib import suppress
from typing import Any

import attrs

from scara_core.base.errors import PluginError
from scara_core.live import changes, enrolment, summaries
from scara_core.live.calls import advising_amendment, by_name
from scara_core.live.patient_calls import repeated_assignment
from scara_core.live.receipt import Receipt
from scara_core.live.session import Session
from scara_core.tables.text import key


@attrs.frozen
class TrialService:
    """Only `assignment` can show an arm. An unknown id raises `changes.NoSuchPatient`."""

    _session: Session

    def log_account_event(self, event: str, **fields: Any) -> None:
        """Log such as a "login" or a "grant", also after the lock. Blinded staff see `fields`."""
        with self._session.writing(fits=False):
            self._session.append("account", event=event, fields=fields)

    def warm_up(self) -> None:
        """Make the first fit now, so that no site waits for it."""
        with suppress(PluginError), self._session.writing():  # An enrolment would report that.
            pass

    def state(self) -> dict[str, Any]:
        """`summaries.state`, and the `site_column` and its `sites`. No patient is looked at."""
        with self._session.reading() as ledger:
            column = ledger.site_column
            sites = ledger.document["covariates"][column]["levels"] if column else None
            more = {"site_column": column, "sites": sites and list(sites)}
            enrolling = not (ledger.stop or ledger.pause or ledger.enrolment_end)
            return summaries.state(self._session) | more | {"enrolling": enrolling}

    def patients(self, site: str | None = None) -> list[dict[str, Any]]:
        """Those of one site, or all, in order of enrolment. See `summaries.blinded_patient`."""
        wanted = site and key(site)
        with self._session.reading() as ledger:
            own = (p for p in ledger.patients if site is None or (p.site and key(p.site) == wanted))
            return [summaries.blinded_patient(ledger, patient) for patient in own]

    def patient(self, patient: str, site: str | None = None) -> dict[str, Any]:
        with self._session.reading() as ledger:
            return summaries.blinded_patient(ledger, changes.enrolled(self._session, patient, site))

    def assignment(self, patient: str, site: str | None = None) -> Receipt:
        """The patient's kit or else arm, as a repeated enrolment gives and logs it."""
        session = self._session
        with session.writing(fits=False):
            return repeated_assignment(session, changes.enrolled(session, patient, site))

    def review(
        self,
        patient: str,
        covariates: Any,
        site: str | None = None,
        out_of_range: str | None = None,
    ) -> dict[str, Any]:
        """An enrolment's `covariates` as they would be logged, and which are `unknown`."""
        session, site = self._session, changes.checked_site(site)
        with session.reading(), advising_amendment():
            given = by_name(covariates, "covariates")
            new = enrolment.arrival(session, changes.checked_id(patient), given, site)
            if not new.known:
                new.values.fields(out_of_range)
        return {"covariates": new.values.value, "unknown": new.unknown, "enrolled": bool(new.known)}
