"""What the stopping rule watched at each look of a real trial, on the data as since corrected."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from scara_core.base.component import blame
from scara_core.engine.batch import TrialBatch
from scara_core.interfaces.effects_view import effects_view
from scara_core.interfaces.stopping import StoppingRule, single_rules
from scara_core.interfaces.views import TrialView
from scara_core.live.ledger import DECISION
from scara_core.live.stepper import Stepper, as_verdicts

MAX_LOOKS = 20
"""A rule that looks more often is shown at this many, and wherever it decided something."""


class Reading(NamedTuple):
    """One statistic at one look."""

    rule: int
    """Its rule's place among those that are combined."""
    name: str
    observed: int
    enrolled: int
    final: bool
    value: float
    boundaries: Mapping[str, Sequence[tuple[int, float]]]
    """Each one's size and limit at this look, and then at later planned ones."""


def readings(stepper: Stepper, *, final: bool) -> list[Reading]:
    """`final` says that the trial is over and its data are complete."""
    ledger, found = stepper.ledger, list[Reading]()
    for count in _looks(stepper):
        with stepper.batch(count, at_look=True) as batch:
            if not batch.in_burn_in()[0]:
                found += _read(batch, batch.exact_view(batch.rows))
    if final and ledger.stop and ledger.stop["reason"] != DECISION:
        with stepper.batch() as batch:
            view = batch.exact_view(batch.rows, final=True)
            view = attrs.evolve(view, verdicts=as_verdicts(batch.layout, ledger.verdicts))
            # Only a trial that a head count or a date ended has another look.
            if batch.is_undecided(view, np.array([ledger.stop["reason"]]))[0]:
                last = list(_read(batch, view))
                again = {(each.rule, each.name, each.observed) for each in last}
                found = [r for r in found if (r.rule, r.name, r.observed) not in again] + last
    return found


def _looks(stepper: Stepper) -> list[int]:
    """The numbers of steps after which a rule with a statistic looked."""
    ledger, stages, observed = stepper.ledger, stepper.stages, 0
    planned, others = dict[int, int](), dict[int, int]()
    for count, step in enumerate(ledger.steps[: ledger.steps_to_stop], start=1):
        observed += step.is_response
        if not (step.looks and step.brings_responses):
            continue
        stage = stages.index_at(count - 1)
        layout = stages.protocol(stage).layout
        for _, rule in _watching(stages.with_late_looks(stage, count).stopping):
            if observed in (looks := rule.responses_at_looks()):
                planned.setdefault(observed, count)
            elif not looks and layout.looks_at(np.array([observed]))[0]:
                others.setdefault(observed, count)
    counts = list(others.values())
    places = np.linspace(0, len(counts) - 1, min(len(counts), MAX_LOOKS)).round().astype(int)
    decided = {ledger.steps_through(closure.after) for closure in ledger.closures}
    decided |= {ledger.steps_through(stop["after"]) for stop in ledger.lifted}
    return sorted({*planned.values(), *(counts[i] for i in places), *(decided & set(counts))})


def _watching(stopping: StoppingRule) -> Iterator[tuple[int, StoppingRule]]:
    for place, rule in enumerate(single_rules(stopping)):
        if type(rule).statistics_and_boundaries is not StoppingRule.statistics_and_boundaries:
            yield place, rule


def _read(batch: TrialBatch, view: TrialView) -> Iterator[Reading]:
    view, stopping = effects_view(view), batch.design.stopping
    observed = int(view.total_observed[0])
    for place, rule in _watching(stopping):
        looks = rule.responses_at_looks()
        due = view.final or not looks or observed in looks
        if not (due and observed >= max(rule.min_n, stopping.min_n) and view.fit.usable[0]):
            continue
        sizes = [observed, *(size for size in looks if size > observed and not view.final)]
        with blame(rule):
            for name, (value, limits) in rule.statistics_and_boundaries(view).items():
                paths = {
                    word: list(zip(sizes, map(float, each), strict=False))
                    for word, each in limits.items()
                }
                yield Reading(place, name, observed, view.enrolled, view.final, float(value), paths)
