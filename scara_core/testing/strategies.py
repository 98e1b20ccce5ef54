"""Hypothesis strategies, for the properties that are a component's own."""

from typing import TYPE_CHECKING

import numpy as np

from scara_core.design.design import Design
from scara_core.design.scenario import Scenario
from scara_core.interfaces.allocation import AllocationRule
from scara_core.interfaces.arrays import Floats
from scara_core.interfaces.response import ResponseModel
from scara_core.interfaces.stopping import StoppingRule
from scara_core.interfaces.views import AllocationView, TrialView
from scara_core.testing.bench import Bench
from scara_core.testing.looks import Looks, trial_view
from scara_core.testing.runner import benches
from scara_core.testing.scale import scale_of
from scara_core.testing.search import cases, require_hypothesis
from scara_core.testing.subject import Subject

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy


def allocation_views(
    rule: AllocationRule, *, design: Design | None = None, scenario: Scenario | None = None
) -> "SearchStrategy[AllocationView]":
    """Batches of one to four trials with usable fits, and the state and history of `rule`.

    They come from the trials of `check_component`, and shrink toward arms that do not differ.
    """
    require_hypothesis()
    from hypothesis import strategies as st

    found = benches(rule, design, scenario)
    return st.one_of([_views(bench, Subject(rule, bench).moments) for bench in found])


def trial_views(
    rule: StoppingRule, *, design: Design | None = None, scenario: Scenario | None = None
) -> "SearchStrategy[TrialView]":
    """Batches of one to four trials with usable fits, of sizes from the burn-in's to `max_n`."""
    require_hypothesis()
    from hypothesis import strategies as st

    found = benches(rule, design, scenario)
    return st.one_of([_views(bench, Looks(rule, bench).moments) for bench in found]).map(trial_view)


def linear_predictors(model: ResponseModel) -> "SearchStrategy[Floats]":
    """Arrays of one to eight values of η, at each of which the model's mean is a valid one."""
    require_hypothesis()
    from hypothesis import strategies as st

    scale = scale_of(model)
    return st.lists(st.floats(scale.low, scale.high), min_size=1, max_size=8).map(np.array)


def _views(bench: Bench, moments: list[AllocationView]) -> "SearchStrategy[AllocationView]":
    from hypothesis import strategies as st

    batches = st.lists(cases(bench.arms), min_size=1, max_size=4)
    return batches.map(
        lambda batch: bench.view(moments[batch[0].moment % len(moments)], bench.probes(batch))
    )
