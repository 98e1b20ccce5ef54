"""A real trial as a batch of one, kept in step with its ledger."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.component import blame
from scara_core.design.design import Design, formula_of
from scara_core.engine.batch import MAX_N, TrialBatch
from scara_core.engine.closed_arms import ONE_ARM_LEFT
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.interfaces.stopping import between_looks
from scara_core.interfaces.verdicts import Verdicts
from scara_core.live.blinding import too_few
from scara_core.live.ledger import Ledger
from scara_core.live.records import Patient, Step
from scara_core.live.stages import Stages
from scara_core.registry.discovery import Registry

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


class Finding(NamedTuple):
    """What a look decides."""

    kind: str
    """That of the entry which logs it: "stop", "close", or for a head count "end_enrolment"."""
    after: int
    """The entry after which the trial met its rule."""
    reason: str
    verdicts: dict[str, str]

    def fields(self) -> dict[str, Any]:
        found = {"reason": self.reason, "after": self.after, "verdicts": self.verdicts}
        return {name: value for name, value in found.items() if value}


def encode(layout: Layout, covariates: Sequence[Mapping[str, Any]]) -> Patients:
    """Patients from their stored covariates."""
    columns = {name: [values[name] for values in covariates] for name in layout.columns}
    return layout.patients(columns, (len(covariates),))


def as_verdicts(layout: Layout, words: Mapping[str, str]) -> Verdicts | None:
    """Verdicts by arm, as those of a batch of one."""
    return np.array([[words.get(arm, "") for arm in layout.arms]], object) if words else None


def by_arm(layout: Layout, verdicts: Verdicts | None) -> dict[str, str]:
    """The reverse of `as_verdicts`."""
    words = () if verdicts is None else zip(layout.arms, verdicts[0], strict=True)
    return {arm: str(word) for arm, word in words if word}


def logged_probabilities(layout: Layout, patients: Sequence[Patient]) -> Floats:
    """`(patients, arms)`; NaN for an imported patient who brought none."""
    each = (patient.enrolment.get("probabilities", {}) for patient in patients)
    found = [[chances.get(arm, np.nan) for arm in layout.arms] for chances in each]
    return np.array(found, float).reshape(-1, len(layout.arms))


class Stepper:
    """Asks the design's rules about a ledger. Only the log closes an arm, and never a replay.

    After a correction or an amendment it starts again from nothing.
    """

    def __init__(self, ledger: Ledger, registry: Registry) -> None:
        self.ledger, self.stages = ledger, Stages(ledger, registry)
        self._has_late_columns = bool(formula_of(self.design).offset_only)
        self._batch: TrialBatch | None = None
        self._taken = self._corrections = self._stage = self._closures = 0
        self._response_entries: list[int] = []

    @property
    def design(self) -> Design:
        """The one in force."""
        return self.stages.latest().design

    @property
    def layout(self) -> Layout:
        return self.stages.latest().layout

    @property
    def is_warm(self) -> bool:
        return self._batch is not None and self._corrections == self.ledger.counts["correct"]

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
                history, closed = batch.latest_view().history, len(self.ledger.closed)
                few = too_few(self.layout, history, patient.x[0], closed)
        saw = {
            "known": known,
            "fitted": fitted,
            "fitted_through": self._response_entries[fitted - 1] if fitted else 0,
            "corrections": self._corrections,
        }
        return Offer(probabilities, fell_back, saw, few)

    def repeats_last_offer(self) -> bool:
        """False if the rule, rebuilt from the log, would give the last patient other chances."""
        changes = ("enroll", "correct", "accept", "amend")
        last = next((e for e in reversed(self.ledger.entries) if e["kind"] in changes), None)
        if last is None or last["kind"] != "enroll":
            return True
        with self.batch(self.ledger.steps_through(last["entry"] - 1)) as batch:
            now = batch.probabilities(encode(self.layout, [last["covariates"]]))[0]
        stored = [last["probabilities"][arm] for arm in self.layout.arms]
        return bool(np.abs(now - stored).max() <= TOLERANCE)

    def look(self) -> Finding | None:
        """The first of the looks that the last entry calls for to stop or to close an arm."""
        ledger = self.ledger
        if ledger.has_time and ledger.looks_due and not ledger.enrolment_end:
            with self.batch() as batch:
                reason = batch.look(batch.rows[:0], closing=False).reasons()[0]
            if reason or len(ledger.patients) >= self.layout.max_n:
                return Finding("end_enrolment", ledger.looks_due[-1], str(reason or MAX_N), {})
        for entry in ledger.looks_due:
            reason, verdicts = self.look_after(ledger.steps_through(entry))
            # An import can ask twice about the same data.
            verdicts = {arm: word for arm, word in verdicts.items() if arm not in ledger.closed}
            if reason or verdicts:
                return Finding("stop" if reason else "close", entry, reason, verdicts)
        return None

    def look_after(self, count: int) -> tuple[str, dict[str, str]]:
        """Why the look after this many steps stops the trial, if it does, and its verdicts."""
        step, has_time = self.ledger.steps[count - 1], self.ledger.has_time
        with self.batch(count, at_look=True) as batch:
            heard = step.brings_responses and not _between_looks(batch)
            rows = batch.rows if heard else batch.rows[:0]
            decision = batch.look(rows, enrolling=not has_time, closing=False)
        layout, verdicts = batch.layout, by_arm(batch.layout, decision.verdicts)
        if decision.stop[0]:
            return str(decision.reasons()[0]), verdicts
        if len(layout.arms) - len(by_arm(layout, batch.verdicts) | verdicts) < 2:
            return ONE_ARM_LEFT, verdicts
        return MAX_N if batch.enrolled >= layout.max_n and not has_time else "", verdicts

    def verdict_after(self, count: int) -> str:
        """Likewise the reason, but by the rule alone and whatever the schedule."""
        with self.batch(count, at_look=True) as batch:
            view = batch.exact_view(batch.rows)
            reasons = batch.verdict(view).reasons().astype(str)
            head_count = self.ledger.has_time and batch.is_undecided(view, reasons)[0]
        return "" if head_count else str(reasons[0])

    def design_after(self) -> Design:
        """The one in force, with its late looks at the sizes that they reached."""
        return self.stages.with_late_looks(len(self.ledger.stages) - 1, len(self.ledger.steps))

    @contextmanager
    def batch(self, count: int | None = None, *, at_look: bool = False) -> Iterator[TrialBatch]:
        """The trial after its first `count` steps, or all. An error in between discards it.

        `at_look` leaves out the closures and amendments that came after the last of those steps.
        """
        ledger = self.ledger
        count = len(ledger.steps) if count is None else count
        stage = self.stages.index_at(count - at_look)
        closures = [c for c in ledger.closures if ledger.steps_through(c.after) <= count - at_look]
        batch, self._batch = self._batch if self.is_warm else None, None
        if (
            not batch
            or count < self._taken
            or stage != self._stage
            or len(closures) < self._closures
        ):
            protocol = self.stages.protocol(stage)
            batch = TrialBatch(protocol.design, protocol.layout, 1, exact=True)
            self._taken, self._closures, self._response_entries = 0, 0, []
            self._corrections, self._stage = ledger.counts["correct"], stage
        for closure in closures[self._closures :]:
            self._advance(batch, ledger.steps_through(closure.after))
            batch.close(as_verdicts(batch.layout, closure.verdicts))
        self._advance(batch, count)
        self._closures, batch.design = len(closures), self.stages.with_late_looks(stage, count)
        yield batch
        self._batch = batch

    def _advance(self, batch: TrialBatch, count: int) -> None:
        if steps := self.ledger.steps[self._taken : count]:
            self._take(batch, steps)
            self._taken = count

    def _take(self, batch: TrialBatch, steps: Sequence[Step]) -> None:
        layout, everyone = batch.layout, self.ledger.patients
        new = [everyone[step.number] for step in steps if step.is_assignment]
        reports = [step for step in steps if not step.is_assignment]
        if self._has_late_columns:
            earlier = np.array([s.number for s in reports if s.number < batch.enrolled], np.int64)
            batch.give_offsets(earlier, encode(layout, [everyone[n].covariates for n in earlier]))
        values = [everyone[s.number].response if s.is_response else s.follow_up for s in reports]
        batch.take_steps(
            np.array([step.number for step in steps], np.int64),
            np.array([not step.is_assignment for step in steps], bool),
            encode(layout, [patient.covariates for patient in new]) if new else _nobody(layout),
            np.array([layout.arm_index(patient.arm) for patient in new], np.int64),
            np.array(values, float),
            np.array([not step.is_response for step in reports], bool),
            logged_probabilities(layout, new),
        )
        self._response_entries += [step.entry for step in reports if step.is_response]


@lru_cache(maxsize=4)
def _nobody(layout: Layout) -> Patients:
    return encode(layout, [])


def _between_looks(batch: TrialBatch) -> bool:
    """Whether every rule that uses the fit is waiting for a planned look. No fit is then made."""
    with blame(batch.design.stopping):
        return bool(between_looks(batch.design.stopping, batch.observed.sum(axis=1))[0])
