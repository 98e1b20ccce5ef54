"""Newton's method with step halving, in coordinates where I = 1.

A step is one pass over the patients. The room's first n columns are in use.
"""

import math

from scara_core import FitProblem, Floats
from scara_plugins._compiling import subroutine
from scara_plugins.response._kernel import lanes
from scara_plugins.response._kernel.codes import GAUSSIAN, POISSON
from scara_plugins.response._kernel.derivatives import is_canonical
from scara_plugins.response._kernel.lanes import larger, load, row_of, store
from scara_plugins.response._kernel.likelihood import describe
from scara_plugins.response._kernel.matrices import (
    combine,
    gram,
    inverse_root,
    multiple,
    times,
    whiten,
)
from scara_plugins.response._kernel.storage import (
    BEND,
    BETA,
    CHANGE,
    DIAGONAL,
    DROPPED,
    ETA,
    GRADIENT,
    HALFWAY,
    LANES,
    MOVE,
    OBSERVED,
    PAIRS,
    PULL,
    SLOPE,
    SOFTNESS,
    SPARE,
    SPREAD,
    STEP,
    TALLY,
    TRIAL,
    Options,
    Room,
    S,
    W,
)

NONE, TOO_FEW, SINGULAR, SEPARATED, NOT_CONVERGED, NO_VARIATION = (
    FitProblem[name].value
    for name in ("NONE", "TOO_FEW", "SINGULAR", "SEPARATED", "NOT_CONVERGED", "NO_VARIATION")
)
SMALLEST_PIVOT = 1e-11


@subroutine
def maximise(
    options: Options, room: Room, n: int, firth: bool, warm: bool, exact: bool
) -> tuple[int, float, bool]:
    """Move BETA to the maximum, and set the root to I^(−1/2) there.

    Unless `exact`, `spare` is the same of the curvature, which predicts the next estimate better.
    Returns a `FitProblem`, Pearson's statistic, and whether the fit is firm: whether the data so
    outweigh Firth's penalty, which can have several peaks, that the start does not matter.
    From a cold start, a fit that need not be exact takes the exact fit's path, and ends sooner.
    """
    p, v = options.terms, room.v
    can_separate = options.family <= POISSON and not firth
    canonical = is_canonical(options.family)
    value, previous, runaway, scale = -math.inf, math.inf, 0, 0.0
    firm, concave, fresh = True, False, False
    for iteration in range(100):
        for halving in range(41):
            if halving == (40 if iteration else 1):
                return NOT_CONVERGED, 0.0, False
            _advance(v, p, scale, TRIAL)
            reached, pearson, size, noise = _evaluate(options, room, n, firth)
            slack = 1e-10 * (1 + abs(reached)) + (noise if firth else 0.0)
            if value - slack <= reached and math.isfinite(reached):
                break
            scale /= 2
        value = reached
        _advance(v, p, scale, BETA)
        if noise == math.inf:
            return SEPARATED if can_separate and iteration else NOT_CONVERGED, 0.0, False
        if options.dispersion and pearson <= 1e-20 * size:
            return NO_VARIATION, 0.0, False
        # The dear part of the penalty's curvature is left out while steps converge without it.
        early = not warm and (p <= 4 or (iteration > 1 and not firm))
        in_full = firth and (iteration > 4 or early)
        softness, softest, trace = _gradient(options, room, n, firth, warm and not in_full)
        firm = is_firm(p, n, softness, softest) or not firth
        # With a canonical link and no patient who stands out, the curvature is a multiple of I.
        evenly = canonical and warm and not exact and softest < 0.15 and iteration < 3
        # So near the top, the last curvature serves once more.
        fresh = exact or not (fresh and concave and previous < 3e-3 and (warm or firm or in_full))
        if evenly:
            concave = False
        elif fresh:
            concave = _curvature(room, p, n, in_full)
        length = _step(room, p, concave, 1 / trace if evenly else 1.0)
        if options.dispersion:
            # One outlying count can blow up Pearson's statistic; it must not end the search.
            typical = pearson / n
            length /= typical if options.family == GAUSSIAN else min(typical, 1.0)
        change, level, drift = _reach(options, room, n)
        at_rounding = previous / 4 < length < 1e-10 + noise * noise / 100 and iteration > 5
        at_top = (length < 1e-16 or at_rounding) and (change < 1e-3 or not can_separate)
        # The covariance is from before this step, which must therefore hardly change a weight.
        if at_top or (
            (concave or evenly) and not exact and length < (4e-6 if firm else 1e-6) and drift < 8e-4
        ):
            _advance(v, p, 1.0, BETA)
            if concave and not exact:
                whiten(room.inner, room.root, p, p, room.spare, v, SPARE)
            else:
                multiple(room.root, p, 1 / math.sqrt(trace) if evenly else 1.0, room.spare)
            return NONE, pearson, firm
        # Under separation, steps stay long while the information along them vanishes.
        runaway = runaway + 1 if can_separate and length < 1e-12 and change > 1e-2 else 0
        if runaway == 4:
            return SEPARATED, 0.0, False
        previous = length
        scale = 1.0 if options.family == GAUSSIAN else min(1.0, level / change)
    return NOT_CONVERGED, 0.0, False


@subroutine
def _advance(v: Floats, p: int, scale: float, out: int) -> None:
    for a in range(0, p, LANES):
        store(v, out, a, load(v, BETA, a) + (load(v, MOVE, a) * scale if scale else row_of(0.0)))


