"""A real trial as a batch of one, kept in step with its ledger."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.design.design import Design, formula_of
from scara_core.engine.batch import MAX_N, TrialBatch
from scara_core.engine.late_looks import with_late_look
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.live.blinding import too_few
from scara_core.live.ledger import Ledger
from scara_core.live.records import Step

TOLERANCE = 1e-6
"""How far a replayed probability may lie from the stored one.

A fit of badly scaled covariates can move one by 1e-8 if it merely starts from another point.
"""


class Offer(NamedTuple):
    """The next patient's probabilities, and what they rest on."""

    probabilities: Floats
    fell_back: bool
    saw: dict[str, int]
    few_responses: bool
    """Whether the burn-in's ratio would have been used whichever arms earlier patients had."""


class Stop(NamedTuple):
    reason: str
    after: int
    """The entry after which the trial met its rule."""
    kind: str = "stop"
    """That of the entry which logs it: a head count may be only the "end_enrolment"."""


class ChangedLook(NamedTuple):
    """A past look that would stop the trial on today's data, and its numbers of patients."""

    reason: str
    after: int
    enrolled: int
    observed: int


def encode(layout: Layout, covariates: Sequence[Mapping[str, Any]]) -> Patients:
    """Patients from their stored covariates."""
    columns = {name: [values[name] for values in covariates] for name in layout.columns}
    return layout.patients(columns, (len(covariates),))


