"""How reports and tests of significance read a trial. None of this is public."""

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.design.design import Design
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.live import summaries
from scara_core.live.records import Step
from scara_core.live.session import Session
from scara_core.live.stepper import encode

if TYPE_CHECKING:
    import pandas as pd


@attrs.frozen(kw_only=True, eq=False)
class TrialData:
    """A trial's patients as corrected so far, in order of enrolment."""

    design: Design
    layout: Layout
    patients: Patients
    arms: Ints
    responses: Floats
    """NaN where none is known."""
    follow_up: Floats | None
    """For a time to event, each patient's time, censored or not."""
    imported: Bools
    steps: list[Step]
    """Up to the stop."""
    finished: str
    """The reason of a study that was ended by `finish`, and otherwise empty."""
    rehearsal: bool
    corrected: bool
    code_changed: bool
    """Whether some assignments were made by other versions than those in use."""


@attrs.frozen
class TrialReader:
    """Reads for other packages. Each one that shows an arm is logged first."""

    _session: Session

    def data(self, purpose: str) -> TrialData:
        """Everything that a replay needs. It unblinds the trial."""
        session = self._session
        with session.viewing(True, purpose, fits=True) as ledger:
            everyone, layout = ledger.patients, session.stepper.layout
            return TrialData(
                design=session.stepper.design_after(),
                layout=layout,
                patients=encode(layout, [patient.covariates for patient in everyone]),
                arms=np.array([layout.arm_index(patient.arm) for patient in everyone], np.int64),
                responses=np.array([patient.response for patient in everyone], float),
                follow_up=np.array([p.reported or 0.0 for p in everyone])
                if ledger.has_time
                else None,
                finished=ledger.stop["reason"] if ledger.stop and ledger.finished else "",
                imported=np.array([patient.imported for patient in everyone], bool),
                steps=ledger.steps[: ledger.steps_to_stop],
                rehearsal=ledger.first["rehearsal"],
                corrected=bool(ledger.counts["correct"]),
                code_changed=bool(ledger.counts["accept"] or session.changed_plugins()),
            )

    def snapshot(self, *, unblinded: bool, purpose: str) -> tuple[dict[str, Any], "pd.DataFrame"]:
        """`status` and `export` at one moment, and for one entry in the log."""
        session = self._session
        with session.viewing(unblinded, purpose, fits=True):
            return summaries.status(session, unblinded), summaries.patients(session, unblinded)

    def decimal_mark(self) -> str:
        """The mark with which the trial's design reads numbers. Finding it needs no plugin."""
        with self._session.reading() as ledger:
            return str(ledger.first["design"]["data"].get("decimal") or ".")
