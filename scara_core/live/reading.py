"""How reports and tests of significance read a trial. None of this is public."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.design.design import Design
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.live import summaries
from scara_core.live.blinding import blind_errors, blinded_entry
from scara_core.live.chain import Entry
from scara_core.live.ledger import Ledger
from scara_core.live.look_path import readings
from scara_core.live.records import Step
from scara_core.live.session import Session
from scara_core.live.stepper import Stepper, encode, logged_probabilities

if TYPE_CHECKING:
    import pandas as pd


class EarlierDesign(NamedTuple):
    """A design that an amendment replaced after `steps` steps, and its patients by then."""

    steps: int
    design: Design
    layout: Layout
    patients: Patients


@attrs.frozen(kw_only=True)
class Decisions:
    """What people, and not the design, decided. Keys are numbers of steps taken."""

    earlier: Sequence[EarlierDesign] = ()
    closed: Mapping[int, Sequence[str]] = attrs.field(factory=dict)
    """The arms that were closed."""
    lifted: Mapping[int, str] = attrs.field(factory=dict)
    """The reason of a stop that was overruled, or ended by an amendment."""


@attrs.frozen(kw_only=True, eq=False)
class TrialData:
    """A trial's patients up to its stop, as corrected so far, in order of enrolment."""

    design: Design
    layout: Layout
    patients: Patients
    arms: Ints
    responses: Floats
    """NaN where none is known."""
    follow_up: Floats | None
    """For a time to event, each patient's time, censored or not."""
    imported: Bools
    probabilities: Floats
    """As logged, `(patients, arms)`."""
    decisions: Decisions
    later_patients: int
    """Emergency assignments that were entered after the stop."""
    steps: list[Step]
    """Up to the stop."""
    finished: str
    """The reason of a study that was ended by `finish` or `stop`, and otherwise empty."""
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
            steps, layout = ledger.steps[: ledger.steps_to_stop], session.stepper.layout
            everyone = ledger.patients[: sum(step.is_assignment for step in steps)]
            return TrialData(
                design=session.stepper.design_after(),
                layout=layout,
                patients=encode(layout, [patient.covariates for patient in everyone]),
                arms=np.array([layout.arm_index(patient.arm) for patient in everyone], np.int64),
                responses=np.array([patient.response for patient in everyone], float),
                follow_up=np.array([p.reported or 0.0 for p in everyone])
                if ledger.has_time
                else None,
                finished=ledger.stop["reason"] if ledger.stop and not ledger.stop_by_rule else "",
                imported=np.array([patient.imported for patient in everyone], bool),
                probabilities=logged_probabilities(layout, everyone),
                decisions=_decisions(session.stepper),
                later_patients=len(ledger.patients) - len(everyone),
                steps=steps,
                rehearsal=ledger.first["rehearsal"],
                corrected=bool(ledger.counts["correct"]),
                code_changed=bool(ledger.counts["accept"] or session.changed_plugins()),
            )

    def snapshot(self, *, unblinded: bool, purpose: str) -> tuple[dict[str, Any], "pd.DataFrame"]:
        """`status` and `export` at one moment, and for one entry in the log."""
        session = self._session
        with session.viewing(unblinded, purpose, fits=True):
            return summaries.status(session, unblinded), summaries.patients(session, unblinded)

    def events(self, *, unblinded: bool = False, purpose: str = "events") -> list[Entry]:
        """The entries that changed the trial's course or a patient's standing, in order.

        Each also has the numbers `enrolled` and `observed` at its time.
        """
        with self._session.viewing(unblinded, purpose) as ledger:
            return _events(ledger, unblinded)

    def committee_snapshot(
        self, *, unblinded: bool, purpose: str
    ) -> tuple[dict[str, Any], "pd.DataFrame", list[Entry], list[dict[str, Any]]]:
        """`snapshot`, `events`, and each patient's site and flags: at one moment, logged once.

        Unblinded, the status also has the stopping rule's `readings` at its looks.
        """
        session = self._session
        with session.viewing(unblinded, purpose, fits=True) as ledger:
            flags = [summaries.blinded_patient(ledger, patient) for patient in ledger.patients]
            status = summaries.status(session, unblinded)
            if unblinded:
                with blind_errors(ledger.entries):
                    final = status["conclusion"] is not None
                    status["readings"] = readings(session.stepper, final=final)
            return status, summaries.patients(session, unblinded), _events(ledger, unblinded), flags

    def decimal_mark(self) -> str:
        """The mark with which the trial's design reads numbers. Finding it needs no plugin."""
        with self._session.reading() as ledger:
            return str(ledger.document["data"].get("decimal") or ".")


_ROUTINE = ("init", "enroll", "adopt", "record", "follow_up", "import", "look", "repeat", "account")


def _decisions(stepper: Stepper) -> Decisions:
    ledger, stages, earlier, closed = stepper.ledger, stepper.stages, [], dict[int, list[str]]()
    for index, following in enumerate(ledger.stages[1:]):
        end, layout = ledger.steps_through(following.after), stages.protocol(index).layout
        patients = [patient.covariates for patient in ledger.patients[: stages.enrolled_by(index)]]
        design = stages.with_late_looks(index, end)
        earlier.append(EarlierDesign(end, design, layout, encode(layout, patients)))
    for closure in ledger.closures:
        if not closure.by_rule:
            closed.setdefault(ledger.steps_through(closure.after), []).extend(closure.verdicts)
    lifted = {ledger.steps_through(stop["after"]): stop["reason"] for stop in ledger.lifted}
    return Decisions(earlier=earlier, closed=closed, lifted=lifted)


def _events(ledger: Ledger, unblinded: bool) -> list[Entry]:
    enrolled = [0, *accumulate(step.is_assignment for step in ledger.steps)]
    observed = [0, *accumulate(step.is_response for step in ledger.steps)]
    found = []
    for entry in ledger.entries:
        if entry["kind"] not in _ROUTINE or entry.keys() & {"emergency", "out_of_range"}:
            count = ledger.steps_through(entry.get("after") or entry["entry"])
            fields = entry if unblinded else blinded_entry(entry)
            kept = {n: v for n, v in fields.items() if n not in ("salt", "previous", "kits")}
            found.append(kept | {"enrolled": enrolled[count], "observed": observed[count]})
    return found
