"""Memory that fails late in a trial fails the kit, if the trial can get that far."""

from collections.abc import Callable

import attrs
import numpy as np
import pytest
from scipy.special import softmax
from support import make_design

from scara_core import AllocationRule
from scara_core.testing import check_component
from scara_plugins.allocation import Floor


def shares(weights):
    return weights / weights.sum(axis=1, keepdims=True)


@attrs.frozen(kw_only=True)
class Memory(AllocationRule):
    """Keeps one number for each arm, which `update` changes with each response."""

    update: Callable = lambda kept, success: kept + success
    weigh: Callable = lambda kept: shares(kept + 1.0)
    dtype: str = "float64"
    uses_fit = False

    def initial_state(self, layout, replicates):
        return {"kept": np.ones((replicates, len(layout.arms)), self.dtype)}

    def record_outcomes(self, state, outcomes):
        at = (outcomes.rows, outcomes.arms)
        state["kept"][at] = self.update(state["kept"][at], outcomes.success())

    def probabilities(self, view):
        return self.weigh(view.state["kept"])

    def departures(self):
        return {"history": "it counts"}


class FromHistory(AllocationRule):
    uses_fit = False

    def probabilities(self, view):
        past = view.history
        wins = past.responses == (view.layout.model.better == "higher")
        totals = np.column_stack([(wins & (past.arms == arm)).sum(axis=1) for arm in (0, 1)])
        return shares(np.exp(totals))

    def departures(self):
        return {"history": "it counts"}


def guarded(kept):
    """Gives valid probabilities whatever became of the memory."""
    return shares(np.nan_to_num(shares(np.abs(kept.astype(float))), nan=0) + 0.1)


@attrs.frozen(kw_only=True)
class Forgiving(Floor):
    def probabilities(self, view):
        return shares(np.fmax(self.rule.probabilities(view), 0) + 1)


EXPONENTIAL = Memory(weigh=lambda kept: shares(np.exp(kept)))
LATE = {
    "exp of the successes": EXPONENTIAL,
    "exp of half of them": Memory(weigh=lambda kept: shares(np.exp(kept / 2))),
    "inside a wrapper": Floor(rule=EXPONENTIAL, minimum=0.1),
    "hidden by a wrapper": Forgiving(rule=EXPONENTIAL, minimum=0.1),
    "from the history": FromHistory(),
    "a product that overflows": Memory(update=lambda kept, won: kept * (1 + won), weigh=guarded),
    "a product that underflows": Memory(
        update=lambda kept, won: kept * np.where(won, 0.5, 0.2), weigh=guarded
    ),
    "a byte": Memory(dtype="uint8"),
    "a whole product": Memory(
        update=lambda kept, won: kept * (1 + won), weigh=guarded, dtype="int64"
    ),
    "a short sum": Memory(update=lambda kept, won: kept + 40 * won, weigh=guarded, dtype="int16"),
}


def failures(rule, max_n):
    return check_component(rule, design=make_design(max_n=max_n)).failures


@pytest.mark.parametrize("name", LATE)
def test_memory_that_fails_late(name):
    assert [result.check for result in failures(LATE[name], 2000)] == ["long_trials"]


def test_the_failure_names_a_patient_whom_the_trial_can_reach():
    (failure,) = failures(EXPONENTIAL, 2000)
    assert np.log(np.finfo(float).max) < failure.counterexample["patient"] <= 2000
    assert not failures(EXPONENTIAL, 700)


@pytest.mark.parametrize(
    "rule",
    [
        Memory(weigh=lambda kept: softmax(kept, axis=1)),
        Memory(update=lambda kept, won: 0.9 * kept + won),
        Memory(dtype="int16"),
    ],
)
def test_memory_that_lasts_passes(rule):
    assert not failures(rule, 2000)
