"""Whether the maximum-likelihood estimate is finite, by linear programming.

It is infinite when some direction b moves no patient's linear predictor away from their response,
and moves some toward it without end. Firth's estimate is finite even then, so its fit cannot tell.
"""

import numpy as np
import scipy

from scara_core.base.arrays import Bools, Floats
from scara_core.base.component import blame
from scara_core.interfaces.response import ResponseModel

_BATCH = 200
_MARGIN = 1e-5
_SLACK = 1e-8


def separated_patients(model: ResponseModel, x: Floats, y: Floats) -> Bools:
    """Whose response the terms `x`, `(n, terms)` and of full rank, predict perfectly."""
    separated = np.zeros(len(y), bool)
    if model.support not in ("binary", "count", "nonnegative"):
        return separated
    with blame(model), np.errstate(all="ignore"):
        limits = model.mean(np.array([-1e8, 1e8]))
    # The way in which each predictor may run: 0 unless the response is a limit of the mean.
    side = np.where((y == 0) & (np.abs(limits) < 1e-6).any(), -1.0, 0.0)
    if model.support == "binary" and (np.abs(limits - 1) < 1e-6).any():
        side[y == 1] = 1.0
    white = np.linalg.qr(x)[0]
    white /= np.maximum(np.linalg.norm(white, axis=1, keepdims=True), 1e-300)
    pinned = np.vstack([white[side == 0], -white[side == 0]])
    white *= side[:, None]
    while (free := (side != 0) & ~separated).any():
        direction = _best_direction(white[free].sum(axis=0), np.vstack([white[free], pinned]))
        found = free & (white @ direction > _MARGIN)
        if not found.any():
            break
        separated |= found
    return separated


def has_boundary(model: ResponseModel, y: Floats) -> bool:
    """Whether a finite predictor gives a mean at an end of its range, where some of `y` lie."""
    ends = {"binary": [0.0, 1.0], "count": [0.0], "nonnegative": [0.0]}.get(model.support, [])
    with blame(model), np.errstate(all="ignore"):
        limits = model.mean(np.array([-1e8, 1e8]))
    return any((y == end).any() and not (np.abs(limits - end) < 1e-6).any() for end in ends)


def _best_direction(gain: Floats, rows: Floats) -> Floats:
    """Maximise gain′b with rows·b ≥ 0 and |b| ≤ 1. Rows join only once they are violated."""
    active = np.zeros(len(rows), bool)
    active[:: len(rows) // _BATCH + 1] = True
    while True:
        solved = scipy.optimize.linprog(
            -gain / max(np.abs(gain).max(), 1.0),
            A_ub=-rows[active],
            b_ub=np.zeros(active.sum()),
            bounds=(-1, 1),
            options={"primal_feasibility_tolerance": _SLACK / 10},
        )
        direction: Floats = np.zeros(len(gain)) if solved.x is None else solved.x
        margins = np.where(active, 0.0, rows @ direction)
        violated = np.flatnonzero(margins < -_SLACK)
        if not len(violated):
            return direction
        active[violated[np.argsort(margins[violated])[:_BATCH]]] = True
