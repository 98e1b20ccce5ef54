"""A real trial, kept in one SQLite file."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scara_core.base.errors import InputError, PluginError, ScaraWarning, located, shown
from scara_core.base.fields import coerce
from scara_core.design.design import Design
from scara_core.live import (
    blinding,
    chain,
    changes,
    creation,
    follow_up,
    imports,
    outcomes,
    store,
    summaries,
)
from scara_core.live.cautions import cautions
from scara_core.live.ledger import Ledger
from scara_core.live.notices import FELL_BACK, LOOK_CHANGED, NOT_REPLAYED, STOP_UNDONE
from scara_core.live.reading import TrialReader
from scara_core.live.receipt import Receipt as Receipt
from scara_core.live.receipt import receipt_for
from scara_core.live.session import Session
from scara_core.live.verification import Verification, verify
from scara_core.registry.discovery import Registry
from scara_core.tables.sources import Source, name_of
from scara_core.tables.typed import parse_covariates

if TYPE_CHECKING:
    import pandas as pd


class Trial:
    """A trial of real patients. `Trial(path)` opens one, and `Trial.create` starts one.

    Any number of processes may use the file at once, and there is nothing to close. `registry`
    holds the design's plugins, if they are not installed ones. `user` is the name in the log;
    it defaults to the system's account, which is logged in any case.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        *,
        registry: Registry | None = None,
        user: str | None = None,
    ) -> None:
        user = None if user is None else changes.checked_text(user, "user")
        self._session = Session(Path(path).absolute(), registry, user)
        store.check(self.path)

    @classmethod
    def create(
        cls,
        path: str | PathLike[str],
        design: Design,
        *,
        rehearsal: bool = False,
        seed: int | None = None,
        registry: Registry | None = None,
        user: str | None = None,
    ) -> "Trial":
        """Freeze the design and its plugins' versions in a new file.

        A rehearsal is practice: it has the draws of replicate 0 of a simulation with `seed`.
        """
        user = None if user is None else changes.checked_text(user, "user")
        key, first = creation.first_entry(
            design, registry or Registry.installed(), user, rehearsal=rehearsal, seed=seed
        )
        found = cautions(design)
        store.create(Path(path), key, chain.seal(first), creation.schema_for(design))
        _warn(*found)
        return cls(path, registry=registry, user=user)

    @property
    def path(self) -> Path:
        return self._session.path

    @property
    def design(self) -> Design:
        """As it was frozen."""
        with self._session.reading():
            return self._session.stepper.design

    @property
    def rehearsal(self) -> bool:
        with self._session.reading() as ledger:
            return bool(ledger.first["rehearsal"])

    def enroll(self, patient: str | int, covariates: Mapping[str, Any] | None = None) -> Receipt:
        """Randomise a patient. Asked again with the same covariates, it gives the same `arm`.

        A repeat shows an arm once more, so it counts among the `unblindings`.
        """
        session, patient = self._session, changes.checked_id(patient)
        given = _by_name({} if covariates is None else covariates, "covariates")
        replays = self._replays()
        with self._changing(reminding=True) as ledger:
            with located(f"patient {shown(patient)}"):
                values = parse_covariates(session.stepper.design, given)
            if known := ledger.find(patient):
                changes.require_same_covariates(known, values)
                session.append("repeat", patient=known.id)
            else:
                changes.assign(session, patient, values)
            found = changes.enrolled(session, patient)
            receipt = receipt_for(ledger, known is None, patient=found.id, arm=found.arm)
        if known and known.withdrawn:
            _warn(f"patient {shown(known.id)} has withdrawn.")
        arms = len(ledger.first["design"]["arms"])
        if not known and blinding.fell_back_openly(found.enrolment, arms):
            _warn(FELL_BACK)
        if not replays:
            _warn(NOT_REPLAYED)
        return receipt

    def record(self, patient: str | int, response: object) -> Receipt:
        """Take a patient's response: at any time, in any order, and after the stop too.

        Follow-up is a (time, event) pair, or those columns by name, and may be updated until the
        event. An offset's own columns go by name, with the response.
        """
        session = self._session
        with self._changing() as ledger:
            known = changes.enrolled(session, changes.checked_id(patient))
            with located(f"patient {shown(known.id)}"):
                outcome = outcomes.parse(session.stepper.design, response)
            if is_new := changes.is_new_outcome(session, known, outcome):
                changes.record(session, known, outcome)
            return receipt_for(ledger, is_new, patient=known.id)

    def correct(self, patient: str | int, values: Mapping[str, Any], *, reason: str) -> Receipt:
        """Change covariates or the response, by column name. A response of None is taken back.

        The log keeps the old values, and no assignment changes. Later fits use the new values.
        """
        session, reason = self._session, changes.checked_text(reason, "reason")
        values = _by_name(values, "values")
        with self._changing() as ledger:
            known = changes.enrolled(session, changes.checked_id(patient))
            with located(f"patient {shown(known.id)}"):
                changed = changes.correct(session, known, values, reason)
            return receipt_for(ledger, changed, patient=known.id)

    def withdraw(self, patient: str | int, *, reason: str) -> Receipt:
        """Expect no more from a patient, who still counts in their arm, with any response given."""
        session, reason = self._session, changes.checked_text(reason, "reason")
        with session.writing(fits=False) as ledger:
            known = changes.enrolled(session, changes.checked_id(patient))
            if is_new := not known.withdrawn:
                session.append("withdraw", patient=known.id, reason=reason)
            return receipt_for(ledger, is_new, patient=known.id)

    def import_table(self, table: Source) -> Receipt:
        """Take every row or none: responses by id or, with the arm's column, earlier patients."""
        design = self.design
        with _frozen_design():
            rows = imports.read(design, table)
        session, source, logged, receipt = self._session, name_of(table), 0, None
        while receipt is None:
            with self._changing(reminding=not logged) as ledger:
                plan = imports.plan(session, rows, source)
                if len(plan.repeats) > logged:
                    # Taken or refused, the table tells these arms, so that is committed first.
                    logged = len(plan.repeats)
                    purpose = f"import: compares the arms of {logged:,} patients imported before"
                    session.append("unblind", purpose=purpose)
                    continue
                before, planned = len(ledger.steps), session.stepper.design_after()
                done = imports.take(session, rows, plan, source)
                skipped = imports.looks_skipped(
                    planned if ledger.has_time else design, ledger, before
                )
                receipt = receipt_for(ledger, done.unchanged < done.rows, imported=done)
        _warn(*rows.notes, *skipped)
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
        _warn(*[follow_up.stale_notice(stale)] * bool(stale))
        return receipt

    def status(self, *, unblinded: bool = False, purpose: str = "status") -> dict[str, Any]:
        """What `scara trial status --json` prints. `unblinded` adds the arms, and is logged."""
        with self._viewing(unblinded, purpose, fits=True):
            return summaries.status(self._session, unblinded)

    def export(self, *, unblinded: bool = False, purpose: str = "export") -> "pd.DataFrame":
        """One row per patient. `unblinded` adds arms, probabilities and draws, and is logged."""
        with self._viewing(unblinded, purpose):
            return summaries.patients(self._session, unblinded)

    def log(self, *, unblinded: bool = False, purpose: str = "log") -> "pd.DataFrame":
        """One row per entry. `unblinded` leaves nothing out of `details`, and is logged."""
        with self._viewing(unblinded, purpose):
            return summaries.log(self._session, unblinded)

    def verify(
        self, head: str | None = None, *, progress: Callable[[int], None] | None = None
    ) -> Verification:
        """Check the chain, and replay every decision. `head` is one that was kept elsewhere."""
        return verify(self.path, self._session.registry, head, progress)

    def __repr__(self) -> str:
        return f"Trial({str(self.path)!r})"

    def _repr_html_(self) -> str:
        return summaries.status_html(self.path, self.status())

    def _replays(self) -> bool:
        """Check once, as the trial is rebuilt from its log, that the rule's memory is all there."""
        session = self._session
        with session.reading(), suppress(PluginError):  # The enrolment itself reports that.
            unchecked = not (session.stepper.is_warm or session.changed_plugins())
            return not unchecked or session.stepper.repeats_last_offer()
        return True

    @contextmanager
    def _changing(self, *, reminding: bool = False) -> Iterator[Ledger]:
        """Hold the file, and then warn of new flags. `reminding` repeats that of a changed look."""
        session = self._session
        with session.lock, _frozen_design():
            ledger = session.refresh()
            was_undone, was_changed = ledger.stop_undone, ledger.look_changed
            if ledger.looks_put_off or ledger.recheck_put_off:
                with session.writing():  # Apart, so that a refusal cannot undo a stop.
                    changes.catch_up(session)
            with session.writing() as ledger:
                changes.catch_up(session)
                looking = ledger.has_time and not ledger.stop
                before = (session.stepper.design_after(), ledger.observed) if looking else None
                yield ledger
            if before:
                _warn(*follow_up.look_warnings(before[0], ledger.patients, before[1]))
            if ledger.stop_undone and not was_undone:
                _warn(STOP_UNDONE)
            if ledger.look_changed and (reminding or not was_changed):
                _warn(LOOK_CHANGED)
            if ledger.looks_put_off or ledger.recheck_put_off:
                changed = "; ".join(session.changed_plugins())
                _warn(
                    f"the code that runs the trial has changed ({changed}), "
                    "so the stopping rule is not asked until `scara trial accept`."
                )

    def _viewing(
        self, unblinded: bool, purpose: str, *, fits: bool = False
    ) -> AbstractContextManager[Ledger]:
        if coerce(unblinded, bool, "unblinded"):
            purpose = changes.checked_text(purpose, "purpose")
        return self._session.viewing(unblinded, purpose, fits=fits)


def reader_of(trial: Trial) -> TrialReader:
    """The way in for scara's other packages."""
    return TrialReader(trial._session)


@contextmanager
def _frozen_design() -> Iterator[None]:
    """The reader's messages may advise a change to the design, which a trial cannot make."""
    try:
        yield
    except InputError as error:
        if not any(advice in str(error) for advice in ("under [data]", "widen the range")):
            raise
        raise InputError(f"{error} (This trial's design is frozen: mend the data.)") from None


def _by_name(values: Any, place: str) -> Mapping[str, Any]:
    """A mapping, or a row of a DataFrame."""
    values = values.to_dict() if hasattr(values, "to_dict") else values
    result: Mapping[str, Any] = coerce(values, Mapping[str, Any], place)
    return result


def _warn(*messages: str) -> None:
    for message in messages:
        warnings.warn(message, ScaraWarning, stacklevel=3)
