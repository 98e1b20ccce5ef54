"""A real trial as a batch of one, kept in step with its ledger."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.design.design import Design
from scara_core.engine.batch import MAX_N, TrialBatch
from scara_core.engine.late_looks import with_late_look
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.live.blinding import too_few
from scara_core.live.ledger import Ledger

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
        self._batch: TrialBatch | None = None
        self._taken = self._corrections = 0
        self._response_entries: list[int] = []
        self._designs = [design]
        """The design as it stood after 0, 1, … late looks."""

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
                past = batch.current_view().history
                x = past.patients.x[0][~np.isnan(past.responses[0])]
                few = too_few(x, len(self.layout.arms))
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
        for entry in self._ledger.looks_due:
            if reason := self._reason_after(self._ledger.steps_through(entry)):
                return Stop(reason, entry)
        return None

    def changed_look(self, since: int = 0) -> ChangedLook | None:
        """The first look from entry `since` on that stops the trial as the log's did not.

        Planned looks that imported patients passed count too, though they were never made.
        """
        ledger, planned = self._ledger, self.design.stopping.responses_at_looks()
        end, waiting = ledger.steps_to_stop, set(ledger.looks_put_off)
        enrolled = observed = 0
        for count, step in enumerate(ledger.steps[:end], start=1):
            observed += step.is_response
            enrolled += not step.is_response
            due = step.looks or (step.is_response and observed in planned)
            if ledger.stop and count == end:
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
        stop = self._ledger.stop
        if stop is None or len(self._ledger.patients) >= self.layout.max_n:
            return False
        return not self._verdict_after(self._ledger.steps_to_stop)

    def _reason_after(self, count: int) -> str:
        """Why the look after this many steps stops the trial; empty if it does not."""
        step = self._ledger.steps[count - 1]
        new_data = step.is_response or self._ledger.patients[step.number].imported
        with self.batch(count) as batch:
            decision = batch.look(batch.rows if new_data else batch.rows[:0])
        if decision.stop[0]:
            return str(decision.reasons()[0])
        return MAX_N if batch.enrolled >= self.layout.max_n else ""

    def _verdict_after(self, count: int) -> str:
        """Likewise, but by the rule alone and whatever the schedule."""
        with self.batch(count) as batch:
            return str(batch.verdict(batch.exact_view(batch.rows)).reasons()[0])

    def _design_after(self, count: int) -> Design:
        """With the late looks among the first `count` steps at the sizes that they reached."""
        ledger, designs = self._ledger, self._designs
        made = [e for e in ledger.late_looks if ledger.steps_through(e["entry"]) <= count]
        for entry in made[len(designs) - 1 :]:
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
            new = [ledger.patients[step.number] for step in steps if not step.is_response]
            answered = [step for step in steps if step.is_response]
            batch.take_steps(
                np.array([step.number for step in steps], np.int64),
                np.array([step.is_response for step in steps], bool),
                encode(self.layout, [patient.covariates for patient in new]),
                np.array([self.layout.arm_index(patient.arm) for patient in new], np.int64),
                np.array([ledger.patients[step.number].response for step in answered], float),
            )
            self._response_entries += [step.entry for step in answered]
        self._taken, batch.design = count, self._design_after(count)
        yield batch
        self._batch = batch
