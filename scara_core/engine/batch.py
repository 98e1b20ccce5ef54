"""The one trial step: probabilities → assign → observe → refit → stop?

A simulation runs it over many trials in lockstep. A real trial, or a table, is a batch of one.
"""

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools, Floats, Ints, across_arms, index_of, read_only
from scara_core.base.component import blame
from scara_core.design.burn_in import Blocks
from scara_core.design.design import Design
from scara_core.design.schedule import on_schedule
from scara_core.engine.checks import ask_initial_state, ask_probabilities, state_to_read, tell
from scara_core.engine.closed_arms import (
    among_open,
    ending_lone_arms,
    with_earlier,
    without_closed_problems,
)
from scara_core.engine.estimability import undetermined_allocations
from scara_core.engine.fits import CurrentFit
from scara_core.engine.history import HistoryStore
from scara_core.engine.infinite_effects import may_need_penalty, with_finite_effects
from scara_core.fitting.deferred_fit import DeferredFit
from scara_core.fitting.fit import Fit, is_partial, replace_rows
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients, table_of
from scara_core.interfaces.stopping import (
    Decision,
    acting,
    between_looks,
    restricted,
    single_rules,
    spread,
)
from scara_core.interfaces.verdicts import Verdicts
from scara_core.interfaces.views import AllocationView, Outcomes, State, TrialView, take_rows

MAX_N = "max_n"
"""The reason of a trial that ran out of patients before its rule stopped it."""
STUDY_END = "study_end"
"""The reason of one that ran out of time while it was still enrolling."""


def choose_arms(probabilities: Floats, uniform: Floats) -> Ints:
    """The arm whose interval holds each draw from [0, 1). An arm of probability 0 has none."""
    point = uniform * across_arms(np.add, probabilities)
    arms = np.zeros(len(uniform), np.int64)
    edge = np.zeros(len(uniform))
    for column in probabilities.T[:-1]:
        edge += column
        arms += point >= edge
    return arms


