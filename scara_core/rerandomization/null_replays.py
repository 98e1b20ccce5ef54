"""A design run again on patients whose covariates and responses are already known."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.analysis.verdicts import CLOSED
from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.design.design import Design
from scara_core.engine.batch import MAX_N, TrialBatch, choose_arms
from scara_core.engine.batch_size import trials_in_memory
from scara_core.engine.closed_arms import ONE_ARM_LEFT
from scara_core.engine.streams import Streams
from scara_core.interfaces.comparisons import FUTILITY
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.interfaces.verdicts import BETTER, Verdicts, no_verdicts, only_where
from scara_core.live.reading import Decisions
from scara_core.live.records import Step
from scara_core.rerandomization.statistic import determined_set, wald_statistic

_PURPOSE = 50  # No simulation uses this stream, so no replay repeats a simulated trial's draws.
_BLOCK = 512


@attrs.frozen(kw_only=True, eq=False)
class ObservedTrial:
    """A trial as it went. Arrays are `(patients,)`."""

    design: Design
    layout: Layout
    patients: Patients
    arms: Ints
    responses: Floats
    """NaN for one that never came."""
    imported: Bools
    """Patients whom the design did not randomise. They keep their arms."""
    steps: Sequence[Step]
    """Responses that are not among them came after the end."""
    follow_up: Floats | None = None
    """For a time to event, each patient's time in the end, censored or not."""
    clock: Floats | None = None
    """Each step's date, if follow-up grows with the calendar and not by steps of its own."""
    finished: str = ""
    """The reason of every replay that reaches the last step, if the study was ended there."""
    probabilities: Floats | None = None
    """Those that imported patients brought, `(patients, arms)`, for an estimand."""
    decisions: Decisions = attrs.field(factory=Decisions)

    def batch_size(self) -> int:
        patients = len(self.arms)
        # Until an amendment, a replay keeps each patient's arm and probabilities.
        besides = 2 * _BLOCK + patients * (len(self.layout.arms) + 1)
        return trials_in_memory(self.design, self.layout, patients, besides=besides)


class Ends(NamedTuple):
    """How each replay ended: `(replays,)`."""

    step: Ints
    enrolled: Ints
    reason: NDArray[np.object_]
    """Empty if the steps ran out first."""
    statistic: Floats
    """Wald's, on every response of the replay's own patients; NaN if there is none."""
    claimed: Floats
    """The step at which an arm was first found effective or superior; ∞ if none was."""


