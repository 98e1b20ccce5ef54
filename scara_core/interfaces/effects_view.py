"""A trial as a stopping rule sees it when the design has an estimand.

Each arm then has one coefficient, its value under the estimand. So any rule that works through
contrasts acts on the effects, and needs no code for them.
"""

import attrs
import numpy as np

from scara_core.base.arrays import Bools
from scara_core.base.component import blame, label
from scara_core.base.errors import PluginError
from scara_core.fitting.deferred_fit import DeferredFit
from scara_core.fitting.fit import Fit, arrays_of, with_arrays, with_void_arms
from scara_core.interfaces.estimand import Effects, Estimand
from scara_core.interfaces.views import History, TrialView


def effects_view(view: TrialView) -> TrialView:
    """`view` itself if the design has no estimand, or if it is such a view already."""
    layout = view.layout.for_stopping
    if layout is view.layout:
        return view

    def history() -> History:
        past = view.history
        patients = attrs.evolve(past.patients, x=np.ones((*past.arms.shape, 1)))
        return attrs.evolve(past, patients=patients)

    return TrialView(
        layout=layout,
        fit=DeferredFit(lambda: _effects_fit(view)),
        enrolled=view.enrolled,
        assigned=view.assigned,
        observed=view.observed,
        final=view.final,
        verdicts=view.verdicts,
        history=history,
    )


def _effects_fit(view: TrialView) -> Fit:
    arms, count = len(view.layout.arms), view.replicates
    values, covariance = np.zeros((count, arms)), np.tile(np.eye(arms), (count, 1, 1))
    usable = np.zeros((count, arms), bool)
    if view.enrolled and view.fit.usable.any():
        found = ask_effects(view.layout.estimand, view)
        usable = usable_arms(found, view)
        values = np.where(usable, found.values, values)
        covariance = np.where(usable[:, None] & usable[..., None], found.covariance, covariance)
    fit = Fit.from_joint(
        view.layout.for_stopping,
        coefficients=values[..., None],
        covariance=covariance,
        residual_df=view.fit.residual_df,
        problems=view.fit.problems,
    )
    if (shapes := arrays_of(view.fit).get("beta_shapes")) is not None:
        fit = with_arrays(fit, beta_shapes=shapes)
    return with_void_arms(fit, ~usable & view.fit.usable[:, None])


def usable_arms(found: Effects, view: TrialView) -> Bools:
    """Where an estimate can be used: `(replicates, arms)`."""
    finite = np.isfinite(found.values) & np.isfinite(np.diagonal(found.covariance, 0, 1, 2))
    stated = True if found.usable is None else found.usable
    return np.asarray(view.fit.usable[:, None] & finite & stated)


def ask_effects(estimand: Estimand, view: TrialView) -> Effects:
    """The estimand's answer, checked for its shapes."""
    with blame(estimand), np.errstate(all="ignore"):
        found = estimand.effects(view)
    shape = view.assigned.shape
    if not (
        isinstance(found, Effects)
        and np.shape(found.values) == shape
        and np.shape(found.covariance) == (*shape, shape[1])
        and (found.usable is None or np.shape(found.usable) == shape)
    ):
        raise PluginError(
            f"estimand {label(estimand)} must return Effects whose values have the shape "
            f"(replicates, arms) = {shape}, and whose covariance has {(*shape, shape[1])}."
        )
    return found
