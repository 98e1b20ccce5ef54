"""The one rule that chooses between the peaks of Firth's penalised likelihood.

The penalty has a narrow, false peak where an outlying patient's η is near 0, with tiny standard
errors. A climb from one central mean would end there. So where a patient is outlying, the climb
starts from the maximum of the plain likelihood, which passes that peak by.
"""

import copy

import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.fitting.coordinates import Coordinates
from scara_core.fitting.joint_covariance import least_information
from scara_core.fitting.maximum import maximise

_OUTLYING = 5
"""The multiple of the mean hat value from which a patient is outlying."""
_BACK_FROM_INFINITY = 8
"""A separated fit ends with |η| of 25 or more. This divisor brings that near Firth's 3."""


def has_outlier(space: Coordinates) -> Bools:
    """Whether some patient's terms stand far from the others': `(trials,)`."""
    mean = space.q / space.sample.known.sum(axis=1)
    return np.asarray(space.leverage.max(axis=1) > np.minimum(_OUTLYING * mean, 0.99))


def start_at_plain_maximum(space: Coordinates, point: Floats, among: Bools) -> None:
    """Move `point` to the maximum without the penalty, in the trials `among`."""
    rows = np.flatnonzero(among)
    if not len(rows):
        return
    plain = copy.copy(space)
    plain.penalty_weight = 0.0
    found = plain.penalised(space.rows, point)
    converged = maximise(plain.objective(point), point, found, rows, exact=True)
    least = least_information(space, space.place(space.rows, point), found.information)[rows]
    values = np.linalg.eigvalsh(np.nan_to_num(found.information[rows], posinf=0, neginf=0))
    rank = np.count_nonzero(space.z[rows].any(axis=2), axis=1)
    is_finite = converged & (np.count_nonzero(values > least[:, None], axis=1) == rank)
    point[rows[~is_finite]] /= _BACK_FROM_INFINITY
