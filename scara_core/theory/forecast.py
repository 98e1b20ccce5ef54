"""Where a trial is expected to end, and when its looks come, as a plan states them."""

import math
from collections.abc import Sequence
from typing import Any

import attrs

from scara_core.base.component import Component, blame
from scara_core.design.design import Design
from scara_core.interfaces.stopping import StoppingRule
from scara_core.theory.calendar import Calendar
from scara_core.theory.event_sizes import EventTrial
from scara_core.theory.limiting import Limits
from scara_core.theory.sizes import IdealTrial

_MAX_LOOKS = 50


@attrs.define
class Forecast:
    """Some of the fields of a `Plan`, with their errors and warnings."""

    values: dict[str, Any] = attrs.field(factory=dict)
    errors: dict[str, Any] = attrs.field(factory=dict)
    notes: list[str] = attrs.field(factory=list)

    def add_sizes(self, trial: IdealTrial, budget: int | None) -> None:
        design = trial.truth.design
        rule, target = design.stopping, trial.target(design.stopping)
        end = math.ceil(min(trial.end(rule), design.max_n) - 1e-6)
        reporting = target.rule if target else rule
        self._add_set(trial, reporting, budget or end)
        if timing := trial.truth.scenario.timing:
            calendar, most = Calendar(timing), budget or end
            for responses in _planned_looks(design):
                time = calendar.time_when_due(responses / trial.kept, most)
                self._add_look(responses, time, calendar.enrolled(min(time, 1e200), most))
        if target is None:
            return
        self.values |= {"n_opt": target.n_opt, "delta": target.delta}
        self.errors["n_opt"] = target.error
        if reason := trial.earlier_reason(target):
            self.notes.append(
                f"Before n_opt, {name_of(reporting)} is likely to stop the trial for {reason}."
            )
        if target.n_opt > end:
            cause = f"max_n = {end:,}" if end == design.max_n else f"the rule's stop at {end:,}"
            self.notes.append(
                f"n_opt = {target.n_opt:,} is above {cause}, where the half axis is still "
                f"{trial.half_axis(reporting, end):.3g}. Allow more patients, or raise delta."
            )
        elif target.n_opt < end:
            self.notes.append(
                f"The trial is expected to enrol {end:,} patients, not n_opt = {target.n_opt:,}: "
                "it also waits for the burn-in, min_n, its looks, late responses and any other "
                "rule."
            )

    def add_events(self, trial: EventTrial, budget: int | None) -> Limits:
        """For a time to event. Returns the limits at the trial's end."""
        rule = trial.truth.design.stopping
        target, time = trial.target(rule), math.inf if budget else trial.end(rule)
        by_look, time = math.isfinite(time), min(time, trial.end_of_follow_up)
        at_end, size = trial.at(time) if by_look else trial.final, trial.patients(time)
        self._add_set(at_end, target.rule if target else rule, size)
        self.values["events"] = trial.events(time)
        self.errors["events"], self.errors["duration"] = trial.errors(time, by_look=by_look)
        if by_look or trial.is_bounded:
            self.values["duration"] = time
        else:
            self.notes.append(
                "The scenario has no follow_up or study_end, so the events and the half axis are "
                "those after every patient has had the event or is lost."
            )
        if budget and size < budget:
            self.notes.append(f"Only {size:,} patients of the budget enrol before study_end.")
        for look in _planned_looks(trial.truth.design):
            when = trial.time_of(look)
            self._add_look(look, when, trial.patients(when))
        if target is None:
            return at_end.limits
        self.values["delta"] = target.delta
        if math.isinf(target.time):
            axis = trial.final.half_axis(target.rule, trial.most)
            events = trial.events(trial.end_of_follow_up)
            self.notes.append(
                f"delta = {target.delta:g} is not reached: {trial.most:,} patients give "
                f"{events:,.0f} events and a half axis of {axis:.3g}, and it takes about "
                f"{events * (axis / target.delta) ** 2:,.0f} events. Allow more patients or "
                "longer follow-up, or raise delta."
            )
            return at_end.limits
        n, events = trial.patients(target.time), trial.events(target.time)
        then = at_end if target.time == time else trial.at(target.time)
        relative = 2 * then.half_axis_error(target.rule, n) / target.delta
        self.values |= {"n_opt": n, "events_opt": math.ceil(events)}
        self.errors |= {"n_opt": n * relative * (n < trial.most), "events_opt": events * relative}
        if n == trial.most:
            self.notes.append(
                f"delta is reached at time {target.time:.4g}, after enrolment has ended with "
                f"{n:,} patients. So n_opt is that number, and the events are what counts."
            )
        return at_end.limits

    def _add_set(self, trial: IdealTrial, reporting: StoppingRule, size: int) -> None:
        design, found = trial.truth.design, trial.confidence_set(reporting, size)
        with blame(reporting):
            axis, widths = float(found.half_axis()[0]), found.half_widths()[0].tolist()
        self.values |= {"sample_size": size, "half_axis": axis}
        self.values["half_widths"] = dict(zip(found.labels, widths, strict=True))
        self.errors["half_axis"] = trial.half_axis_error(reporting, size)
        if others := [name_of(part) for part in trial.unforeseeable(design.stopping)]:
            self.notes.append(
                f"Theory does not say when {' or '.join(dict.fromkeys(others))} stops a trial, so "
                f"the sample size leaves {'it' if trial.known is None else 'early stops'} out. "
                "Simulate to see its effect."
            )
        if size > design.max_n:
            self.notes.append(
                f"The budget is above max_n = {design.max_n:,}. Raise that to spend it."
            )
        if size < trial.truth.layout.burn_in:
            self.notes.append(f"The burn-in alone takes {trial.truth.layout.burn_in:,} patients.")

    def _add_look(self, responses: int, time: float, patients: int) -> None:
        reached = math.isfinite(time)
        look = {"responses": responses, "patients": patients, "time": time if reached else None}
        earlier = self.values.get("looks", ())
        self.values["looks"] = (*earlier, look)
        if not reached and (not earlier or earlier[-1]["time"] is not None):
            self.notes.append(
                f"The trial is expected to end with fewer than the {responses:,} responses or "
                "events of a planned look."
            )


def _planned_looks(design: Design) -> Sequence[int]:
    with blame(design.stopping):
        looks = design.stopping.responses_at_looks()
    return list(looks or design.schedule.look_at or ())[:_MAX_LOOKS]


def name_of(component: Component) -> str:
    return repr(vars(type(component)).get("kind") or type(component).__name__)
