"""Newton's method for a batch of likelihoods whose maximum need not be unique, or finite.

A level that nobody has leaves the likelihood flat along some direction, and a level without events
makes it so in the limit. Such directions are found and reported, and the rest is estimated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints

_MAX_ITERATIONS = 200
_PLAIN_ITERATIONS = 12
"""An ordinary fit is done by then."""
_SLOW_ITERATIONS = 60
"""Even a fit that runs to infinity is done by then, so the information must be a rough one."""
_FAR_FROM_TOP = 1e-4
"""The square of a step, in standard errors, that should still gain much more than rounding."""
_MOST_STALLS = 5
_DAMPING = 1e-13
_COLLINEAR = 1e-13


class Evaluation(NamedTuple):
    """A log-likelihood in d unknowns, with its derivatives, for each of some trials."""

    value: Floats
    """`(trials,)`."""
    gradient: Floats
    """`(trials, d)`."""
    information: Floats
    """Minus the second derivatives: `(trials, d, d)`."""


class Objective(NamedTuple):
    evaluate: Callable[[Ints, Floats], Evaluation]
    """For some of the trials, each at a point."""
    reach: Callable[[Ints, Floats], Floats]
    """The largest change that each step makes in a linear predictor or a parameter."""
    longest_step: Callable[[Ints, Floats], Floats]
    """The largest reach that a step may have from each point."""
    unit: Floats
    """What the log-likelihood is to be divided by: about the dispersion."""
    lacks_curvature: bool
    """Whether the information leaves out some of a penalty's, so that steps can be too short."""


def whitening(z: Floats) -> tuple[Floats, Bools]:
    """A, for which A′z has orthonormal rows, and which of those rows are instead 0."""
    gram = z @ z.mT
    lengths = np.sqrt(np.diagonal(gram, axis1=1, axis2=2))
    lengths = np.where((lengths > 0) & np.isfinite(lengths), lengths, 1.0)
    scaled = np.nan_to_num(gram / lengths[:, :, None] / lengths[:, None, :], posinf=0, neginf=0)
    regular, null = well_conditioned(scaled), np.zeros(lengths.shape, bool)
    root = np.empty_like(scaled)
    root[regular] = np.linalg.inv(np.linalg.cholesky(scaled[regular])).mT
    if not regular.all():
        values, vectors = np.linalg.eigh(scaled[~regular])
        null[~regular] = values < _COLLINEAR * np.maximum(values[:, -1:], 1)
        root[~regular] = vectors / np.sqrt(np.where(null[~regular], 1, values))[:, None, :]
    return root / lengths[:, :, None], null


def well_conditioned(matrices: Floats, least: Floats | float = 0.0) -> Bools:
    """Whether all eigenvalues of each symmetric matrix are well above 0, and above `least`.

    Such a matrix needs no eigenvectors, which cost several times more than Cholesky's factor.
    """
    floor = 1e-7 * np.abs(matrices.trace(axis1=1, axis2=2)) + least
    return _have_factors(matrices - floor[:, None, None] * np.eye(matrices.shape[1]))


def _have_factors(matrices: Floats) -> Bools:
    try:
        return np.asarray(np.isfinite(np.linalg.cholesky(matrices)[:, -1, -1]))
    except np.linalg.LinAlgError:  # NumPy does not say which one failed.
        if len(matrices) == 1:
            return np.zeros(1, bool)
        size = len(matrices) // 8 + 1
        parts = (matrices[first : first + size] for first in range(0, len(matrices), size))
        return np.concatenate([_have_factors(part) for part in parts])


