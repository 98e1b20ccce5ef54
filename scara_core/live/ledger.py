"""What a log says about its trial. Reading it needs no plugin, and fits no model."""

import bisect
import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from scara_core.engine.batch import STUDY_END
from scara_core.live.chain import START, Entry
from scara_core.live.records import Patient, Step
from scara_core.live.versions import Versions
from scara_core.tables.text import key as id_key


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
        self.enrolment_end: Entry | None = None
        """A head count does not stop a trial of a time to event, whose looks go on."""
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
    def has_time(self) -> bool:
        """Whether the response is a time to event."""
        return "event" in self.first

    @property
    def observed(self) -> int:
        return sum(step.is_response for step in self.steps)

    @property
    def finished(self) -> bool:
        """Whether the study was ended by its investigators, and not by a look."""
        return self.stop is not None and self.stop["kind"] == "finish"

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

    def values_of(self, patient: Patient) -> dict[str, Any]:
        """By column, as a correction names them."""
        values = {**patient.covariates, self.first["response"]: patient.reported}
        if self.has_time:
            known = patient.reported is not None
            values[self.first["event"]] = patient.response is not None if known else None
        return values

    def steps_through(self, entry: int) -> int:
        """How many steps had been taken once this entry was made."""
        return bisect.bisect_right(self.steps, entry, key=lambda step: step.entry)

    def apply(self, entry: Entry) -> None:
        """Take the next entry. One that scara could not have written raises some `Exception`."""
        kind = entry["kind"]
        _require((kind == "init") == (not self.entries), "a log starts with its only init")
        _require(kind in _APPLY, "its kind is unknown")
        if kind != "end_enrolment":  # It comes between an entry and that entry's look.
            self.looks_due = []
        if apply := _APPLY[kind]:
            apply(self, entry)
        self.counts[kind] += 1
        self.entries.append(entry)

    def _patient(self, entry: Entry) -> Patient:
        return self._by_id[id_key(entry["patient"])]

    def _accept(self, entry: Entry) -> None:
        self.versions, self.recheck_put_off = entry["plugins"], False

    def _enrol(self, entry: Entry) -> None:
        key = id_key(entry["patient"])
        _require(key not in self._by_id, "the patient was enrolled before")
        _require(not (self.stop or self.enrolment_end), "the trial had stopped")
        patient = Patient(len(self.patients), entry, entry["covariates"])
        self._by_id[key] = patient
        self.patients.append(patient)
        self._step(patient, entry, is_response=False)
        if entry.get("response") is not None:
            self._respond(patient, entry, entry["response"])
        elif "follow_up" in entry:
            self._follow(patient, entry, entry["follow_up"])

    def _record(self, entry: Entry) -> None:
        patient = self._patient(entry)
        if "offset" in entry:
            _require(patient.reported is None, "the patient's offset was in use already")
            patient.covariates = patient.covariates | entry["offset"]
        if entry["kind"] == "record":
            _require(entry["response"] >= (patient.follow_up or -math.inf), "it shortens follow-up")
            self._respond(patient, entry, entry["response"])
        else:
            self._follow(patient, entry, entry["follow_up"])

    def _respond(self, patient: Patient, entry: Entry, response: float) -> None:
        _require(patient.response is None, "the patient had a response already")
        patient.response, patient.recorded_at = float(response), entry["time"]
        patient.follow_up = None
        self._step(patient, entry, is_response=True)

    def _follow(self, patient: Patient, entry: Entry, time: float) -> None:
        _require(self.has_time and patient.response is None, "the patient was not at risk")
        _require(time >= (patient.follow_up or 0), "it shortens follow-up")
        patient.follow_up, patient.recorded_at = float(time), entry["time"]
        self.steps.append(Step(patient.number, False, False, entry["entry"], patient.follow_up))

    def _step(self, patient: Patient, entry: Entry, *, is_response: bool) -> None:
        # These imports look once, at their end.
        looks = entry["kind"] != "adopt" and not entry.get("in_table")
        self.steps.append(Step(patient.number, is_response, looks, entry["entry"]))
        if looks and self.stop is None:
            self._queue_look(entry)

    def _queue_look(self, entry: Entry) -> None:
        (self.looks_put_off if entry.get("look_later") else self.looks_due).append(entry["entry"])

    def _withdraw(self, entry: Entry) -> None:
        self._patient(entry).withdrawn = True

    def _import(self, entry: Entry) -> None:
        if entry["patients"] and self.stop is None:
            # A table's events have a "late_look" entry, which leaves only the head count.
            last = self.steps[-1]
            ends_table = last.ends_table or not self.has_time
            self.steps[-1] = last._replace(looks=True, ends_table=ends_table)
            self._queue_look(entry)

    def _late_look(self, entry: Entry) -> None:
        _require(self.stop is None, "the trial had stopped")
        _require(entry["observed"] == self.observed, "its size is not the log's")
        self.late_looks.append(entry)
        self.steps[-1] = self.steps[-1]._replace(looks=True, ends_table=True)
        self._queue_look(entry)

    def _look(self, entry: Entry) -> None:
        self.looks_due, self.looks_put_off = self.looks_put_off, []

    def _stop(self, entry: Entry) -> None:
        _require(self.stop is None, "the trial had stopped already")
        self.stop = entry

    def _end_enrolment(self, entry: Entry) -> None:
        _require(self.has_time and not self.enrolment_end, "enrolment could not end here")
        self.enrolment_end = entry

    def _finish(self, entry: Entry) -> None:
        _require(self.has_time, "the response is not a time to event")
        reason = self.enrolment_end["reason"] if self.enrolment_end else STUDY_END
        self._stop(entry | {"reason": reason, "after": entry["entry"]})

    def _recheck(self, entry: Entry) -> None:
        self.stop_undone = entry["stop_undone"]
        self.look_changed = entry.get("look_changed", self.look_changed)
        self.recheck_put_off = False

    def _reopen(self, entry: Entry) -> None:
        if self.stop is None or not self.stop_undone:
            raise ValueError("no correction had undone a stop")
        missed = self.steps[self.steps_to_stop :]
        self.looks_put_off = [step.entry for step in missed if step.looks]
        self.stop, self.stop_undone = None, False

    def _correct(self, entry: Entry) -> None:
        patient, new = self._patient(entry), entry["new"]
        now = self.values_of(patient)
        _require(entry["old"] == {key: now[key] for key in new}, "its old values are not the log's")
        self.recheck_put_off |= entry.get("look_later", False)
        now |= new
        patient.covariates = {name: now[name] for name in patient.covariates}
        response = now[self.first["response"]]
        if not self.has_time:
            self._correct_response(patient, entry, response)
        elif new.keys() - patient.covariates.keys():
            self._correct_time(patient, entry, response, bool(now[self.first["event"]]))

    def _correct_time(
        self, patient: Patient, entry: Entry, time: float | None, event: bool
    ) -> None:
        """No report outlasts `time`. The last takes it, but a new event arrives only now."""
        steps, was_event = self.steps, patient.response is not None
        own = [i for i, s in enumerate(steps) if s.number == patient.number and not s.is_assignment]
        for index in own:
            if (reported := steps[index].follow_up) is not None:
                steps[index] = steps[index]._replace(follow_up=min(reported, time or 0.0))
        if time is not None and event:
            if not was_event:
                self._respond(patient, entry, time)
            patient.response = time
        elif time is not None and patient.reported is None:
            self._follow(patient, entry, time)
        else:
            steps[own[-1]] = steps[own[-1]]._replace(is_response=False, follow_up=time or 0.0)
            patient.response, patient.follow_up = None, time
            patient.recorded_at = None if time is None else patient.recorded_at

    def _correct_response(self, patient: Patient, entry: Entry, response: float | None) -> None:
        if patient.response is None and response is not None:
            self._respond(patient, entry, response)
        elif patient.response is not None and response is None:
            (step,) = (s for s in self.steps if s.is_response and s.number == patient.number)
            index = self.steps.index(step)
            del self.steps[index]
            if step.looks and self.steps[index - 1].entry == step.entry:  # An import's one look.
                self.steps[index - 1] = self.steps[index - 1]._replace(looks=True, ends_table=True)
            self.looks_put_off = [other for other in self.looks_put_off if other != step.entry]
            patient.recorded_at = None
        patient.response = response


_APPLY: dict[str, Callable[[Ledger, Entry], None] | None] = {
    "init": Ledger._accept,
    "accept": Ledger._accept,
    "enroll": Ledger._enrol,
    "adopt": Ledger._enrol,
    "record": Ledger._record,
    "follow_up": Ledger._record,
    "correct": Ledger._correct,
    "withdraw": Ledger._withdraw,
    "import": Ledger._import,
    "late_look": Ledger._late_look,
    "look": Ledger._look,
    "stop": Ledger._stop,
    "end_enrolment": Ledger._end_enrolment,
    "finish": Ledger._finish,
    "recheck": Ledger._recheck,
    "reopen": Ledger._reopen,
    "repeat": None,
    "unblind": None,
}
"""What each kind of entry does to a ledger."""


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)
