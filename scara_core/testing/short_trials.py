"""Short trials through the engine's own step, which give rules valid states and histories."""

import functools
from collections.abc import Collection
from typing import Any

import attrs
import numpy as np

from scara_core.design.design import Design
from scara_core.engine.trials import TrialBatch, choose_arms
from scara_core.interfaces.arrays import Bools, Floats, Ints, read_only
from scara_core.interfaces.fit import Fit, arm_estimates
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.interfaces.views import AllocationView, History, State

_LAG = 2


@attrs.frozen(kw_only=True, eq=False)
class Script:
    """What happens in a batch of trials. Leading shapes are `(patients, trials)`."""

    patients: Patients
    outcomes: Floats
    """The response that each arm would give."""
    arms: Ints
    late: Bools
    """`(trials,)`: where responses come two patients late, once the burn-in is over."""

    def only(self, trials: Ints) -> "Script":
        return Script(
            patients=self.patients.take((slice(None), trials)),
            outcomes=self.outcomes[:, trials],
            arms=self.arms[:, trials],
            late=self.late[trials],
        )


def play(
    design: Design,
    layout: Layout,
    script: Script,
    moments: Collection[int],
    uniform: Floats | None = None,
) -> list[AllocationView]:
    """Frozen views as the patients numbered `moments` arrive.

    With `uniform`, the design's own rule chooses the arms, which are written into the script.
    """
    trials = TrialBatch(design, layout, len(script.late), exact=True)
    views = []
    for number in range(max(moments) + 1):
        patient = script.patients.take(number)
        if number in moments:
            views.append(snapshot(trials, patient))
        if uniform is not None:
            script.arms[number] = choose_arms(trials.probabilities(patient), uniform[number])
        trials.assign(patient, script.arms[number])
        due = number - _LAG * (script.late & (number >= layout.burn_in))
        rows = np.flatnonzero((due == number) | (due >= layout.burn_in))
        if len(rows):
            at = (due[rows], rows)
            trials.observe(rows, due[rows], script.outcomes[(*at, script.arms[at])])
    return views


def state_of(trials: TrialBatch) -> State:
    """The allocation rule's memory, which the next step changes in place."""
    return trials._state


def snapshot(trials: TrialBatch, patient: Patients) -> AllocationView:
    """The view as this patient arrives, which later steps do not change."""
    fit = trials.current_view().fit
    state = {name: read_only(array.copy()) for name, array in state_of(trials).items()}
    view = trials._allocation_view(patient, state)
    past = _rearranged(view.history, np.arange(view.enrolled))
    return attrs.evolve(view, fit=fit, history=lambda: past)


def _rearranged(past: History, numbers: Ints) -> History:
    return History(
        patients=past.patients.take((slice(None), numbers)),
        arms=past.arms[:, numbers],
        responses=past.responses[:, numbers],
    )


def with_fit(view: AllocationView, **changes: Any) -> AllocationView:
    """The view with a usable fit that differs in these arguments of `Fit.from_arms`."""
    coefficients, covariance = arm_estimates(view.fit)
    arrays: dict[str, Any] = {
        "coefficients": coefficients,
        "covariance": covariance,
        "dispersion": view.fit.dispersion,
        "residual_df": np.maximum(view.fit.residual_df, 1),
    }
    return attrs.evolve(view, fit=Fit.from_arms(view.layout.model, **arrays | changes))


def grown(view: AllocationView, size: int) -> AllocationView:
    """The trials at `size` patients, had their patients so far come again and again."""
    past = view.history
    rounds, rest = divmod(size, view.enrolled)
    assigned = past.arms[..., None] == np.arange(len(view.layout.arms))
    observed = assigned & ~np.isnan(past.responses)[..., None]
    assigned, observed = (
        rounds * each.sum(1) + each[:, :rest].sum(1) for each in (assigned, observed)
    )
    shrinking = np.maximum(view.observed, 1) / np.maximum(observed, 1)
    refitted = with_fit(
        view,
        covariance=arm_estimates(view.fit)[1] * shrinking[..., None, None],
        residual_df=np.maximum(observed - len(view.layout.terms), 1.0),
    )
    history = functools.cache(lambda: _rearranged(past, np.arange(size) % view.enrolled))
    return attrs.evolve(
        refitted, enrolled=size, assigned=assigned, observed=observed, history=history
    )
