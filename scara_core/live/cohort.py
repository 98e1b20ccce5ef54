"""What a log says about its patients, and the order in which their data arrived."""

import bisect
import math
from typing import Any

from scara_core.live.chain import Entry
from scara_core.live.records import Patient, Step
from scara_core.tables.text import key

DEVIATIONS = ("in_error", "other_treatment")


class Cohort:
    """The part of a `Ledger` that entries about patients change."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.patients: list[Patient] = []
        self.steps: list[Step] = []
        """In order of arrival. A response that a correction took back is gone from it."""
        self.stop: Entry | None = None
        self.site_column: str | None = None
        """The covariate that holds each patient's site, if the design has one."""
        self.recheck_put_off = False
        """Whether a correction came under versions that were not accepted, and is unchecked."""
        self.looks_due: list[int] = []
        """Entries after which the stopping rule is to be asked, now that the last is made."""
        self.looks_put_off: list[int] = []
        """Likewise, but waiting for a "look" entry, as when new versions are not yet accepted."""
        self.late_looks: list[Entry] = []
        """Planned looks that imported patients passed, each made at the size `observed`."""
        self.site_names: dict[str, str] = {}
        """How each site that has enrolled was first spelt, by its key."""
        self._by_id: dict[str, list[Patient]] = {}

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

    def matches(self, patient: str, site: str | None = None) -> list[Patient]:
        """Those with this id, at this site or at any. Letter case and spacing do not count."""
        found = self._by_id.get(key(patient), [])
        return [p for p in found if site is None or (p.site and key(p.site) == key(site))]

    def site_in(self, enrolment: Entry) -> str | None:
        column = self.site_column
        return str(enrolment["covariates"][column]) if column else enrolment.get("site")

    def naming(self, patient: Patient) -> dict[str, Any]:
        """The fields by which an entry names a patient."""
        shared = len(self.matches(patient.id)) > 1
        return {"patient": patient.id, **({"site": patient.site} if shared else {})}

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

    def _patient(self, entry: Entry) -> Patient:
        (patient,) = self.matches(entry["patient"], entry.get("site"))
        return patient

    def _add(self, entry: Entry) -> Patient:
        covariates, site = entry["covariates"], self.site_in(entry)
        require(not self.matches(entry["patient"], site), "the patient was enrolled before")
        patient = Patient(len(self.patients), entry, covariates, site=site)
        patient.unknown = tuple(entry.get("unknown", ()))
        patient.out_of_range = "out_of_range" in entry
        self._by_id.setdefault(key(patient.id), []).append(patient)
        self.patients.append(patient)
        if site is not None:
            self.site_names.setdefault(key(site), site)
        self._step(patient, entry, is_response=False)
        if entry.get("response") is not None:
            self._respond(patient, entry, entry["response"])
        elif "follow_up" in entry:
            self._follow(patient, entry, entry["follow_up"])
        return patient

    def _record(self, entry: Entry) -> None:
        patient = self._patient(entry)
        patient.out_of_range |= "out_of_range" in entry
        if "offset" in entry:
            require(patient.reported is None, "the patient's offset was in use already")
            patient.covariates = patient.covariates | entry["offset"]
        if entry["kind"] == "record":
            require(entry["response"] >= (patient.follow_up or -math.inf), "it shortens follow-up")
            self._respond(patient, entry, entry["response"])
        else:
            self._follow(patient, entry, entry["follow_up"])

    def _respond(self, patient: Patient, entry: Entry, response: float) -> None:
        require(patient.response is None, "the patient had a response already")
        patient.response, patient.recorded_at = float(response), _recorded_at(entry)
        patient.follow_up = None
        self._step(patient, entry, is_response=True)

    def _follow(self, patient: Patient, entry: Entry, time: float) -> None:
        require(self.has_time and patient.response is None, "the patient was not at risk")
        require(time >= (patient.follow_up or 0), "it shortens follow-up")
        patient.follow_up, patient.recorded_at = float(time), _recorded_at(entry)
        self.steps.append(Step(patient.number, False, False, entry["entry"], patient.follow_up))

    def _step(self, patient: Patient, entry: Entry, *, is_response: bool) -> None:
        # These imports look once, at their end.
        looks = "emergency" in entry or not (entry["kind"] == "adopt" or entry.get("in_table"))
        self.steps.append(Step(patient.number, is_response, looks, entry["entry"]))
        if looks and self.stop is None:
            self._queue_look(entry)

    def _queue_look(self, entry: Entry) -> None:
        (self.looks_put_off if entry.get("look_later") else self.looks_due).append(entry["entry"])

    def _withdraw(self, entry: Entry) -> None:
        self._patient(entry).withdrawn = True

    def _deviation(self, entry: Entry) -> None:
        require(entry["deviation"] in DEVIATIONS, "its deviation is unknown")
        self._patient(entry).deviations += (entry,)

    def _unblind(self, entry: Entry) -> None:
        if "patient" in entry:
            self._patient(entry).code_broken = True

    def _import(self, entry: Entry) -> None:
        if entry["patients"] and self.stop is None:
            # A table's events have a "late_look" entry, which leaves only the head count.
            last = self.steps[-1]
            ends_table = last.ends_table or not self.has_time
            self.steps[-1] = last._replace(looks=True, ends_table=ends_table)
            self._queue_look(entry)

    def _late_look(self, entry: Entry) -> None:
        require(self.stop is None, "the trial had stopped")
        require(entry["observed"] == self.observed, "its size is not the log's")
        self.late_looks.append(entry)
        self.steps[-1] = self.steps[-1]._replace(looks=True, ends_table=True)
        self._queue_look(entry)

    def _correct(self, entry: Entry) -> None:
        patient, new = self._patient(entry), entry["new"]
        now = self.values_of(patient)
        require(entry["old"] == {key: now[key] for key in new}, "its old values are not the log's")
        self.recheck_put_off |= entry.get("look_later", False)
        now |= new
        patient.covariates = {name: now[name] for name in patient.covariates}
        patient.unknown = tuple(name for name in patient.unknown if name not in new)
        patient.out_of_range |= "out_of_range" in entry
        if self.site_column in new:
            patient.site = new[self.site_column]
            require(len(self.matches(patient.id, patient.site)) == 1, "the site has that id")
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


def _recorded_at(entry: Entry) -> str:
    return str(entry.get("recorded_at", entry["time"]))


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)
