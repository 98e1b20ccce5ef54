"""A design run again on patients whose covariates and responses are already known."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.base.component import blame
from scara_core.design.design import Design
from scara_core.engine.batch import MAX_N, TrialBatch, choose_arms
from scara_core.engine.checks import ask_confidence_set
from scara_core.engine.favoured import own_set
from scara_core.engine.streams import Streams
from scara_core.fitting.fit import is_partial
from scara_core.interfaces.comparisons import JointSet, joined, null_at_zero
from scara_core.interfaces.confidence import ConfidenceSet, Ellipsoid, same_estimates
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.interfaces.stopping import single_rules
from scara_core.interfaces.views import TrialView, with_other_estimates
from scara_core.live.records import Step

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

    def batch_size(self) -> int:
        layout = self.layout
        arms, terms = len(layout.arms), len(layout.terms)
        patients = 16 * len(self.arms) * (2 * terms + len(layout.columns) + 4)
        fit = 8 * (4 * (arms * terms) ** 2 + arms * min(terms + 2, 32) ** 4 // 4)
        return int(np.clip(5e8 // (patients + fit), 1, 1000))


class Ends(NamedTuple):
    """How each replay ended: `(replays,)`."""

    step: Ints
    enrolled: Ints
    reason: NDArray[np.object_]
    """Empty if the steps ran out first."""
    statistic: Floats
    """Wald's, on every response of the replay's own patients; NaN if there is none."""


def tested_set(design: Design, view: TrialView) -> ConfidenceSet:
    """The stopping rules' own quantities if they vanish for equal arms, else all differences.

    Those are the reported set's, and those of each other rule that tests or names another arm.
    """
    layout, rule = view.layout, design.stopping
    sets = [ask_confidence_set(rule, view)]
    alike = np.tile(np.sin(np.arange(1.0, len(layout.terms) + 1)) / 1000, (len(layout.arms), 1))
    with blame(rule):
        for part in single_rules(rule):
            tests = null_at_zero(part, layout) is not None
            if part is not rule and (tests or (part.uses_fit and part.confidence_set(view))):
                other = own_set(part, view)
                is_new = not set(other.labels) <= {label for s in sets for label in s.labels}
                if is_new and (tests or (_arms_in(other, alike) > _arms_in(sets[0], alike)).any()):
                    sets.append(other)
        vanish = all(np.abs(found.target(alike)).max() < 1e-12 for found in sets)
    if vanish and len(sets) == 1:
        return sets[0]
    contrasts = [found.contrast for found in sets if isinstance(found, Ellipsoid | JointSet)]
    known = vanish and len(contrasts) == len(sets)
    return Ellipsoid.wald(
        view.fit, joined(contrasts) if known else layout.differences(), alpha=0.05
    )


def _arms_in(found: ConfidenceSet, alike: Floats) -> Bools:
    moved = alike * (1 + np.eye(len(alike))[:, :, None])
    return np.array([(found.target(each) != found.target(alike)).any() for each in moved])


def determined_set(design: Design, view: TrialView) -> tuple[ConfidenceSet, Bools]:
    """`tested_set`, and which of its quantities the data determine: `(replicates, h)`."""
    found = tested_set(design, view)
    known = np.repeat(view.fit.usable[:, None], len(found.labels), axis=1)
    if (partial := is_partial(view.fit)).any():
        with np.errstate(all="ignore"):
            other = tested_set(design, with_other_estimates(view))
        known &= same_estimates(found, other) | ~partial[:, None]
    return found, known


def wald_statistic(found: ConfidenceSet, known: Bools) -> tuple[Floats, Ints]:
    """γ̂′Cov(γ̂)⁻γ̂ over the `known` quantities, or NaN if there is none, and the covariance's rank.

    A set may list more quantities than are free.
    """
    covariance = np.where(known[:, :, None] & known[:, None, :], found.covariance, 0.0)
    errors = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 1e-300))
    values, vectors = np.linalg.eigh(covariance / errors[:, :, None] / errors[:, None, :])
    free = values > 1e-13 * values[:, -1:]
    along = np.einsum("rh,rhk->rk", np.where(known, found.estimate, 0.0) / errors, vectors)
    statistic = np.where(free, along**2 / np.where(free, values, 1), 0).sum(axis=1)
    return np.where(known.any(axis=1), statistic, np.nan), free.sum(axis=1)


class Replays:
    """A batch of replays. With no `seed`, it is one that gives everyone the arm that they had."""

    def __init__(
        self, record: ObservedTrial, seed: int | None, numbers: Ints, *, stops: bool
    ) -> None:
        size = len(numbers)
        self.impossible: list[int] = []
        """With no seed: the patients whose arm had probability 0."""
        self._record, self._stops = record, stops
        self._streams = None if seed is None else Streams(seed)
        self._trials = TrialBatch(record.design, record.layout, size, exact=False)
        self._numbers, self._places = numbers, np.arange(size)
        self._block, self._draws = -1, np.empty((0, size))
        self._waiting = ~np.isnan(record.responses)
        whole = np.zeros(size, np.int64)
        self._ends = Ends(whole, whole.copy(), np.full(size, "", object), np.zeros(size))

    def run(self) -> Ends:
        record, trials = self._record, self._trials
        for index, step in enumerate(record.steps):
            size = len(trials.rows)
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
            if self._stops and step.looks:
                self._look(index, step)
                if not len(trials.rows):
                    return self._ends
        self._end(
            trials.rows, len(record.steps), np.full(len(trials.rows), record.finished, object)
        )
        return self._ends

    def _assign(self, number: int) -> None:
        record, trials = self._record, self._trials
        patient = record.patients.take(np.full(len(trials.rows), number))
        arms = np.full(len(trials.rows), record.arms[number])
        if not record.imported[number]:
            probabilities = trials.probabilities(patient)
            if self._streams:
                arms = choose_arms(probabilities, self._draw(self._streams, number))
            elif probabilities[0, arms[0]] == 0:
                self.impossible.append(number)
        trials.assign(patient, arms)
        if record.clock is not None and record.follow_up is not None:
            trials.start_follow_up(np.full(len(arms), record.follow_up[number]))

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
        decision = trials.look(rows, enrolling=not has_time)
        ending = decision.stop | (trials.enrolled >= record.layout.max_n and not has_time)
        if ending.any():
            reasons = np.where(decision.stop, decision.reasons(), MAX_N)
            self._end(np.flatnonzero(ending), index, reasons[ending])
            trials.keep(np.flatnonzero(~ending))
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
        ends.step[at], ends.enrolled[at], ends.reason[at] = index, trials.enrolled, reasons
        ends.statistic[at] = wald_statistic(*determined_set(record.design, self.view))[0]
