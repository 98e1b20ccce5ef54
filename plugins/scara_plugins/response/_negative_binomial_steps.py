"""Interim fits of the negative binomial model: compiled Newton steps from the last estimate.

A trial that needs more than a limit on their length, as one with an unseen level does, is
left to the ordinary fit.
"""

import math

import numpy as np

from scara_core import Bools, Fit, FitProblem, Floats, Ints, Layout
from scara_plugins._on_demand import compiled_form, sized

_LARGEST_COUNT = 5000
_LARGEST_THETA = 1e4


class NewtonSteps:
    """Keeps each trial's last estimate, and patients as `(terms..., offset, response, arm)`."""

    def __init__(self, layout: Layout, replicates: int) -> None:
        arms, terms = len(layout.arms), np.arange(len(layout.terms))
        own = len(terms) - len(layout.shared)
        # Each coefficient's place among the free ones, which log θ follows.
        self._places = terms + own * np.where(terms < own, np.arange(arms)[:, None], arms - 1)
        self._layout, self._data = layout, np.empty((replicates, 0, len(terms) + 3))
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
        places, points, sizes = self._places, self._points[rows], self._sizes[rows]
        (arms, terms), q = places.shape, points.shape[1] - 1
        covariance, done = np.tile(np.eye(q + 1), (len(rows), 1, 1)), np.zeros(len(rows), bool)
        work: list[tuple[int, ...]] = [
            (2, self._data.shape[1]),
            (arms, terms + 2, terms),
            (q + 3, q + 2),
            (_LARGEST_COUNT + 1,),
        ]
        given = (self._data, self._slots[rows], sizes, places)
        compiled_form(_fit_each)(*given, points, covariance, done, *map(np.empty, work))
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


def _fit_each(
    data: Floats,
    slots: Ints,
    sizes: Ints,
    places: Ints,
    points: Floats,
    covariance: Floats,
    done: Bools,
    by_patient: Floats,
    sums: Floats,
    matrix: Floats,
    counts: Floats,
) -> None:
    """`matrix` holds the information, bordered by the gradient. Sweeping it gives the step."""
    eta, expected, q = by_patient[0], by_patient[1], points.shape[1] - 1
    for trial in range(len(slots)):
        records = sized(data[slots[trial]], (sizes[trial], data.shape[2]))
        point, step = points[trial], matrix[q + 1]
        largest, bend = _count_above(records, counts), 0.0
        for i in range(len(records)):
            eta[i] = records[i, -3]
        _move(records, places, point, 1.0, eta)
        for _ in range(20 if largest > 0 and len(records) > q + 1 else 0):
            theta = math.exp(point[q])
            slope, bend = _add_patients(records, theta, eta, expected, sums)
            for j in range(largest):
                share = counts[j] / (theta + j)
                slope, bend = slope + share, bend + share / (theta + j)
            _collect(sums, places, matrix)
            matrix[q, q], step[q] = theta * (theta * bend - slope), theta * slope
            concave = _sweep(matrix, q + 1)
            if not concave:  # Far from the top, the coefficients and θ take separate steps.
                _collect(sums, places, matrix)
                for k in range(q):
                    matrix[q, k] = 0.0
                matrix[q, q], step[q] = abs(theta * slope), theta * slope
            if theta > _LARGEST_THETA or not (concave or _sweep(matrix, q + 1)):
                break
            reach = _move(records, places, step, 1.0, eta)
            part = 1 / max(max(reach, abs(step[q])), 1.0)
            if part < 1:
                _move(records, places, step, part - 1, eta)
            for k in range(q + 1):
                point[k] += part * step[k]
            done[trial] = concave and max(reach, 3 * abs(step[q])) < 5e-4 and -step[q + 1] < 1e-6
            if done[trial]:
                break
        if done[trial]:
            _clear(sums)
            for i in range(len(records)):
                _add(sums[int(records[i, -1])], records[i], expected[i], 0.0, 0.0)
            _collect(sums, places, matrix)
            matrix[q, q] = bend
            done[trial] = _sweep(matrix, q + 1)
            for j in range(q + 1 if done[trial] else 0):
                for k in range(q + 1):
                    covariance[trial, j, k] = -matrix[j, k]


