"""The loop that feeds simulated patients to a batch of trials until all have stopped."""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.design.truth import Truth
from scara_core.engine.batch import MAX_N, STUDY_END, TrialBatch, choose_arms
from scara_core.engine.checks import ask_draws, ask_responses
from scara_core.engine.claims import interim_looks, judges_arms, rejections, selection
from scara_core.engine.follow_up import follow_to_the_end
from scara_core.engine.pending import Pending
from scara_core.engine.population import Block, draw_block
from scara_core.engine.results import Columns, analysis_columns, direction_columns, join
from scara_core.engine.streams import Streams
from scara_core.interfaces.comparisons import EFFICACY, includes, null_at_zero
from scara_core.interfaces.family import as_glm, as_likelihood
from scara_core.interfaces.patients import Patients, table_of
from scara_core.interfaces.verdicts import Verdicts, no_verdicts
from scara_core.interfaces.views import take_rows


class Enrolment(NamedTuple):
    """One patient of each running trial, as a replay records them."""

    patient: Patients
    probabilities: Floats
    fell_back: Bools
    draw: Floats
    arms: Ints
    responses: Floats
    regret: Floats
    arrival: Floats
    known_at: Floats
    """∞ for a drop-out, or an event that is never seen."""
    follow_up: Floats
    """For a time to event: until the event, or the loss or end of follow-up."""
    verdicts: Verdicts | None = None
    """As they stood when the patient came."""


def run_batch(
    truth: Truth,
    seed: int,
    replicates: range,
    *,
    on_enrolment: Callable[[Enrolment], None] | None = None,
    on_finish: Callable[[int], None] | None = None,
) -> Columns:
    """Simulate these replicates. `on_finish` hears how many have just stopped."""
    return _Simulator(truth, seed, replicates, on_enrolment, on_finish).run()