class Stepper:
    """Asks the design's rules about a ledger. After a correction it starts again from nothing."""

    def __init__(self, design: Design, ledger: Ledger) -> None:
        self.design, self.layout, self._ledger = design, design.layout(), ledger
        self._has_late_columns = bool(formula_of(design).offset_only)
        self._batch: TrialBatch | None = None
        self._taken = self._corrections = 0
        self._response_entries: list[int] = []
        self._designs: dict[int, list[Design]] = {}
        """The design as it stood after 0, 1, … late looks, under today's number of corrections."""

    @property
    def is_warm(self) -> bool:
        return self._batch is not None and self._corrections == self._ledger.counts["correct"]

    def offer(self, covariates: Mapping[str, Any]) -> Offer:
        """What the design gives a next patient with these covariates."""
        patient = encode(self.layout, [covariates])
        with self.batch() as batch:
            probabilities = batch.probabilities(patient)[0]
            known, burning = int(batch.observed.sum()), bool(batch.in_burn_in()[0])
            uses_fit, fell_back = self.design.allocation.uses_fit, bool(batch.fell_back[0])
            fitted = batch.responses_fitted if uses_fit and not burning else 0
            # Imported patients can prolong the burn-in, by an amount that depends on their arms.
            few = uses_fit and batch.enrolled >= self.layout.burn_in and (fell_back or burning)
            if few:
                few = too_few(self.layout, batch.latest_view().history, patient.x[0])
        saw = {
            "known": known,
            "fitted": fitted,
            "fitted_through": self._response_entries[fitted - 1] if fitted else 0,
            "corrections": self._corrections,
        }
        return Offer(probabilities, fell_back, saw, few)

    def repeats_last_offer(self) -> bool:
        """False if the rule, rebuilt from the log, would give the last patient other chances."""
        changes = ("enroll", "correct", "accept")
        last = next((e for e in reversed(self._ledger.entries) if e["kind"] in changes), None)
        if last is None or last["kind"] != "enroll":
            return True
        with self.batch(self._ledger.steps_through(last["entry"] - 1)) as batch:
            now = batch.probabilities(encode(self.layout, [last["covariates"]]))[0]
        stored = [last["probabilities"][arm] for arm in self.layout.arms]
        return bool(np.abs(now - stored).max() <= TOLERANCE)

    def look(self) -> Stop | None:
        """Make the looks that the ledger's last entry calls for, as the simulator would."""
        ledger = self._ledger
        if ledger.has_time and ledger.looks_due and not ledger.enrolment_end:
            with self.batch() as batch:
                reason = batch.look(batch.rows[:0]).reasons()[0]
            if reason or len(ledger.patients) >= self.layout.max_n:
                return Stop(str(reason or MAX_N), ledger.looks_due[-1], "end_enrolment")
        for entry in ledger.looks_due:
            if reason := self._reason_after(self._ledger.steps_through(entry)):
                return Stop(reason, entry)
        return None

    def changed_look(self, since: int = 0) -> ChangedLook | None:
        """The first look from entry `since` on that stops the trial as the log's did not.

        Planned looks that imported patients passed count too, though they were never made.
        """
        ledger, planned = self._ledger, self.design.stopping.responses_at_looks()
        if ledger.has_time:  # Part of a table of follow-up was never the state of the trial.
            planned = ()
        end, waiting = ledger.steps_to_stop, set(ledger.looks_put_off)
        enrolled = observed = 0
        for count, step in enumerate(ledger.steps[:end], start=1):
            observed += step.is_response
            enrolled += step.is_assignment
            due = step.looks or (step.is_response and observed in planned)
            if ledger.stop and count == end and not ledger.finished:
                reason = self._reason_after(count) or self._verdict_after(count)
                reason = "" if reason == ledger.stop["reason"] else reason
            elif due and step.entry >= since and step.entry not in waiting:
                reason = self._reason_after(count)
                # An import can fill the trial a few steps before its stop is logged.
                reason = "" if reason == MAX_N else reason
                # A look that the import then made late, with the same result, was not missed.
                if not step.looks and self._stopped_late_for(reason):
                    reason = ""
            else:
                continue
            if reason:
                return ChangedLook(reason, step.entry, enrolled, observed)
        return None

    def _stopped_late_for(self, reason: str) -> bool:
        stop, late = self._ledger.stop, [entry["entry"] for entry in self._ledger.late_looks]
        return stop is not None and stop["reason"] == reason and stop["after"] in late

    def stop_undone(self) -> bool:
        """Whether the data that stopped the trial, as since corrected, would not stop it."""
        ledger = self._ledger
        full = len(ledger.patients) >= self.layout.max_n and not ledger.has_time
        if ledger.stop is None or ledger.finished or full:
            return False
        return not self._verdict_after(self._ledger.steps_to_stop)

    def _reason_after(self, count: int) -> str:
        """Why the look after this many steps stops the trial; empty if it does not."""
        step, has_time = self._ledger.steps[count - 1], self._ledger.has_time
        if has_time and not step.brings_responses:
            return ""
        with self.batch(count) as batch:
            rows = batch.rows if step.brings_responses else batch.rows[:0]
            decision = batch.look(rows, enrolling=not has_time)
        if decision.stop[0]:
            return str(decision.reasons()[0])
        return MAX_N if batch.enrolled >= self.layout.max_n and not has_time else ""

    def _verdict_after(self, count: int) -> str:
        """Likewise, but by the rule alone and whatever the schedule."""
        with self.batch(count) as batch:
            view = batch.exact_view(batch.rows)
            reasons = batch.verdict(view).reasons().astype(str)
            head_count = self._ledger.has_time and batch.is_undecided(view, reasons)[0]
        return "" if head_count else str(reasons[0])

    def design_after(self, count: int | None = None) -> Design:
        """With the late looks among the first `count` steps, or all, at the sizes they reached."""
        ledger = self._ledger
        count = len(ledger.steps) if count is None else count
        designs = self._designs.get(ledger.counts["correct"]) or [self.design]
        self._designs = {ledger.counts["correct"]: designs}
        made = [e for e in ledger.late_looks if ledger.steps_through(e["entry"]) <= count]
        for entry in made[len(designs) - 1 :]:
            if "since" in entry:  # A corrected event changes the size, but the look stays.
                steps = ledger.steps[: ledger.steps_through(entry["entry"])]
                events = sum(step.is_response for step in steps)
                designs.append(_with_table_look(designs[-1], events, entry["since"]))
            else:
                designs.append(with_late_look(designs[-1], entry["observed"]))
        return designs[len(made)]

    @contextmanager
    def batch(self, count: int | None = None) -> Iterator[TrialBatch]:
        """The trial after its first `count` steps, or all. An error in between discards it."""
        ledger = self._ledger
        count = len(ledger.steps) if count is None else count
        batch, self._batch = self._batch if self.is_warm else None, None
        if batch is None or count < self._taken:
            batch = TrialBatch(self.design, self.layout, 1, exact=True)
            self._taken, self._corrections, self._response_entries = 0, ledger.counts["correct"], []
        if steps := ledger.steps[self._taken : count]:
            self._take(batch, steps)
        self._taken, batch.design = count, self.design_after(count)
        yield batch
        self._batch = batch

    def _take(self, batch: TrialBatch, steps: Sequence[Step]) -> None:
        layout, everyone = self.layout, self._ledger.patients
        new = [everyone[step.number] for step in steps if step.is_assignment]
        reports = [step for step in steps if not step.is_assignment]
        if self._has_late_columns:
            earlier = np.array([s.number for s in reports if s.number < batch.enrolled], np.int64)
            batch.give_offsets(earlier, encode(layout, [everyone[n].covariates for n in earlier]))
        values = [everyone[s.number].response if s.is_response else s.follow_up for s in reports]
        batch.take_steps(
            np.array([step.number for step in steps], np.int64),
            np.array([not step.is_assignment for step in steps], bool),
            encode(layout, [patient.covariates for patient in new]),
            np.array([layout.arm_index(patient.arm) for patient in new], np.int64),
            np.array(values, float),
            np.array([not step.is_response for step in reports], bool),
        )
        self._response_entries += [step.entry for step in reports if step.is_response]


def _with_table_look(design: Design, events: int, since: int) -> Design:
    """One look at `events`, for all that were planned or scheduled after `since`."""
    design = with_late_look(design, events, since=since)
    schedule = design.schedule
    if events <= since or schedule.looks_at(np.array([events]))[0]:
        return design
    sizes = np.arange(1, design.max_n + 1)
    look_at = sorted([*sizes[schedule.looks_at(sizes)].tolist(), events])
    return attrs.evolve(design, schedule=attrs.evolve(schedule, look_every=None, look_at=look_at))