def maximise(
    objective: Objective, point: Floats, found: Evaluation, rows: Ints, *, exact: bool
) -> Bools:
    """Climb in `rows`, updating `point` and its evaluation `found`. Says which of them converged.

    Unless `exact`, it ends once a step is under 1e-3 standard errors and moves no predictor by
    1e-3, so that the information has changed by less than that.
    """
    active, converged = rows[_is_finite(found)[rows]], np.zeros(len(point), bool)
    last = np.full(len(point), np.inf)
    stalls = np.zeros(len(point), np.int64)
    earlier_point, earlier_gradient = point.copy(), found.gradient.copy()
    for iteration in range(_MAX_ITERATIONS):
        if not len(active):
            break
        information = found.information[active]
        if iteration >= (_PLAIN_ITERATIONS if objective.lacks_curvature else _SLOW_ITERATIONS):
            move = point[active] - earlier_point[active]
            fall = earlier_gradient[active] - found.gradient[active]
            information = _with_secant(information, move, fall)
        earlier_point[active] = point[active]
        earlier_gradient[active] = found.gradient[active]
        step = _newton_step(found.gradient[active], information)
        length = (step * found.gradient[active]).sum(axis=1) / objective.unit[active]
        reach = objective.reach(active, step)
        at_rounding = (length < 1e-11) & (length > 0.9 * last[active])
        # A long step that gains nothing is on its way to an infinite estimate. In a steep tail,
        # as the probit's, steps are shorter, and it takes more of them to lose the information.
        is_flat = length < np.minimum(1e-11, 1e-11 * reach**2)
        running = (is_flat | at_rounding) & (reach > 1e-2)
        done = (length < 1e-16) | running | at_rounding
        if not exact:
            done |= (length < 1e-6) & (reach < 1e-3)
        last[active] = length
        polished = done & ~running
        point[active[polished]] += step[polished]
        converged[active[done]] = True
        longest = objective.longest_step(active, point[active])
        step *= np.minimum(1, longest / np.maximum(reach, 1e-300))[:, None]
        far = active[length > _FAR_FROM_TOP]
        before = found.value[far]
        active = _climb(objective, point, found, active[~done], step[~done])
        stalls[far] = np.where(
            found.value[far] - before < 1e-6 * objective.unit[far], stalls[far] + 1, 0
        )
        active = active[stalls[active] < _MOST_STALLS]
    return converged[rows]


def _with_secant(information: Floats, move: Floats, fall: Floats) -> Floats:
    """BFGS's update, by which the last `move` explains the `fall` of the gradient along it."""
    expected = (information @ move[..., None])[..., 0]
    before = (move * expected).sum(axis=1)[:, None, None]
    after = (move * fall).sum(axis=1)[:, None, None]
    updated = information - expected[..., None] * expected[:, None] / before
    updated += fall[..., None] * fall[:, None] / after
    return np.where((before > 0) & (after > 0), updated, information)


def _newton_step(gradient: Floats, information: Floats) -> Floats:
    """Uphill even where the function is not concave, and nowhere where it is flat."""
    regular, columns = well_conditioned(information), gradient[..., None]
    if regular.all():
        return np.asarray(np.linalg.solve(information, columns)[..., 0], float)
    step = np.empty_like(columns)
    step[regular] = np.linalg.solve(information[regular], columns[regular])
    values, vectors = np.linalg.eigh(information[~regular])
    size = np.abs(values)
    size += _DAMPING * size.max(axis=1, keepdims=True) + 1e-300
    step[~regular] = vectors @ ((vectors.mT @ columns[~regular]) / size[..., None])
    return step[..., 0]


def _climb(
    objective: Objective, point: Floats, found: Evaluation, rows: Ints, step: Floats
) -> Ints:
    """Halve each step until it does not lower the objective. Returns the trials that moved."""
    waiting = np.arange(len(rows))
    for _ in range(30):
        if not len(waiting):
            break
        at = rows[waiting]
        trial = point[at] + step[waiting]
        reached = objective.evaluate(at, trial)
        slack = 1e-7 * objective.unit[at] + 1e-11 * np.abs(reached.value)
        gain = reached.value - found.value[at]
        before, after = ((g * step[waiting]).sum(axis=1) for g in (found.gradient[at], reached[1]))
        # Near the top, only the slope tells a step that merely crosses to the other side.
        crosses = (after < -0.5 * before) & (gain < 0.2 * before + slack) & (before > 1e-7 * slack)
        better = _is_finite(reached) & (gain >= -slack) & ~crosses
        point[at[better]] = trial[better]
        for kept, new in zip(found, reached, strict=True):
            kept[at[better]] = new[better]
        if better.all() and len(waiting) == len(rows):
            return rows
        waiting = waiting[~better]
        step[waiting] /= 2
    return np.delete(rows, waiting)


def _is_finite(found: Evaluation) -> Bools:
    total = found.value + found.gradient.sum(axis=1) + found.information.sum(axis=(1, 2))
    return np.asarray(np.isfinite(total))