class _Simulator:
    def __init__(
        self,
        truth: Truth,
        seed: int,
        replicates: range,
        on_enrolment: Callable[[Enrolment], None] | None,
        on_finish: Callable[[int], None] | None,
    ) -> None:
        size = len(replicates)
        self.truth, self.streams = truth, Streams(seed)
        self.on_enrolment, self.on_finish = on_enrolment, on_finish
        self.trials = TrialBatch(truth.design, truth.layout, size, exact=False)
        timing = truth.scenario.timing
        self.survival = truth.model.support == "time"
        self.pending = Pending(size) if self.survival or (timing and timing.delay) else None
        self.study_end = (timing and timing.study_end) or np.inf
        self.finished: list[Columns] = []
        # One entry per running trial, cut down as trials stop.
        self.running: Columns = {
            "replicate": np.array(replicates),
            "place": np.arange(size),
            "time": np.zeros(size),
            "next_arrival": np.zeros(size),
            "last_exit": np.zeros(size),
            "correct": np.zeros(size, np.int64),
            "fallbacks": np.zeros(size, np.int64),
            "regret": np.zeros(size),
            "response": np.zeros(size),
        }

    def run(self) -> Columns:
        trials = self.trials
        while len(trials.rows):
            self.running["place"] = trials.rows
            replicates, clock = self.running["replicate"], self.running["next_arrival"]
            block = draw_block(self.truth, self.streams, replicates, trials.enrolled, clock)
            while len(trials.rows) and trials.enrolled < block.end:
                self._look(self._enrol(block))
                self._deliver()
            del block  # Or two would be held while the next is drawn.
        return join(self.finished)

    def _enrol(self, block: Block) -> Ints:
        """Assign one patient in every trial. Returns the trials that see the response at once."""
        trials, running, truth = self.trials, self.running, self.truth
        number, place = trials.enrolled, running["place"]
        step, whole = number - block.start, len(place) == block.means.shape[1]

        def now(values: Floats, ahead: int = 0) -> Floats:
            row: Floats = values[step + ahead]
            return row if whole else row.take(place, axis=0)

        layout = truth.layout
        patient = Patients(
            now(block.patients.x), now(table_of(block.patients)), layout.columns, layout.levels
        )
        if block.arrivals is not None:
            running["time"] = now(block.arrivals).copy()
            running["next_arrival"] = now(block.arrivals, ahead=1)
        if self.survival:
            trials.advance(trials.rows, running["time"])
        probabilities, draw = trials.probabilities(patient), now(block.assignment)
        arms = choose_arms(probabilities, draw)
        trials.assign(patient, arms, probabilities)
        cell = place * len(layout.arms) + arms
        mean, regret = block.means[step].take(cell), block.regrets[step].take(cell)
        responses = self._responses(block, step, cell, mean, now(block.response), arms)
        if number >= layout.burn_in:
            running["correct"] += regret <= 1e-12 * np.abs(mean)
        running["fallbacks"] += trials.fell_back
        running["regret"] += regret
        running["response"] += responses
        known_at = running["time"] if block.delays is None else running["time"] + now(block.delays)
        rows = trials.rows
        if block.dropout is not None:
            stays = now(block.dropout) >= truth.dropout[arms]
            rows, known_at = rows[stays], np.where(stays, known_at, np.inf)
        limits = responses
        if self.survival:
            loss = None if block.loss is None else now(block.loss)
            known_at, limits = self._start_follow_up(responses, arms, loss, np.isfinite(known_at))
            rows = np.flatnonzero(np.isfinite(known_at))
        if self.on_enrolment:
            arrival = running["time"].copy()
            chosen = (probabilities, trials.fell_back, draw, arms)
            times = (arrival, known_at, limits)
            self.on_enrolment(
                Enrolment(patient, *chosen, responses, regret, *times, trials.verdicts)
            )
        if self.pending:
            self.pending.add(rows, known_at[rows], number, responses[rows])
            return rows[:0]
        trials.observe(rows, np.full(len(rows), number), responses.take(rows))
        return rows

    def _responses(
        self, block: Block, step: int, cell: Ints, mean: Floats, uniform: Floats, arms: Ints
    ) -> Floats:
        truth = self.truth
        if block.predictors is None:  # A GLM draws from the mean, which is at hand.
            return ask_responses(as_glm(truth.model), mean, uniform, truth.dispersion.take(arms))
        eta = block.predictors[step].take(cell)
        return ask_draws(as_likelihood(truth.model), eta, truth.parameters, uniform)

    def _start_follow_up(
        self, times: Floats, arms: Ints, loss: Floats | None, stays: Bools
    ) -> tuple[Floats, Floats]:
        """Returns when each new patient's event will be seen (∞ if never), and their follow-up."""
        timing, now = self.truth.scenario.timing, self.running["time"]
        limits = np.minimum((timing and timing.follow_up) or np.inf, self.study_end - now)
        if loss is not None:
            with np.errstate(divide="ignore"):
                limits = np.minimum(limits, loss / self.truth.loss[arms])
        limits = np.where(stays, np.minimum(limits, times), 0.0)
        self.trials.start_follow_up(limits)
        self.running["last_exit"] = np.maximum(self.running["last_exit"], now + limits)
        return np.where(stays & (limits == times), now + times, np.inf), limits

    def _deliver(self) -> None:
        """Take, one at a time, the responses that come before the next patient does."""
        while self.pending and len(rows := self.pending.due_by(self.running["next_arrival"])):
            self.running["time"][rows], numbers, responses = self.pending.pop_first(rows)
            if self.survival:
                self.trials.advance(rows, self.running["time"][rows])
            self.trials.observe(rows, numbers, responses)
            self._look(rows)
        if self.survival and (late := self.running["next_arrival"] > self.study_end).any():
            self._end(late, np.full(late.sum(), STUDY_END))

    def _look(self, rows: Ints) -> None:
        decision = self.trials.look(rows)
        full = self.trials.enrolled >= self.truth.layout.max_n
        if not (full or np.count_nonzero(decision.stop)):
            return
        ending = decision.stop | full
        reasons = np.where(decision.stop[ending], decision.reasons()[ending], MAX_N)
        self._end(ending, reasons.astype(str))

    def _end(self, ending: Bools, reasons: NDArray[np.str_]) -> None:
        rows = np.flatnonzero(ending)
        if self.survival:
            self._end_follow_up(rows, reasons)
        else:
            self.finished.append(self._results(rows, reasons, final=not self.pending))
        going = np.flatnonzero(~ending)
        self.trials.keep(going)
        self.running = {name: values[going] for name, values in self.running.items()}
        if self.pending:
            self.pending.keep(going)
        if self.on_finish:
            self.on_finish(int(ending.sum()))

    def _end_follow_up(self, rows: Ints, reasons: NDArray[np.str_]) -> None:
        """A look ends a trial at once. One that only stops enrolling follows its patients on."""
        assert self.pending is not None
        trials, clock = self.trials, self.running["time"]
        goes_on = trials.is_undecided(take_rows(trials.latest_view(), rows), reasons)
        ends = np.minimum(self.running["last_exit"], self.study_end)
        stopped, why = follow_to_the_end(trials, self.pending, rows[goes_on], clock, ends)
        found = reasons.astype(object)
        found[goes_on] = np.where(stopped, why, found[goes_on])
        goes_on[goes_on] = ~stopped
        for part, final in ((~goes_on, False), (goes_on, True)):
            if part.any():
                self.finished.append(
                    self._results(rows[part], found[part].astype(str), final=final)
                )

    def _results(self, rows: Ints, reasons: NDArray[np.str_], *, final: bool) -> Columns:
        trials, truth = self.trials, self.truth
        running = {name: values[rows] for name, values in self.running.items()}
        n, adaptive = trials.enrolled, trials.enrolled - truth.layout.burn_in
        view = trials.exact_view(rows, final=final)
        columns: Columns = {
            "replicate": running["replicate"],
            "sample_size": np.full(len(rows), n),
            "reason": reasons,
            "conclusion": reasons,
            "correct_allocation": running["correct"] / (adaptive if adaptive > 0 else np.nan),
            **{f"share[{arm}]": view.assigned[:, k] / n for k, arm in enumerate(truth.layout.arms)},
            "mean_response": running["response"] / n,
            "regret": running["regret"],
            "fallbacks": running["fallbacks"],
            **analysis_columns(truth, view),
        }
        if truth.scenario.timing or self.survival:
            columns["duration"] = running["time"]
        # A stop for efficacy is judged by its look's boundaries, and before any late response.
        at_look = includes(reasons, EFFICACY)
        early, none = {}, no_verdicts(*view.assigned.shape)
        if at_look.any() and null_at_zero(truth.design.stopping, truth.layout) is not None:
            look = attrs.evolve(view, final=False)
            early = direction_columns(truth, look, at_look, none) | rejections(truth, look, at_look)
        if interim_looks(truth):
            columns["look"] = np.where(trials.is_undecided(view, reasons), 0, view.total_observed)
        if self.pending and not self.survival:
            columns["final_duration"] = self._await_pending(self.pending, rows, running["time"])
            view = trials.exact_view(rows, final=True)
            columns |= {f"final_{k}": v for k, v in analysis_columns(truth, view).items()}
        columns["conclusion"], verdicts = trials.findings(view, reasons)
        words = none if verdicts is None else verdicts
        at_end = includes(columns["conclusion"], EFFICACY) & ~at_look
        late = direction_columns(truth, view, at_end, words) | rejections(truth, view, at_end)
        columns |= {name: hit | early.get(name, False) for name, hit in late.items()}
        columns |= selection(view, words)
        if verdicts is not None or judges_arms(truth):
            names = [f"verdict[{arm}]" for arm in truth.layout.arms]
            columns |= dict(zip(names, words.astype(str).T, strict=True))
        return columns

    def _await_pending(self, pending: Pending, rows: Ints, stopped_at: Floats) -> Floats:
        ends = stopped_at.copy()
        for index, row in enumerate(rows):
            times, numbers, responses = pending.all_of(row)
            if len(times):
                self.trials.observe_late(rows[index : index + 1], numbers[None], responses[None])
                ends[index] = times[-1]
        return ends
