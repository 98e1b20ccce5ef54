"""Events, patients and calendar time in an ideal trial of a time to event."""

import math
from functools import cached_property

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.design.scenario import Timing
from scara_core.interfaces.stopping import AllOf, AnyOf, StoppingRule
from scara_core.theory.calendar import Calendar, first_time
from scara_core.theory.ideal import NoLimitError
from scara_core.theory.large_trial import LargeTrial
from scara_core.theory.sizes import IdealTrial, next_look


@attrs.frozen(kw_only=True)
class EventTarget:
    """The precision that a rule waits for, and when it is reached: ∞ if it never is."""

    rule: StoppingRule
    delta: float
    time: float


class EventTrial:
    """Enrols as the scenario says until a head count, and follows its patients to the end."""

    def __init__(self, large: LargeTrial, budget: int | None) -> None:
        self._large, self.truth = large, large.truth
        timing = self.truth.scenario.timing or Timing(accrual_rate=1, accrual="regular")
        self._calendar, self._study_end = Calendar(timing), timing.study_end or math.inf
        self._targets: dict[int, EventTarget] = {}
        self.most = budget or self.truth.layout.max_n
        if not budget:
            self.most = int(min(self.most, self._head_count(self.truth.design.stopping)))
        self.most = self.patients(self._study_end)
        self.is_bounded = bool(timing.study_end or timing.follow_up)
        """Whether the scenario ends follow-up. If not, the end is that of the last patient."""
        self.end_of_follow_up = min(self._arrival(self.most) + large.last_exit(), self._study_end)

    def patients(self, time: float) -> int:
        return self.most if math.isinf(time) else self._calendar.enrolled(time, self.most)

    def events(self, time: float) -> float:
        return float(self._large.events(self._calendar, self.patients(time), time).sum())

    def time_of(self, events: float) -> float:
        """When so many events are expected; ∞ if follow-up ends first."""
        return first_time(lambda time: self.events(time) - events, self.end_of_follow_up, 1e-5)

    def errors(self, time: float, *, by_look: bool) -> tuple[float, float]:
        """The integration's errors in the events by `time`, and in the time of a look there."""
        error = self._large.events_error(self._calendar, self.patients(time), time)
        if not by_look:
            return error, 0.0
        return error, error * 0.1 * time / max(self.events(time) - self.events(0.9 * time), 1e-9)

    def at(self, time: float, *, with_error: bool = True) -> IdealTrial:
        """The trial as a look at `time` sees it. Ask it only about `patients(time)` patients."""
        moment = self._calendar, self.patients(time), time
        limits = self._large.limits(moment, with_error=with_error)
        known = self._large.events(*moment) / (moment[1] * limits.share[0])
        return IdealTrial(self.truth, limits, known)

    @cached_property
    def final(self) -> IdealTrial:
        return self.at(self.end_of_follow_up)

    def target(self, rule: StoppingRule) -> EventTarget | None:
        """Of combined precision rules, the first to be met decides `any`, and the last `all`."""
        if isinstance(rule, AnyOf | AllOf):
            targets = [found for part in rule.rules if (found := self.target(part))]
            choose = min if isinstance(rule, AnyOf) else max
            return choose(targets, key=lambda found: found.time, default=None)
        if id(rule) not in self._targets:
            delta = self.final.confidence_set(rule, self.most).delta
            if delta is None:
                return None
            time = self._time_of_precision(rule, delta)
            self._targets[id(rule)] = EventTarget(rule=rule, delta=delta, time=time)
        return self._targets[id(rule)]

    def end(self, rule: StoppingRule) -> float:
        """When a look ends the trial: a test at its last look. ∞ if none is foreseen to."""
        if not rule.uses_fit:
            return math.inf  # A head count ends enrolment only.
        if isinstance(rule, AnyOf):
            time = min(map(self.end, rule.rules))
        elif isinstance(rule, AllOf):
            time = max(
                self.end(part) if part.uses_fit else self._arrival(self._head_count(part))
                for part in rule.rules
            )
        elif target := self.target(rule):
            time = target.time
        else:
            looks = rule.responses_at_looks()
            time = self.time_of(looks[-1]) if looks else math.inf
        if time >= self.end_of_follow_up:
            return math.inf
        events = self.events(time := max(time, self._arrival(self.truth.layout.burn_in)))
        # A part's look was found only to within a fraction of an event.
        wanted = next_look(self.truth.design.schedule, max(events - 0.25, rule.min_n))
        return time if wanted <= events + 0.25 else self.time_of(wanted)

    def _time_of_precision(self, rule: StoppingRule, delta: float) -> float:
        """The squared half axis goes nearly as 1/events, so a few steps of that rule settle it."""
        time, axis = self.end_of_follow_up, self.final.half_axis(rule, self.most)
        if axis > delta:
            return math.inf
        for _ in range(20):
            time = self.time_of(self.events(time) * (axis / delta) ** 2)
            time = min(time, self.end_of_follow_up)
            axis = self.at(time, with_error=False).half_axis(rule, self.patients(time))
            if abs(axis / delta - 1) < max(5e-4, 0.5 / self.patients(time)):
                return time
        raise NoLimitError(f"the search for the time at which δ = {delta:g} is reached failed")

    def _arrival(self, n: float) -> float:
        return n if math.isinf(n) else float(self._calendar.arrival(max(n - 1, 0)))

    def _head_count(self, rule: StoppingRule) -> float:
        """The patients at which the rule ends enrolment, whatever the fit; ∞ if it does not."""
        if isinstance(rule, AnyOf | AllOf):
            n = (min if isinstance(rule, AnyOf) else max)(map(self._head_count, rule.rules))
            return self._with_events(n, rule.min_n)
        if rule.uses_fit:
            return math.inf
        return self._counting.head_count(rule, self._seen_at_arrival, self.truth.layout.max_n)

    def _with_events(self, n: float, events: int) -> float:
        """The least head count from n on at which so many events are in."""
        if not events or math.isinf(n):
            return n

        def excess(count: float) -> float:
            return float(self._seen_at_arrival(max(round(count), 1)).sum() - events)

        return max(n, float(np.ceil(first_time(excess, self.truth.layout.max_n, 1e-5))))

    def _seen_at_arrival(self, n: int) -> Floats:
        return self._large.events(self._calendar, n, self._arrival(n))

    @cached_property
    def _counting(self) -> IdealTrial:
        """For rules that do not read the fit, so any fit will do."""
        return IdealTrial(self.truth, self._large.placeholder())