@subroutine
def _evaluate(
    options: Options, room: Room, n: int, firth: bool
) -> tuple[float, float, float, float]:
    """At TRIAL: the objective, Pearson's statistic, Σy²/V, and the rounding of log det I, or ∞."""
    p, v, root = options.terms, room.v, room.root
    v[TALLY, 0] += 1
    combine(room.x, p, n, v, TRIAL, ETA)
    objective, pearson, size = describe(options, v, 0, n)
    gram(room.x, p, n, v, W, room.matrix)
    if not inverse_root(room.matrix, p, root, v, SMALLEST_PIVOT):
        return -math.inf if firth else objective, pearson, size, math.inf
    noise, product = 0.0, 1.0
    for a in range(p):
        entry = root[a, a]
        noise, product = noise + 1e-14 * v[DIAGONAL, a] * entry * entry, product * entry
        if firth and not (1e-100 < product < 1e100 and a < p - 1):
            objective, product = objective - math.log(product), 1.0
    return objective, pearson, size, noise


@subroutine
def _gradient(
    options: Options, room: Room, n: int, firth: bool, as_groups: bool
) -> tuple[float, float, float]:
    """Set z, GRADIENT, and each patient's weight in the curvature as SPARE.

    Returns the total and the largest softness, and the curvature's trace over the information's.
    `as_groups` adds what the penalty's dear part would be if the terms only marked groups.
    """
    p, v, half = options.terms, room.v, 0.5 if firth else 0.0
    whiten(room.root, room.x, p, n, room.z, v, SPREAD)
    softness = softest = trace = rank = zero = row_of(0.0)
    for i in range(0, n, LANES):
        whole, w = load(v, SPREAD, i), load(v, W, i)
        spread = whole * half
        slope, bend = load(v, SLOPE, i), load(v, BEND, i)
        # About the patient's part in the penalty's curvature, relative to I.
        soft = larger(w, larger(bend, zero - bend)) * 4.0 * spread * spread
        softness, softest = softness + soft, larger(softest, soft)
        if as_groups:
            bend = bend - slope * slope / larger(w, 1e-300)
        store(v, SOFTNESS, i, soft)
        store(v, PULL, i, load(v, S, i) + slope * spread)
        weight = load(v, OBSERVED, i) - bend * spread
        trace, rank = trace + weight * whole, rank + w * whole
        store(v, SPARE, i, weight)
    times(room.z, p, n, v, PULL, GRADIENT)
    return lanes.total(softness), lanes.largest(softest), lanes.total(trace) / lanes.total(rank)


@subroutine
def is_firm(p: int, n: int, softness: float, softest: float) -> bool:
    return softness < p and softest < 0.5 and n >= 30 + 5 * p


@subroutine
def _curvature(room: Room, p: int, n: int, in_full: bool) -> bool:
    """Set `inner` to the curvature's inverse root, unless the objective is not concave here."""
    v, z, matrix, spare = room.v, room.z, room.matrix, room.spare
    gram(z, p, n, v, SPARE, matrix)
    if in_full:
        side = len(spare)
        for a in range(p):
            for i in range(0, n, LANES):
                store(v, PULL, i, load(v, SLOPE, i) * load(z, a, i))
            gram(z, p, n, v, PULL, spare)
            for b in range(p):
                for i in range(b & -LANES, side, LANES):
                    store(room.cube, a, b * side + i, load(spare, b, i))
        gram(room.cube, p, p * side, v, PAIRS, spare)
        for a in range(p):
            for i in range(0, p, LANES):
                store(matrix, a, i, load(matrix, a, i) + load(spare, a, i))
    return invert_white(room, p)


@subroutine
def invert_white(room: Room, p: int) -> bool:
    """Set `inner` to the inverse root of `matrix`, which is in the coordinates of z."""
    v, matrix = room.v, room.matrix
    for a in range(p):
        if v[DROPPED, a]:  # Its z is rounding.
            for b in range(p):
                matrix[a, b] = matrix[b, a] = 0.0
    return inverse_root(matrix, p, room.inner, v, 1e-8)


@subroutine
def _step(room: Room, p: int, concave: bool, factor: float) -> float:
    """Set MOVE to Newton's step, or `factor` times Fisher scoring's. Returns |step|² in z."""
    v, length = room.v, row_of(0.0)
    if concave:
        times(room.inner, p, p, v, GRADIENT, HALFWAY)
        combine(room.inner, p, p, v, HALFWAY, GRADIENT)
    for a in range(0, p, LANES):
        step = load(v, GRADIENT, a) * factor
        store(v, STEP, a, step)
        length += step * step
    combine(room.root, p, p, v, STEP, MOVE)
    return float(lanes.total(length))


@subroutine
def _reach(options: Options, room: Room, n: int) -> tuple[float, float, float]:
    """The most that MOVE changes an η, the most that it may, and the most it changes a log w."""
    v, least = room.v, 2.0 if options.dispersion else 0.05
    combine(room.x, options.terms, n, v, MOVE, CHANGE)
    change = drift = zero = row_of(0.0)
    level = row_of(5.0)
    for i in range(options.first, n, LANES):
        moved, eta = load(v, CHANGE, i), load(v, ETA, i)
        moved = larger(moved, zero - moved)
        change, level = larger(change, moved), larger(level, larger(eta, zero - eta))
        rate = load(v, SLOPE, i) / larger(load(v, W, i), 1e-300)
        drift = larger(drift, moved * (larger(rate, zero - rate) + least))
    return lanes.largest(change), lanes.largest(level), lanes.largest(drift)
