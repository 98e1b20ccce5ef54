"""Newton steps for the negative binomial model, in the coefficients and log θ together."""

import math
from typing import NamedTuple

from scara_core import Bools, Floats, Ints
from scara_plugins._compiling import entry_point, subroutine
from scara_plugins.response._kernel import lanes
from scara_plugins.response._kernel.columns import gather_arm, prefetch_records, records_of
from scara_plugins.response._kernel.lanes import larger, load, row_of, store
from scara_plugins.response._kernel.matrices import combine, gram, times
from scara_plugins.response._kernel.storage import (
    CHANGE,
    ETA,
    GRADIENT,
    HALFWAY,
    LANES,
    MOVE,
    OBSERVED,
    OFFSET,
    PRESENT,
    PULL,
    RESPONSE,
    S,
    W,
)

_LARGEST_THETA = 1e4


class Work(NamedTuple):
    """`x`, `v` and `sums` are a `Room`'s `x`, `v` and `matrix` for each arm."""

    x: Floats
    v: Floats
    sums: Floats
    ends: Ints
    """Each arm's number of patients."""
    chosen: Ints
    matrix: Floats
    """The information, bordered by the gradient. Sweeping it gives the step."""
    counts: Floats


@entry_point
def fit_each(
    data: Floats,
    slots: Ints,
    sizes: Ints,
    places: Ints,
    work: Work,
    points: Floats,
    covariance: Floats,
    done: Bools,
) -> None:
    """Move each trial's point to its maximum, and say where that was `done`."""
    matrix, counts, q = work.matrix, work.counts, points.shape[1] - 1
    for trial in range(len(slots)):
        records, coming = (
            records_of(data, slots[trial], sizes[trial]),
            min(trial + 1, len(slots) - 1),
        )
        point, step = points[trial], matrix[q + 1]
        largest, bend = _count_above(records, counts), 0.0
        if largest <= 0 or len(records) <= q + 1:
            continue
        for arm in range(len(places)):
            x, v = work.x[arm], work.v[arm]
            work.ends[arm] = gather_arm(records, arm, work.chosen, x, v, places.shape[1], 0)
            prefetch_records(records_of(data, slots[coming], sizes[coming]), v)
        for _ in range(20):
            theta = math.exp(point[q])
            _predict(work, places, point, ETA)
            slope, bend = _describe(work, theta)
            for j in range(largest):
                share = counts[j] / (theta + j)
                slope, bend = slope + share, bend + share / (theta + j)
            _collect(work, places, OBSERVED)
            matrix[q, q], step[q] = theta * (theta * bend - slope), theta * slope
            concave = _sweep(matrix, q + 1)
            if not concave:  # Far from the top, the coefficients and θ take separate steps.
                _collect(work, places, OBSERVED)
                for k in range(q):
                    matrix[q, k] = 0.0
                matrix[q, q], step[q] = abs(theta * slope), theta * slope
            if theta > _LARGEST_THETA or not (concave or _sweep(matrix, q + 1)):
                break
            reach = _predict(work, places, step, CHANGE)
            part = 1 / max(max(reach, abs(step[q])), 1.0)
            for k in range(q + 1):
                point[k] += part * step[k]
            done[trial] = concave and max(reach, 3 * abs(step[q])) < 5e-4 and -step[q + 1] < 1e-6
            if done[trial]:
                break
        if done[trial]:
            _collect(work, places, W)
            for k in range(q):
                matrix[q, k] = 0.0
            matrix[q, q] = bend
            done[trial] = _sweep(matrix, q + 1)
            for j in range(q + 1 if done[trial] else 0):
                for k in range(q + 1):
                    covariance[trial, j, k] = -matrix[j, k]


@subroutine
def _count_above(records: Floats, counts: Floats) -> int:
    """How many responses exceed 0, 1, …. Returns the largest, or −1 if that is too large."""
    largest = 0.0
    for i in range(len(records)):
        largest = max(largest, records[i, -2])
    if largest >= len(counts):
        return -1
    for j in range(int(largest) + 1):
        counts[j] = 0.0
    for i in range(len(records)):
        if records[i, -2] > 0:
            counts[int(records[i, -2]) - 1] += 1
    for j in range(int(largest) - 1, 0, -1):
        counts[j - 1] += counts[j]
    return int(largest)


@subroutine
def _predict(work: Work, places: Ints, coefficients: Floats, out: int) -> float:
    """Set each patient's x′·coefficients, and return the largest in size."""
    largest = zero = row_of(0.0)
    for arm in range(len(places)):
        v = work.v[arm]
        for a in range(places.shape[1]):
            v[MOVE, a] = coefficients[places[arm, a]]
        combine(work.x[arm], places.shape[1], work.ends[arm], v, MOVE, out)
        for i in range(0, work.ends[arm], LANES):
            largest = larger(largest, larger(load(v, out, i), zero - load(v, out, i)))
    return float(lanes.largest(largest))


@subroutine
def _describe(work: Work, theta: float) -> tuple[float, float]:
    """Set each patient's weights, score and mixed derivative (as PULL).

    Returns the score and the information in θ, but for their gamma functions.
    """
    slope = bend = row_of(0.0)
    factors, logs, per_theta = row_of(1.0), 0.0, 1 / theta
    for arm in range(len(work.ends)):
        v = work.v[arm]
        for i in range(0, work.ends[arm], LANES):
            mean = lanes.exp(load(v, ETA, i) + load(v, OFFSET, i)) * load(v, PRESENT, i)
            per_total = 1.0 / (mean + theta)
            weight, residual = mean * per_total * theta, (load(v, RESPONSE, i) - mean) * per_total
            store(v, W, i, weight)
            store(v, OBSERVED, i, weight * (residual + 1.0))
            store(v, PULL, i, weight * residual * -1.0)
            store(v, S, i, residual * theta)
            slope, bend = slope - residual, bend - (mean * per_theta + residual) * per_total
            factors = factors * (mean * per_theta + 1.0)
            if lanes.largest(factors) > 1e20:  # One logarithm serves many patients.
                factors, logs = row_of(1.0), logs + math.log(lanes.product(factors))
    return lanes.total(slope) - logs - math.log(lanes.product(factors)), lanes.total(bend)


@subroutine
def _collect(work: Work, places: Ints, weights: int) -> None:
    """The information's lower half with these weights, the mixed derivatives, and the score."""
    matrix, terms = work.matrix, places.shape[1]
    for j in range(len(matrix)):
        for k in range(matrix.shape[1]):
            matrix[j, k] = 0.0
    for arm in range(len(places)):
        x, v, n, own = work.x[arm], work.v[arm], work.ends[arm], places[arm]
        gram(x, terms, n, v, weights, work.sums[arm])
        times(x, terms, n, v, PULL, HALFWAY)
        times(x, terms, n, v, S, GRADIENT)
        for j in range(terms):
            for k in range(j + 1):
                matrix[own[j], own[k]] += work.sums[arm, k, j]
            matrix[-3, own[j]] += v[HALFWAY, j]
            matrix[-2, own[j]] += v[GRADIENT, j]


@subroutine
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
