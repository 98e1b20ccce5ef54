"""Views of an ideal trial, whose estimates are the truth, to put questions to rules."""

from typing import Any, NoReturn

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.errors import ScaraError
from scara_core.engine.checks import ask_initial_state, ask_probabilities
from scara_core.fitting.fit import Fit
from scara_core.interfaces.allocation import AllocationRule
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.interfaces.views import AllocationView


class NoLimitError(ScaraError):
    """Theory has no answer. The message says why, as a clause."""


class NoHistoryError(ScaraError):
    """A rule asked for past patients, and an ideal trial has none."""


def no_history() -> NoReturn:
    raise NoHistoryError


def ideal_probabilities(
    rule: AllocationRule,
    layout: Layout,
    patients: Patients,
    coefficients: Floats,
    dispersion: Floats,
    counts: Any = 10**6,
) -> Floats:
    """π(θ, ξ) for m patients: `(m, arms)`. A function of θ and ξ ignores the `counts` by arm."""
    arms, terms = coefficients.shape
    counts = np.broadcast_to(counts, arms)

    def each(values: Any) -> Any:
        return np.broadcast_to(values, (len(patients.x), *values.shape))

    fit = Fit.from_arms(
        layout.model,
        coefficients=each(coefficients),
        covariance=each(np.eye(terms) / counts[:, None, None]),
        dispersion=each(dispersion),
        residual_df=each(1.0 * counts - terms),
        problems=each(np.zeros(arms, np.int64)),
    )
    view = AllocationView(
        layout=layout,
        fit=fit,
        enrolled=int(counts.sum()),
        assigned=each(counts),
        observed=each(counts),
        history=no_history,
        patient=patients,
    )
    return ask_probabilities(rule, view, whom="a patient, at the true coefficients,")


def depends_on_history(
    rule: AllocationRule, layout: Layout, patients: Patients, coefficients: Floats
) -> bool:
    """Whether the rule has a memory, reads past patients, or heeds the counts or covariance."""
    if ask_initial_state(rule, layout, 1):
        return True
    steps, dispersion = np.arange(len(layout.arms)), np.ones(len(layout.arms))
    try:
        first, *others = (
            ideal_probabilities(rule, layout, patients, coefficients, dispersion, counts)
            for counts in (10**6, 101 + 50 * steps, 4001 + 999 * steps[::-1])
        )
    except NoHistoryError:
        return True
    return not np.allclose(others, first, rtol=0, atol=1e-9)
