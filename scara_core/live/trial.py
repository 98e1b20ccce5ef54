"""A real trial, kept in one SQLite file."""

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import attrs

from scara_core.base.fields import coerce
from scara_core.design.design import Design
from scara_core.live import backups, chain, changes, creation, store, summaries
from scara_core.live.calls import warn
from scara_core.live.cautions import cautions
from scara_core.live.decision_calls import DecisionCalls
from scara_core.live.import_calls import ImportCalls
from scara_core.live.ledger import Ledger
from scara_core.live.patient_calls import PatientCalls
from scara_core.live.reading import TrialReader
from scara_core.live.receipt import Receipt as Receipt
from scara_core.live.receipt import receipt_for
from scara_core.live.service import TrialService
from scara_core.live.session import Session
from scara_core.live.verification import Verification, verify
from scara_core.registry.discovery import Registry

if TYPE_CHECKING:
    import pandas as pd


class Trial(PatientCalls, ImportCalls, DecisionCalls):
    """A trial of real patients. `Trial(path)` opens one, and `Trial.create` starts one.

    Any number of processes may use the file at once, and there is nothing to close.

    Args:
        path: The trial's file.
        registry: The design's plugins, if they are not installed ones.
        user: The name in the log. By default the system's account, which is logged in any case.

    Examples:
        >>> from scara_core import Trial
        >>> trial = Trial.create("practice.db", design, rehearsal=True)
        >>> receipt = trial.enroll("001", {"baseline": 52, "age": 61})
        >>> receipt.arm in design.arms
        True
        >>> _ = trial.record("001", 55.0)
        >>> Trial("practice.db").verify().ok
        True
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
        double_blind: bool = False,
        registry: Registry | None = None,
        user: str | None = None,
    ) -> "Trial":
        """Freeze the design and its plugins' versions in a new file.

        A rehearsal is practice: it has the draws of replicate 0 of a simulation with `seed`.
        A `double_blind` trial enrols nobody until it has kits, and gives kits in place of arms.
        """
        user = None if user is None else changes.checked_text(user, "user")
        key, first = creation.first_entry(
            design,
            registry or Registry.installed(),
            user,
            rehearsal=rehearsal,
            seed=seed,
            double_blind=double_blind,
        )
        found = cautions(design)
        store.create(Path(path), key, [chain.seal(first)], creation.schema_for(design, first))
        warn(*found)
        return cls(path, registry=registry, user=user)

    @property
    def path(self) -> Path:
        return self._session.path

    @property
    def design(self) -> Design:
        """The one in force."""
        with self._session.reading():
            return self._session.stepper.design

    @property
    def rehearsal(self) -> bool:
        with self._session.reading() as ledger:
            return bool(ledger.first["rehearsal"])

    def as_user(self, user: str) -> Self:
        """The same trial, logging under another name. The two share their fit, so it is cheap."""
        other = copy.copy(self)
        other._session = self._session.as_user(changes.checked_text(user, "user"))
        return other

    def backup(self, path: str | PathLike[str]) -> Receipt:
        """Copy the trial to a new file, even while it runs. The receipt has the copy's head."""
        with self._session.reading() as ledger:
            receipt = receipt_for(ledger, True)
        entries, head = backups.back_up(self.path, Path(path))
        return attrs.evolve(receipt, entries=entries, head=head)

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

    def _viewing(
        self, unblinded: bool, purpose: str, *, fits: bool = False
    ) -> AbstractContextManager[Ledger]:
        if coerce(unblinded, bool, "unblinded"):
            purpose = changes.checked_text(purpose, "purpose")
        return self._session.viewing(unblinded, purpose, fits=fits)


def reader_of(trial: Trial) -> TrialReader:
    """The way in for scara's other packages."""
    return TrialReader(trial._session)


def service_of(trial: Trial) -> TrialService:
    """The way in for the web service."""
    return TrialService(trial._session)
