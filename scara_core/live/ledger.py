"""What a log says about its trial. Reading it needs no plugin, and fits no model."""

import bisect
from collections import Counter
from typing import Any, NamedTuple

import attrs

from scara_core.live.chain import START, Entry
from scara_core.live.versions import Versions
from scara_core.tables.text import key as id_key


class Step(NamedTuple):
    """A patient's assignment, or the arrival of their response."""

    number: int
    is_response: bool
    looks: bool = True
    """Whether the stopping rule is asked afterwards."""
    entry: int = 0


@attrs.define
class Patient:
    """A patient's values as corrected so far."""

    number: int
    enrolment: Entry
    covariates: dict[str, Any]
    response: float | None = None
    recorded_at: str | None = None
    withdrawn: bool = False

    @property
    def id(self) -> str:
        return str(self.enrolment["patient"])

    @property
    def arm(self) -> str:
        return str(self.enrolment["arm"])

    @property
    def imported(self) -> bool:
        return bool(self.enrolment["kind"] == "adopt")


class Ledger:
    """The state that the entries so far add up to."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.head = START
        self.counts: Counter[str] = Counter()
        self.patients: list[Patient] = []
        self.steps: list[Step] = []
        """In order of arrival. A response that a correction took back is gone from it."""
        self.versions: Versions = {}
        self.stop: Entry | None = None
        self.stop_undone = False
        self.look_changed = False
        """Whether a past look would stop the trial on today's data, or give another reason."""
        self.recheck_put_off = False
        """Whether a correction came under versions that were not accepted, and is unchecked."""
        self.looks_due: list[int] = []
        """Entries after which the stopping rule is to be asked, now that the last is made."""
        self.looks_put_off: list[int] = []
        """Likewise, but waiting for a "look" entry, as when new versions are not yet accepted."""
        self.late_looks: list[Entry] = []
        """Planned looks that imported patients passed, each made at the size `observed`."""
        self._by_id: dict[str, Patient] = {}

    @property
    def first(self) -> Entry:
        return self.entries[0]

    @property
    def steps_to_stop(self) -> int:
        """How many steps had been taken at the stop, or have been if there is none."""
        return self.steps_through(self.stop["after"]) if self.stop else len(self.steps)

    @property
    def is_revised(self) -> bool:
        """Whether today's data can hold something that a past look did not see."""
        return bool(self.counts["correct"] or self.counts["adopt"])

    def find(self, patient: str) -> Patient | None:
        """Ids that differ only in letter case or spacing name one patient."""
        return self._by_id.get(id_key(patient))

    def steps_through(self, entry: int) -> int:
        """How many steps had been taken once this entry was made."""
        return bisect.bisect_right(self.steps, entry, key=lambda step: step.entry)

    def apply(self, entry: Entry) -> None:
        """Take the next entry. One that scara could not have written raises some `Exception`."""
        kind, self.looks_due = entry["kind"], []
        _require((kind == "init") == (not self.entries), "a log starts with its only init")
        if kind in ("init", "accept"):
            self.versions, self.recheck_put_off = entry["plugins"], False
        elif kind in ("enroll", "adopt"):
            self._enrol(entry)
        elif kind == "record":
            self._respond(self._patient(entry), entry, entry["response"])
        elif kind == "correct":
            self._correct(self._patient(entry), entry)
        elif kind == "withdraw":
            self._patient(entry).withdrawn = True
        elif kind == "import":
            if entry["patients"] and self.stop is None:
                self.steps[-1] = self.steps[-1]._replace(looks=True)
                self.looks_due = [entry["entry"]]
        elif kind == "late_look":
            _require(self.stop is None, "the trial had stopped")
            known = sum(step.is_response for step in self.steps)
            _require(entry["observed"] == known, "its size is not the log's")
            self.late_looks.append(entry)
            self.steps[-1] = self.steps[-1]._replace(looks=True)
            self.looks_due = [entry["entry"]]
        elif kind == "look":
            self.looks_due, self.looks_put_off = self.looks_put_off, []
        elif kind == "stop":
            _require(self.stop is None, "the trial had stopped already")
            self.stop = entry
        elif kind == "recheck":
            self.stop_undone = entry["stop_undone"]
            self.look_changed = entry.get("look_changed", self.look_changed)
            self.recheck_put_off = False
        elif kind == "reopen":
            self._reopen()
        else:
            _require(kind in ("repeat", "unblind"), "its kind is unknown")
        self.counts[kind] += 1
        self.entries.append(entry)

    def _patient(self, entry: Entry) -> Patient:
        return self._by_id[id_key(entry["patient"])]

    def _enrol(self, entry: Entry) -> None:
        key = id_key(entry["patient"])
        _require(key not in self._by_id, "the patient was enrolled before")
        _require(self.stop is None, "the trial had stopped")
        patient = self._by_id[key] = Patient(len(self.patients), entry, entry["covariates"])
        self.patients.append(patient)
        self._step(patient, entry, is_response=False)
        if entry.get("response") is not None:
            self._respond(patient, entry, entry["response"])

    def _respond(self, patient: Patient, entry: Entry, response: float) -> None:
        _require(patient.response is None, "the patient had a response already")
        patient.response, patient.recorded_at = float(response), entry["time"]
        self._step(patient, entry, is_response=True)

    def _step(self, patient: Patient, entry: Entry, *, is_response: bool) -> None:
        looks = entry["kind"] != "adopt"  # An import looks once, at its end.
        self.steps.append(Step(patient.number, is_response, looks, entry["entry"]))
        if looks and self.stop is None:
            queue = self.looks_put_off if entry.get("look_later") else self.looks_due
            queue.append(entry["entry"])

    def _reopen(self) -> None:
        if self.stop is None or not self.stop_undone:
            raise ValueError("no correction had undone a stop")
        missed = self.steps[self.steps_to_stop :]
        self.looks_put_off = [step.entry for step in missed if step.looks]
        self.stop, self.stop_undone = None, False

    def _correct(self, patient: Patient, entry: Entry) -> None:
        name, new = self.first["response"], dict(entry["new"])
        now = {**patient.covariates, name: patient.response}
        _require(entry["old"] == {key: now[key] for key in new}, "its old values are not the log's")
        self.recheck_put_off |= entry.get("look_later", False)
        response = new.pop(name, patient.response)
        patient.covariates = patient.covariates | new
        if patient.response is None and response is not None:
            self._respond(patient, entry, response)
        elif patient.response is not None and response is None:
            (step,) = (s for s in self.steps if s.is_response and s.number == patient.number)
            index = self.steps.index(step)
            del self.steps[index]
            if step.looks and self.steps[index - 1].entry == step.entry:  # An import's one look.
                self.steps[index - 1] = self.steps[index - 1]._replace(looks=True)
            self.looks_put_off = [other for other in self.looks_put_off if other != step.entry]
            patient.recorded_at = None
        patient.response = response


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)
