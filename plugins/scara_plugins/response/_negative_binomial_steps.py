"""Interim fits of the negative binomial model: compiled Newton steps from the last estimate.

A trial that needs more than a limit on their length, as one with an unseen level does, is
left to the ordinary fit.
"""

import numpy as np

from scara_core import Fit, FitProblem, Floats, Ints, Layout
from scara_plugins.response._kernel.joint import free_places
from scara_plugins.response._kernel.storage import Room

_LARGEST_COUNT = 5000


class NewtonSteps:
    """Keeps each trial's last estimate, and patients as `(terms..., offset, response, arm)`."""

    def __init__(self, layout: Layout, replicates: int) -> None:
        self._places = free_places(layout)  # log θ follows them.
        self._layout, self._data = layout, np.empty((replicates, 0, len(layout.terms) + 3))
        self._slots, self._sizes = np.arange(replicates), np.zeros(replicates, np.int64)
        self._points = np.zeros((replicates, self._places.max() + 2))

    def add(
        self, rows: Ints, arms: Ints, x: Floats, responses: Floats, offset: Floats | None
    ) -> None:
        numbers = self._sizes[rows, None] + np.arange(arms.shape[1])
        if (needed := int(numbers.max(initial=0)) + 1) > self._data.shape[1]:
            larger = np.empty((len(self._slots), 2 * needed, self._data.shape[2]))
            larger[:, : self._data.shape[1]] = self._data[self._slots]
            self._data, self._slots = larger, np.arange(len(larger))
        rest = np.stack(np.broadcast_arrays(0.0 if offset is None else offset, responses, arms), 2)
        self._data[self._slots[rows, None], numbers] = np.concatenate([x, rest], axis=2)
        self._sizes[rows] += arms.shape[1]

    def keep(self, rows: Ints) -> None:
        self._slots, self._sizes = self._slots[rows], self._sizes[rows]
        self._points = self._points[rows]

    def fit(self, rows: Ints) -> Fit:
        from scara_plugins.response._kernel.negative_binomial import Work, fit_each

        places, points, sizes = self._places, self._points[rows], self._sizes[rows]
        (arms, terms), q = places.shape, points.shape[1] - 1
        covariance, done = np.tile(np.eye(q + 1), (len(rows), 1, 1)), np.zeros(len(rows), bool)
        room = Room.sized(terms, self._data.shape[1] + 8)
        x, v, sums = (np.stack([each] * arms) for each in (room.x, room.v, room.matrix))
        chosen, ends = np.zeros(room.x.shape[1], np.int64), np.zeros(arms, np.int64)
        matrix, counts = np.empty((q + 3, q + 2)), np.empty(_LARGEST_COUNT + 1)
        work = Work(x, v, sums, ends, chosen, matrix, counts)
        fit_each(self._data, self._slots[rows], sizes, places, work, points, covariance, done)
        points[~done] = 0.0
        self._points[rows], every = points, np.append(places, q)
        return Fit.from_joint(
            self._layout,
            coefficients=points[:, places],
            covariance=covariance.take(every, axis=1).take(every, axis=2),
            parameters=np.exp(points[:, q:]),
            residual_df=np.tile(sizes[:, None] - float(q), arms),
            problems=np.tile(np.where(done, 0, FitProblem.NOT_CONVERGED)[:, None], arms),
        )
