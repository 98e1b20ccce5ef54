"""What may be added to a log-likelihood: a normal prior, or Firth's penalty."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.fitting.coding import coding_of
from scara_core.fitting.maximum import Evaluation
from scara_core.fitting.protocols import ModelLayout

_STEP = 5e-3
_SHARP = 4.0
"""An ordinary patient gives less information than this."""


@lru_cache(maxsize=32)
def normal_prior(layout: ModelLayout) -> tuple[Floats, Floats]:
    """The prior's mean `(q,)` and precision `(q, q)` for the free coefficients."""
    coding = coding_of(layout)
    mean, precision = np.zeros(coding.size), np.zeros((coding.size, coding.size))
    for term, (centre, sd) in layout.prior.items():
        places = coding.places[:, layout.terms.index(term)]
        free = np.unique(places[places >= 0])
        mean[free] = centre
        pattern = np.eye(len(free))
        if len(free) < len(np.unique(places)):
            # Beside a baseline, the intercepts are differences from the first arm. With the
            # correlation ½, any two arms differ with this SD, and so the first is not special.
            pattern = 2 * (pattern - 1 / len(places))
        precision[np.ix_(free, free)] = pattern * sd**-2.0
    return mean, precision


def pseudo_inverse(information: Floats) -> tuple[Floats, Floats]:
    """A with AA′ = I⁻¹, and ½ log det I, both over the directions that hold any information."""
    finite = np.isfinite(information.sum(axis=(1, 2)))
    values, vectors = np.linalg.eigh(np.where(finite[:, None, None], information, 0.0))
    values = np.where(values > 1e-14 * values[:, -1:], values, np.inf)
    half_log = np.log(np.where(np.isinf(values), 1, values)).sum(axis=1) / 2
    # Losing a direction must not look like a gain.
    half_log -= 40 * np.isinf(values).sum(axis=1)
    return vectors / np.sqrt(values)[:, None, :], np.where(finite, half_log, -np.inf)


def with_jeffreys_penalty(
    evaluate: Callable[[Floats], Evaluation], point: Floats, size: int, weight: float, q: int
) -> Evaluation:
    """Adds ½ log det of the information's first `size` rows, by central differences.

    With a `weight` above 1, it is that multiple of the part about the q coefficients alone. The
    rest would pull together the cut points around a level that only one patient has.
    """

    def penalty(found: Evaluation) -> Floats:
        whole = pseudo_inverse(found.information[:, :size, :size])[1]
        if weight == 1 or size == q:
            return weight * whole
        return weight * (whole - pseudo_inverse(found.information[:, q:size, q:size])[1])

    found = evaluate(point)
    # Where the likelihood bends sharply, as between two close cut points, the step is shorter.
    curvature = np.abs(np.diagonal(found.information, axis1=1, axis2=2))
    steps = _STEP / np.sqrt(np.fmax(curvature / _SHARP, 1.0))
    slopes = []
    for step, axis in zip(steps.T, np.eye(point.shape[1]), strict=True):
        above = penalty(evaluate(point + step[:, None] * axis))
        below = penalty(evaluate(point - step[:, None] * axis))
        slopes.append((above - below) / (2 * step))
    gradient = found.gradient + np.stack(slopes, axis=1)
    return Evaluation(found.value + penalty(found), gradient, found.information)