class TrialBatch:
    """Trials of one design that have enrolled the same number of patients.

    `rows` are distinct places in the batch, in increasing order, and patients are numbered from 0
    in order of enrolment. Whether and when a trial is refitted depends on that trial alone.
    """

    def __init__(self, design: Design, layout: Layout, replicates: int, *, exact: bool) -> None:
        self.design, self.layout = design, layout
        self.rows = np.arange(replicates)
        self.assigned = np.zeros((replicates, len(layout.arms)), np.int64, order="F")
        self.observed = np.zeros_like(self.assigned)
        self._one_in_arm = np.eye(len(layout.arms), dtype=np.int64)
        self.fell_back = np.zeros(replicates, bool)
        """Where the last call of `probabilities` met an unusable fit."""
        self.verdicts: Verdicts | None = None
        """Those of the closed arms; None while every arm of every trial is open."""
        self._open: Bools | None = None
        self._exact = exact or design.response.refit == "exact"
        self._blocks = Blocks.of(design.burn_in, layout.arms)
        self._all_past_burn_in = False
        self._has_head_count = not all(rule.uses_fit for rule in single_rules(design.stopping))
        self._may_need_penalty = may_need_penalty(design.stopping, layout)
        self._history = HistoryStore(layout, replicates)
        self._state = ask_initial_state(design.allocation, layout, replicates)
        self._fit = CurrentFit(layout, self._history, replicates, single=exact and replicates == 1)
        schedule = design.schedule
        scheduled = schedule.update_at is not None or (schedule.update_every or 1) > 1
        self._held_fit = self._fit.latest if scheduled and design.allocation.uses_fit else None
        self._unfitted: list[tuple[Floats, Ints, Floats]] = []
        """Terms, arms and responses that `take_steps` has not yet given to the fitter."""

    @property
    def enrolled(self) -> int:
        return self._history.enrolled

    @property
    def state(self) -> State:
        """The allocation rule's memory, which the next step changes in place."""
        return self._state

    @property
    def responses_fitted(self) -> int:
        """In a batch of one, how many responses the allocation rule's fit is made from."""
        known = int(self.observed.sum())
        return known if self._held_fit is None else self._last_update(0, known)

    def in_burn_in(self) -> Bools:
        if self._all_past_burn_in:
            return np.zeros(len(self.rows), bool)
        burning: Bools = across_arms(np.logical_or, self._short_of_quota(self.assigned, self._open))
        self._all_past_burn_in = not burning.any()
        return burning

    def probabilities(self, patient: Patients) -> Floats:
        """`(replicates, arms)` for each trial's next patient. It changes no trial."""
        rule = self.design.allocation
        burning = self.in_burn_in()
        self.fell_back = np.zeros(len(burning), bool)
        if not self._all_past_burn_in and burning.all():
            return self._by_blocks()
        if rule.uses_fit and self._held_fit is None:
            self._fit.refresh(~burning, exact=self._exact)
        view = self._allocation_view(patient, state_to_read(self._state), refreshed=rule.uses_fit)
        if rule.uses_fit:
            self.fell_back = ~(view.fit.usable | burning)
        by_blocks = self.fell_back | burning
        if not np.count_nonzero(by_blocks):
            found = ask_probabilities(rule, view)
        else:
            found = self._by_blocks()
            if not by_blocks.all():
                found = ask_probabilities(rule, view, (by_blocks, found))
        if self._open is not None:
            found = among_open(found, self._open)
        if not (rule.uses_fit and np.count_nonzero(is_partial(view.fit) & ~by_blocks)):
            return found
        self.fell_back |= undetermined_allocations(rule, view, found) & ~burning
        return np.where(self.fell_back[:, None], self._by_blocks(), found)

    def close(self, verdicts: Verdicts | None) -> None:
        """Close for good the arms that have a word in `verdicts`, `(replicates, arms)`."""
        if verdicts is not None:
            self.verdicts = with_earlier(self.verdicts, verdicts)
            self._open = np.asarray(self.verdicts == "", order="F")

    def assign(self, patient: Patients, arms: Ints, probabilities: Floats | None = None) -> None:
        """Enrol one patient in every trial. An estimand may need the `probabilities` they had."""
        if self._state:
            view = self._allocation_view(patient, self._state)
            tell(self.design.allocation, "record_assignment", self._state, view, read_only(arms))
        chances = None if probabilities is None else probabilities[None]
        self._history.append(patient.x[None], table_of(patient)[None], arms[None], chances)
        self.assigned = self._counted(self.assigned, self.rows, arms[:, None])

    def observe(self, rows: Ints, numbers: Ints, responses: Floats) -> None:
        """Take one response in each of `rows`, from the patients `numbers`."""
        arms = self.observe_late(rows, numbers[:, None], responses[:, None])[:, 0]
        self._tell_outcomes(rows, numbers, arms, responses)
        self._update_held_fit(rows)

    def observe_late(self, rows: Ints, numbers: Ints, responses: Floats) -> Ints:
        """Take `(rows, m)` responses into the fit, but not into the allocation rule's memory."""
        x, arms = self._respond(rows, numbers, responses)
        self._fit.add(rows, arms, x, responses, numbers)
        return arms

    def advance(self, rows: Ints, times: Floats) -> None:
        """Move the calendar of simulated trials of a time to event. Follow-up grows with it."""
        self._history.advance(rows, times)
        self._fit.outdate(rows)

    def start_follow_up(self, limits: Floats) -> None:
        """Follow each trial's newest patient from now on, for at most `limits`."""
        numbers = np.full((len(self.rows), 1), self.enrolled - 1)
        self._history.follow(self.rows, numbers, limits[:, None], from_now=True)

    def follow(self, rows: Ints, numbers: Ints, times: Floats) -> None:
        """The patients `numbers`, `(rows, m)`, have been followed so long without the event."""
        self._history.follow(rows, numbers, times)
        self._fit.outdate(rows)

    def give_offsets(self, numbers: Ints, patients: Patients) -> None:
        """Take the offset's own columns of the patients `numbers`, ahead of their responses."""
        self._history.restate(numbers, table_of(patients))

    def load(
        self,
        patients: Patients,
        arms: Ints,
        responses: Floats,
        follow_up: Floats | None = None,
        probabilities: Floats | None = None,
    ) -> None:
        """Add n patients of a table to a batch of one, in order. NaN is a response not known.

        For a time to event, `follow_up` holds the times of those who have not had the event.
        """
        numbers, censored = self.enrolled + np.arange(len(arms)), np.isnan(responses)
        values = responses if follow_up is None else np.where(censored, follow_up, responses)
        known = ~np.isnan(values)
        index, is_response = np.nonzero(np.column_stack([np.ones_like(known), known]))
        steps = numbers[index], is_response == 1
        self.take_steps(*steps, patients, arms, values[known], censored[known], probabilities)

    def take_steps(
        self,
        numbers: Ints,
        is_response: Bools,
        patients: Patients,
        arms: Ints,
        responses: Floats,
        censored: Bools | None = None,
        probabilities: Floats | None = None,
    ) -> None:
        """Advance a batch of one by many steps, skipping the fits that nobody reads.

        Each step is the assignment or the response of the patient in `numbers`. `patients`,
        `arms` and `probabilities` go with the assignments, and `responses` with the other steps.
        One of those that is `censored` is the follow-up so far, which a later step may replace.
        """
        censored = np.zeros(len(responses), bool) if censored is None else censored
        if self._state or (self._fit.reads_history and self._held_fit is not None):
            assigned = observed = 0
            for step in range(len(numbers)):
                if is_response[step]:
                    one, observed = slice(observed, observed + 1), observed + 1
                    self._take_responses(numbers[step : step + 1], responses[one], censored[one])
                else:
                    one, assigned = slice(assigned, assigned + 1), assigned + 1
                    chances = None if probabilities is None else probabilities[one]
                    self.assign(patients.take(one), arms[one], chances)
        else:  # Only the responses' own order matters.
            each = (patients.x, table_of(patients), arms, probabilities)
            self._history.append(*(a if a is None else a[:, None] for a in each))  # type: ignore[arg-type]
            self.assigned = self._counted(self.assigned, self.rows, arms[None])
            self._take_responses(numbers[is_response], responses, censored)
        self._fit_unfitted()

    def look(self, rows: Ints, *, enrolling: bool = True, closing: bool = True) -> Decision:
        """Ask the stopping rule, after an assignment or after responses in `rows`.

        A rule that uses the fit is heard only in `rows`, past the burn-in and on schedule. A stop
        or a verdict is confirmed on an exact fit, and the arms with a verdict are closed.
        Unless `enrolling`, a head count has nothing left to stop. Unless `closing`, it is for the
        caller to close the arms.
        """
        rule, schedule = self.design.stopping, self.design.schedule
        looking = np.zeros(len(self.rows), bool)
        if rule.uses_fit:
            total = across_arms(np.add, self.observed)
            looking[index_of(rows, len(looking))] = True
            looking &= total >= self.layout.first_look
            if not self._all_past_burn_in:
                looking &= ~self.in_burn_in()
            if schedule.look_every or schedule.look_at:
                looking &= on_schedule(total, schedule.look_every, schedule.look_at)
            if not (self._has_head_count or np.count_nonzero(looking)):
                return Decision(stop=looking, reason="")
            self._fit.refresh(looking, exact=self._exact)
        with blame(rule):
            decision = self._decide(self._view_to_look(looking), looking, enrolling)
            if rule.uses_fit and not self._exact and np.count_nonzero(acts := acting(decision)):
                doubtful = np.flatnonzero(acts)
                confirmed = self._decide(self.exact_view(doubtful), looking[doubtful], enrolling)
                decision = spread(confirmed, doubtful, self.assigned.shape)
        self.close(decision.verdicts if closing else None)
        return decision

    def exact_view(self, rows: Ints, *, final: bool = False) -> TrialView:
        """These trials alone, with an exact fit to every response known."""
        if not self._fit.is_exact[rows].all():
            self._fit.refit(rows, exact=True)
        view = take_rows(self._view(final), rows)
        view = attrs.evolve(view, history=lambda: self._history.view_of(rows))
        if not self._may_need_penalty:
            return view
        everyone = np.ones(len(rows), bool)
        return with_finite_effects(
            self.design.stopping, view, everyone, lambda some: self._history.sample(rows[some])
        )

    def current_view(self) -> TrialView:
        """Every trial, with an up-to-date fit that need not be exact."""
        return self._view(fit=self._current_fit())

    def latest_view(self) -> TrialView:
        """Every trial, with the last fit that was made."""
        return self._view()

    def view_for(self, patient: Patients) -> AllocationView:
        """A rule's view of these next patients, with today's fit and a copy of its state."""
        state = {name: read_only(array.copy()) for name, array in self._state.items()}
        return attrs.evolve(self._allocation_view(patient, state), fit=self.current_view().fit)

    def verdict(self, view: TrialView) -> Decision:
        """The stopping rule's answer for an `exact_view`, whatever the schedule."""
        with blame(self.design.stopping):
            decision = self.design.stopping.evaluate(view, self.may_decide(view))
        return ending_lone_arms(decision, view.verdicts)

    def may_decide(self, view: TrialView) -> Bools:
        """Past the burn-in and its responses; or at the end, when no more of them will come."""
        past_burn_in = ~across_arms(np.logical_or, self._short_of_quota(view.assigned, view.open))
        return (past_burn_in & (view.total_observed >= self.layout.first_look)) | view.final

    def is_undecided(self, view: TrialView, reasons: NDArray[np.str_]) -> Bools:
        """Which trials of `view` stopped enrolling for a head count or a date, not a finding."""
        view = attrs.evolve(view, final=False)  # A head count may have more to say at the end.
        with blame(self.design.stopping):
            head_count = self.design.stopping.evaluate(view, np.zeros(len(reasons), bool))
        return np.asarray(np.isin(reasons, (MAX_N, STUDY_END)) | (reasons == head_count.reasons()))

    def conclusions(self, final: TrialView, reasons: NDArray[np.str_]) -> NDArray[np.str_]:
        """What each ended trial found: its reason, unless it was ended by a head count.

        Those trials get one more look, at their final analysis. `final` is an `exact_view`.
        """
        return self.findings(final, reasons)[0]

    def findings(
        self, final: TrialView, reasons: NDArray[np.str_]
    ) -> tuple[NDArray[np.str_], Verdicts | None]:
        """`conclusions`, and all the arms' verdicts, with those of that last look."""
        open_question = self.is_undecided(final, reasons)
        if not open_question.any():
            return reasons, final.verdicts
        last = restricted(self.verdict(final), open_question)
        found = np.where(last.stop, last.reasons(), reasons).astype(str)
        return found, with_earlier(final.verdicts, last.verdicts)

    def keep(self, rows: Ints) -> None:
        """Drop every trial but these."""
        self._history.keep(rows)
        self._fit.keep(rows)
        self.assigned, self.observed = self.assigned[rows], self.observed[rows]
        self.fell_back = self.fell_back[rows]
        if self.verdicts is not None and self._open is not None:
            self.verdicts, self._open = self.verdicts[rows], np.asfortranarray(self._open[rows])
        self._state = {name: array[rows] for name, array in self._state.items()}
        self._held_fit = self._held_fit and self._held_fit.take(rows)
        self.rows = np.arange(len(rows))

    def _decide(self, view: TrialView, looking: Bools, enrolling: bool) -> Decision:
        rule = self.design.stopping
        decision = ending_lone_arms(rule.evaluate(view, looking), view.verdicts)
        if enrolling or not np.count_nonzero(decision.stop):
            return decision
        head_count = rule.evaluate(view, np.zeros_like(looking))
        stop = decision.stop & looking & (decision.reasons() != head_count.reasons())
        return attrs.evolve(decision, stop=stop)

    def _short_of_quota(self, assigned: Ints, is_open: Bools | None) -> Bools:
        short: Bools = assigned < self._blocks.quota
        return short if is_open is None else short & is_open

    def _by_blocks(self) -> Floats:
        if self._open is None:
            return self._blocks.probabilities(self.assigned)
        # A closed arm counts as having had its quota.
        counts = np.where(self._open, self.assigned, self._blocks.quota)
        return among_open(self._blocks.probabilities(counts), self._open)

    def _counted(self, counts: Ints, rows: Ints, arms: Ints) -> Ints:
        if arms.shape == (len(counts), 1):
            return counts + self._one_in_arm.take(arms[:, 0], axis=1).T
        cells = (arms * len(counts) + rows[:, None]).ravel()
        return counts + np.bincount(cells, minlength=counts.size).reshape(-1, len(counts)).T

    def _respond(self, rows: Ints, numbers: Ints, responses: Floats) -> tuple[Floats, Ints]:
        x, arms = self._history.respond(rows, numbers, responses)
        self.observed = self._counted(self.observed, rows, arms)
        return x, arms

    def _tell_outcomes(self, rows: Ints, numbers: Ints, arms: Ints, responses: Floats) -> None:
        if self._state:
            outcomes = Outcomes(
                layout=self.layout,
                rows=rows,
                patients=self._history.patients(rows, numbers),
                arms=arms,
                responses=responses,
            )
            tell(self.design.allocation, "record_outcomes", self._state, self._state, outcomes)

    def _take_responses(self, numbers: Ints, responses: Floats, censored: Bools) -> None:
        """For `take_steps`, which fits nothing until it is read."""
        if censored.any():
            latest = len(numbers) - 1 - np.unique(numbers[::-1], return_index=True)[1]
            self.follow(self.rows, numbers[None, latest], responses[None, latest])
            numbers, responses = numbers[~censored], responses[~censored]
        if not len(numbers):
            return
        x, arms = self._respond(self.rows, numbers[None], responses[None])
        self._fit.outdate(self.rows)
        self._tell_outcomes(self.rows, numbers, arms[0], responses)
        if not self._fit.reads_history:
            self._unfitted.append((x[0], arms[0], responses))
        elif self._held_fit is not None and self._updates_at(self.observed.sum(axis=1))[0]:
            self._held_fit = self._fit.deferred()

    def _fit_unfitted(self) -> None:
        """Give the fitter what it lacks. Of the scheduled updates, only the last is made."""
        if not self._unfitted:
            return
        x, arms, responses = map(np.concatenate, zip(*self._unfitted, strict=True))
        self._unfitted, known = [], int(self.observed.sum())
        updated = self._last_update(known - len(arms), known)
        for part, is_update in ((slice(updated), True), (slice(updated, None), False)):
            if len(arms[part]):
                self._fit.add(self.rows, arms[None, part], x[None, part], responses[None, part])
                if is_update and self._held_fit is not None:
                    self._fit.refit(self.rows, exact=self._exact)
                    self._held_fit = self._fit.latest

    def _last_update(self, before: int, known: int) -> int:
        """How many responses past `before` the last update up to `known` has; 0 if none is due."""
        due = self._updates_at(np.arange(before, known) + 1)
        return int(np.flatnonzero(due).max(initial=-1)) + 1

    def _updates_at(self, totals: Ints) -> Bools:
        schedule = self.design.schedule
        due = on_schedule(totals, schedule.update_every, schedule.update_at)
        return due | (totals <= self.layout.burn_in)

    def _update_held_fit(self, rows: Ints) -> None:
        if self._held_fit is not None:
            due = rows[self._updates_at(across_arms(np.add, self.observed)[rows])]
            if len(due):
                self._fit.refit(due, exact=self._exact)
                self._held_fit = replace_rows(self._held_fit, due, self._fit.latest.take(due))

    def _fit_to_allocate(self) -> Fit:
        self._fit_unfitted()
        return self._held_fit or self._current_fit()

    def _current_fit(self) -> Fit:
        self._fit.refresh(self._fit.stale, exact=self._exact)
        return self._fit.latest

    def _view_to_look(self, looking: Bools) -> TrialView:
        view = self._view(fit=self._fit_to_look(looking))
        if not (self._may_need_penalty and np.count_nonzero(looking)):
            return view
        rule = self.design.stopping
        deciding = looking & ~between_looks(rule, view.total_observed)
        return with_finite_effects(rule, view, deciding, self._history.sample)

    def _fit_to_look(self, looking: Bools) -> Fit:
        """A rule that claims not to use the fit is heard even where none was made for it."""
        if self.design.stopping.uses_fit and (not self._exact or looking.any()):
            return self._fit.latest
        return DeferredFit(self._current_fit)

    def _for_open_arms(self, fit: Fit) -> Fit:
        if (is_open := self._open) is None or not isinstance(fit, DeferredFit):
            return without_closed_problems(fit, is_open)
        return DeferredFit(lambda: without_closed_problems(fit, is_open))

    def _view(self, final: bool = False, fit: Fit | None = None) -> TrialView:
        return TrialView(
            layout=self.layout,
            fit=self._for_open_arms(fit or self._fit.latest),
            verdicts=self.verdicts,
            enrolled=self.enrolled,
            assigned=self.assigned,
            observed=self.observed,
            final=final,
            history=self._history.view,
        )

    def _allocation_view(
        self, patient: Patients, state: State, *, refreshed: bool = False
    ) -> AllocationView:
        """`refreshed` says that the fit is up to date in every trial whose answer counts."""
        current = refreshed or self._held_fit is not None or not np.count_nonzero(self._fit.stale)
        behind = self._unfitted or not current
        fit = DeferredFit(self._fit_to_allocate) if behind else self._held_fit or self._fit.latest
        return AllocationView(
            layout=self.layout,
            fit=self._for_open_arms(fit),
            verdicts=self.verdicts,
            enrolled=self.enrolled,
            assigned=self.assigned,
            observed=self.observed,
            history=self._history.view,
            patient=patient,
            state=state,
            exact=self._exact,
        )
