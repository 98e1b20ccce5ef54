"""Hypothesis strategies, for the properties that are a component's own."""

from typing import TYPE_CHECKING

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.design.design import Design
from scara_core.design.scenario import Scenario
from scara_core.interfaces.allocation import AllocationRule
from scara_core.interfaces.likelihood import LikelihoodModel
from scara_core.interfaces.response import ResponseModel
from scara_core.interfaces.stopping import StoppingRule
from scara_core.interfaces.views import AllocationView, TrialView
from scara_core.testing.fixtures.allocation import AllocationFixture
from scara_core.testing.fixtures.likelihood import LikelihoodFixture
from scara_core.testing.fixtures.predictor_range import predictor_range
from scara_core.testing.fixtures.stopping import StoppingFixture, trial_view
from scara_core.testing.fixtures.trial_setup import TrialSetup
from scara_core.testing.runner import setups
from scara_core.testing.search.cases import cases, require_hypothesis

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

    found = setups(rule, design, scenario)
    return st.one_of([_views(setup, AllocationFixture(rule, setup).moments) for setup in found])


def trial_views(
    rule: StoppingRule, *, design: Design | None = None, scenario: Scenario | None = None
) -> "SearchStrategy[TrialView]":
    """Batches of one to four trials with usable fits, of sizes from the burn-in's to `max_n`."""
    require_hypothesis()
    from hypothesis import strategies as st

    found = setups(rule, design, scenario)
    return st.one_of([_views(setup, StoppingFixture(rule, setup).moments) for setup in found]).map(
        trial_view
    )


def linear_predictors(model: ResponseModel | LikelihoodModel) -> "SearchStrategy[Floats]":
    """Arrays of one to eight values of η, at each of which the model's mean is a valid one."""
    require_hypothesis()
    from hypothesis import strategies as st

    if isinstance(model, ResponseModel):
        scale = predictor_range(model)
    else:
        scale = LikelihoodFixture(model).scale
    return st.lists(st.floats(scale.low, scale.high), min_size=1, max_size=8).map(np.array)


def _views(setup: TrialSetup, moments: list[AllocationView]) -> "SearchStrategy[AllocationView]":
    from hypothesis import strategies as st

    batches = st.lists(cases(setup.arms), min_size=1, max_size=4)
    return batches.map(
        lambda batch: setup.view(moments[batch[0].moment % len(moments)], setup.probes(batch))
    )