def _count_above(records: Floats, counts: Floats) -> int:
    """How many responses exceed 0, 1, …. Returns the largest, or −1 if that is too large."""
    largest = 0.0
    for i in range(len(records)):
        largest = max(largest, records[i, -2])
    if largest > _LARGEST_COUNT:
        return -1
    for j in range(int(largest) + 1):
        counts[j] = 0.0
    for i in range(len(records)):
        if records[i, -2] > 0:
            counts[int(records[i, -2]) - 1] += 1
    for j in range(int(largest) - 1, 0, -1):
        counts[j - 1] += counts[j]
    return int(largest)


def _move(records: Floats, places: Ints, step: Floats, part: float, eta: Floats) -> float:
    """Add part of a step in the coefficients to each η. Returns the whole step's largest change."""
    reach = 0.0
    for i in range(len(records)):
        own, change = places[int(records[i, -1])], 0.0
        for j in range(len(own)):
            change += records[i, j] * step[own[j]]
        eta[i], reach = eta[i] + part * change, max(reach, abs(change))
    return reach


def _add_patients(
    records: Floats, theta: float, eta: Floats, expected: Floats, sums: Floats
) -> tuple[float, float]:
    """Fill `sums`. Returns the score and the information in θ, but for their gamma functions."""
    _clear(sums)
    slope, bend, product, per_theta = 0.0, 0.0, 1.0, 1 / theta
    for i in range(len(records)):
        mean, own = math.exp(eta[i]), sums[int(records[i, -1])]
        per_total = 1 / (theta + mean)
        weight, residual = theta * mean * per_total, (records[i, -2] - mean) * per_total
        _add(own, records[i], weight * (1 + residual), -weight * residual, theta * residual)
        expected[i], product = weight, product * (1 + mean * per_theta)
        slope, bend = slope - residual, bend - (mean * per_theta + residual) * per_total
        if product > 1e100:  # One logarithm serves many patients.
            slope, product = slope - math.log(product), 1.0
    return slope - math.log(product), bend


def _clear(sums: Floats) -> None:
    for arm in range(len(sums)):
        for j in range(sums.shape[1]):
            for k in range(sums.shape[2]):
                sums[arm, j, k] = 0.0


def _add(sums: Floats, x: Floats, weight: float, mixed: float, score: float) -> None:
    """An arm's rows: the information's lower half, the mixed derivative, and the score."""
    terms = sums.shape[1]
    for j in range(terms):
        scaled = weight * x[j]
        for k in range(j + 1):
            sums[j, k] += scaled * x[k]
        sums[terms, j] += mixed * x[j]
        sums[terms + 1, j] += score * x[j]


def _collect(sums: Floats, places: Ints, matrix: Floats) -> None:
    """The arms' sums, as the lower half of one matrix."""
    terms = places.shape[1]
    for j in range(len(matrix)):
        for k in range(matrix.shape[1]):
            matrix[j, k] = 0.0
    for arm in range(len(places)):
        for j in range(terms + 2):
            row = places[arm, j] if j < terms else len(matrix) - 3 + j - terms
            for k in range(min(j + 1, terms)):
                matrix[row, places[arm, k]] += sums[arm, j, k]


def _sweep(matrix: Floats, size: int) -> bool:
    """Turn the first block into minus its inverse. False unless it is safely positive definite.

    The last row is spare, and keeps the diagonal as it was.
    """
    for j in range(size + 1):
        for k in range(j):
            matrix[k, j] = matrix[j, k]
        matrix[-1, j] = matrix[j, j]
    for k in range(size):
        if not matrix[k, k] > max(1e-8 * matrix[-1, k], 0.0):
            return False
        per_pivot = 1 / matrix[k, k]
        for i in range(size + 1):
            if i != k:
                factor = matrix[i, k] * per_pivot
                for j in range(size + 1):
                    matrix[i, j] -= factor * matrix[k, j]
                matrix[i, k] = factor
        for j in range(size + 1):
            matrix[k, j] *= per_pivot
        matrix[k, k] = -per_pivot
    return True