class Replays:
    """A batch of replays. With no `seed`, it is one that gives everyone the arm that they had.

    Each closes arms as its own data say. What people decided happens in all of them alike.
    """

    def __init__(
        self,
        record: ObservedTrial,
        seed: int | None,
        numbers: Ints,
        *,
        stops: bool,
        closes: bool = True,
    ) -> None:
        size = len(numbers)
        self.impossible: list[int] = []
        """With no seed: the patients whose arm had probability 0."""
        self.closed_any = False
        """Whether the rule gave any verdict."""
        self._record, self._stops, self._closes = record, stops, closes
        self._streams = None if seed is None else Streams(seed)
        self._numbers, self._places = numbers, np.arange(size)
        self._block, self._draws = -1, np.empty((0, size))
        self._waiting = ~np.isnan(record.responses)
        whole, never = np.zeros(size, np.int64), np.full(size, np.inf)
        self._ends = Ends(whole, whole.copy(), np.full(size, "", object), np.zeros(size), never)
        self._stage = 0
        self._assignments: list[tuple[Ints, Ints, Floats | None]] = []
        self._closures: dict[int, tuple[Ints, Verdicts]] = {}
        """Both with the places then running, for a batch under an amended design to go through."""
        self._start_stage(0)

    def run(self) -> Ends:
        record = self._record
        for index, step in enumerate(record.steps):
            self._take_decisions(index)
            if len(self._places):
                self._take(index, step)
                if step.looks and (self._stops or self._closes):
                    self._look(index, step)
            if not len(self._places):
                return self._ends
        self._amend(len(record.steps))
        rows = self._trials.rows
        self._end(rows, len(record.steps), np.full(len(rows), record.finished, object))
        return self._ends

    def _start_stage(self, taken: int) -> None:
        """A batch under the design now in force, which has had the steps taken so far."""
        record = self._record
        stage = record.decisions.earlier[self._stage] if self._is_amended_later else record
        self.design, self._patients = stage.design, stage.patients
        self._trials = TrialBatch(stage.design, stage.layout, len(self._places), exact=False)
        for index in range(taken + 1):
            if index in self._closures:
                places, verdicts = self._closures[index]
                self._trials.close(verdicts[np.searchsorted(places, self._places)])
            if index < taken:
                self._take(index, record.steps[index])

    @property
    def _is_amended_later(self) -> bool:
        return self._stage < len(self._record.decisions.earlier)

    def _amend(self, taken: int) -> None:
        stage = sum(each.steps <= taken for each in self._record.decisions.earlier)
        if stage > self._stage:
            self._stage = stage
            self._start_stage(taken)

    def _take_decisions(self, taken: int) -> None:
        self._amend(taken)
        if arms := self._record.decisions.closed.get(taken):
            layout = self._trials.layout
            verdicts = no_verdicts(len(self._places), len(layout.arms))
            verdicts[:, [layout.arm_index(arm) for arm in arms]] = CLOSED
            self._close(taken, verdicts)
            lone = np.sum(self._trials.verdicts == "", axis=1) < 2
            if self._stops and lone.any():
                self._drop(lone, taken - 1, np.full(len(lone), ONE_ARM_LEFT, object))

    def _close(self, taken: int, verdicts: Verdicts) -> None:
        self._trials.close(verdicts)
        if self._is_amended_later and self._trials.verdicts is not None:
            self._closures[taken] = self._places, self._trials.verdicts

    def _take(self, index: int, step: Step) -> None:
        record, trials, size = self._record, self._trials, len(self._places)
        if record.clock is not None:
            trials.advance(trials.rows, np.full(size, record.clock[index]))
        if step.follow_up is not None:
            numbers = np.full((size, 1), step.number)
            trials.follow(trials.rows, numbers, np.full((size, 1), step.follow_up))
        elif step.is_response:
            self._waiting[step.number] = False
            response = np.full(size, record.responses[step.number])
            trials.observe(trials.rows, np.full(size, step.number), response)
        else:
            self._assign(step.number)

    def _assign(self, number: int) -> None:
        record, trials = self._record, self._trials
        patient = self._patients.take(np.full(len(trials.rows), number))
        if number < len(self._assignments):
            places, arms, chances = self._assignments[number]
            rows = np.searchsorted(places, self._places)
            arms, chances = arms[rows], None if chances is None else chances[rows]
        else:
            arms, chances = self._choose(number, patient)
            if self._is_amended_later:
                self._assignments.append((self._places, arms, chances))
        trials.assign(patient, arms, chances)
        if record.clock is not None and record.follow_up is not None:
            trials.start_follow_up(np.full(len(arms), record.follow_up[number]))

    def _choose(self, number: int, patient: Patients) -> tuple[Ints, Floats | None]:
        record, size = self._record, len(self._places)
        arms, brought = np.full(size, record.arms[number]), record.probabilities
        if record.imported[number]:
            return arms, None if brought is None else np.tile(brought[number], (size, 1))
        probabilities = self._trials.probabilities(patient)
        if self._streams:
            arms = choose_arms(probabilities, self._draw(self._streams, number))
        elif probabilities[0, arms[0]] == 0:
            self.impossible.append(number)
        return arms, probabilities

    def _draw(self, streams: Streams, number: int) -> Floats:
        block, place = divmod(number, _BLOCK)
        if block != self._block:
            self._block = block
            self._draws = streams.uniforms(self._numbers, _PURPOSE, block, _BLOCK)
        draws: Floats = self._draws[place, self._places]
        return draws

    def _look(self, index: int, step: Step) -> None:
        record, trials = self._record, self._trials
        has_time = record.follow_up is not None  # A head count then ends only the enrolment.
        if has_time and not step.brings_responses:
            return
        if not self._streams and trials.enrolled == len(record.arms):
            trials.exact_view(trials.rows)  # An approximate fit could miss the real stop.
        rows = trials.rows if step.brings_responses else trials.rows[:0]
        decision = trials.look(rows, enrolling=not has_time, closing=False)
        full = trials.enrolled >= trials.layout.max_n and not has_time
        ending, verdicts = decision.stop | full, decision.verdicts
        if verdicts is None and not ending.any():
            return
        reasons = np.where(decision.stop, decision.reasons(), MAX_N)
        lifted = record.decisions.lifted.get(index + 1)
        ignored = ending & ((reasons == lifted) | (not self._stops))
        # The verdicts of a finding go with its stop. Those beside a head count stand.
        if not self._stops or lifted == FUTILITY:
            verdicts = only_where(verdicts, ~(ignored & decision.stop))
        if verdicts is not None:
            self.closed_any = True
            self._close(index + 1, verdicts)
            claiming = self._places[np.isin(verdicts, BETTER).any(axis=1)]
            self._ends.claimed[claiming] = np.minimum(self._ends.claimed[claiming], index)
        if (ending := ending & ~ignored).any():
            self._drop(ending, index, reasons)

    def _drop(self, ending: Bools, index: int, reasons: NDArray[np.object_]) -> None:
        self._end(np.flatnonzero(ending), index, reasons[ending])
        self._trials.keep(np.flatnonzero(~ending))
        self._places = self._places[~ending]

    def _end(self, rows: Ints, index: int, reasons: NDArray[np.object_]) -> None:
        record, trials, ends, at = self._record, self._trials, self._ends, self._places[rows]
        late = np.flatnonzero(self._waiting[: trials.enrolled])
        if len(late):
            numbers = np.tile(late, (len(rows), 1))
            trials.observe_late(rows, numbers, record.responses[numbers])
        if record.follow_up is not None:
            numbers = np.tile(np.arange(trials.enrolled), (len(rows), 1))
            trials.follow(rows, numbers, record.follow_up[numbers])
        self.view = trials.exact_view(rows, final=True)
        if not self._streams:  # The observed trial's view is read after its batch is emptied.
            history = self.view.history
            self.view = attrs.evolve(self.view, history=lambda: history)
        ends.step[at], ends.enrolled[at], ends.reason[at] = index, trials.enrolled, reasons
        ends.statistic[at] = wald_statistic(*determined_set(self.design, self.view))[0]
