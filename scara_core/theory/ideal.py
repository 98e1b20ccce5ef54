"""Views of an ideal trial, whose estimates are the truth, to put questions to rules."""

from typing import Any, NoReturn

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.errors import ScaraError
from scara_core.engine.checks import ask_initial_state, ask_probabilities
from scara_core.fitting.coding import coding_of
from scara_core.fitting.fit import Fit, arrays_of, with_arrays
from scara_core.fitting.parameters import estimated, starting_values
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
    *,
    parameters: Floats | None = None,
    follow_up: float = 1.0,
) -> Floats:
    """π(θ, ξ) for m patients: `(m, arms)`. A function of θ and ξ ignores the `counts` by arm.

    `parameters`, `(r,)`, are all that the fitted model declares. Default: their starting values.
    """
    arms, terms = coefficients.shape
    counts = np.broadcast_to(counts, arms)

    def each(values: Any) -> Any:
        return np.broadcast_to(values, (len(patients.x), *values.shape))

    common = {
        "coefficients": coefficients[None],
        "dispersion": dispersion[None],
        "residual_df": 1.0 * counts[None] - terms,
    }
    if layout.is_joint:
        fit = Fit.from_joint(
            layout,
            covariance=placeholder_covariance(layout, counts)[None],
            parameters=None if parameters is None else parameters[None],
            follow_up=np.full(1, follow_up),
            problems=None,
            **common,
        )
    else:
        covariance = np.eye(terms) / counts[None, :, None, None]
        fit = Fit.from_arms(layout.model, covariance=covariance, problems=None, **common)
    fit = with_arrays(fit, **{name: each(array[0]) for name, array in arrays_of(fit).items()})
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


def placeholder_covariance(layout: Layout, counts: Any) -> Floats:
    """Of a joint fit in which each patient informs each of their arm's coefficients equally."""
    coding, extra = coding_of(layout), len(starting_values(estimated(layout.parameters)))
    sizes = np.append(counts @ coding.matrix.sum(axis=1), np.full(extra, np.sum(counts)))
    to_arms = coding.with_parameters(extra)
    return np.asarray(to_arms / sizes @ to_arms.T)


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
