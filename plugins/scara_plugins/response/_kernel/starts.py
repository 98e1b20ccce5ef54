"""Where the search for an arm's estimate starts. The answer is to depend on the data alone."""

import math

from scara_core import Floats
from scara_plugins._compiling import subroutine
from scara_plugins.response._kernel import lanes
from scara_plugins.response._kernel.codes import CLOGLOG, GAUSSIAN, POISSON
from scara_plugins.response._kernel.lanes import larger, load, row_of, store
from scara_plugins.response._kernel.likelihood import describe
from scara_plugins.response._kernel.matrices import combine, gram, inverse_root, times, whiten
from scara_plugins.response._kernel.newton import (
    NO_VARIATION,
    NONE,
    SINGULAR,
    SMALLEST_PIVOT,
    is_firm,
    maximise,
)
from scara_plugins.response._kernel.storage import (
    BETA,
    DROPPED,
    ETA,
    FIRM,
    FIRM_BUT_FOR_LEVELS,
    GRADIENT,
    HALFWAY,
    LANES,
    OFFSET,
    PRESENT,
    RESPONSE,
    SLOPE,
    SOFT,
    SOFTNESS,
    SPARE,
    SPREAD,
    Options,
    Room,
    S,
    W,
)

_WARM, _UNPENALISED, _PENALISED, _PLAIN = range(4)
_RARE = 12
"""The most patients that a rare level has."""
_ONE_PEAK = 3.5
"""The widest range of η within one. Two logistic patients give two peaks from 4.1 apart."""


@subroutine
def search(options: Options, room: Room, n: int, warm: bool, exact: bool) -> tuple[int, float, int]:
    """Fit BETA. Returns a `FitProblem`, Pearson's statistic and the fit's firmness.

    A warm start from BETA counts only if it ends firm. Firth's penalty has a narrow, false peak
    where an outlying patient's η is near 0, with tiny standard errors; the usual start would find
    it, so with such a patient the start is the unpenalised maximum.
    """
    stage = _WARM if warm else _UNPENALISED
    while True:
        if stage != _WARM and stage != _PENALISED:
            problem = _start_cold(options, room, n)
            if problem != NONE:
                return problem, 0.0, SOFT
            if not (options.firth and _has_outlier(options, room, n)):
                stage = _PLAIN
        firth = options.firth and stage != _UNPENALISED
        closely = exact or stage == _UNPENALISED
        problem, pearson, firm = maximise(options, room, n, firth, stage == _WARM, closely)
        firmness = FIRM if firm else SOFT
        if not (problem or firm or exact) and _only_levels_are_soft(options, room, n):
            firmness = FIRM_BUT_FOR_LEVELS
        if stage == _PLAIN or (firmness != SOFT if stage == _WARM else firth and not problem):
            return problem, pearson, firmness
        if stage == _UNPENALISED and problem:
            for a in range(0, options.terms, LANES):
                store(room.v, BETA, a, load(room.v, BETA, a) * 0.125)  # Back from a runaway.
        stage += 1


@subroutine
def anticipate(options: Options, room: Room, root: Floats, n: int) -> None:
    """Move BETA by the last patient, to first order. `root` is the curvature's before they came."""
    p, x, v, last = options.terms, room.x, room.v, n - 1
    start, eta, spread = last & -LANES, row_of(0.0), 0.0
    for a in range(p):
        eta += load(x, a, start) * v[BETA, a]
        z = 0.0
        for b in range(a + 1):
            z += root[a, b] * x[b, last]
        v[HALFWAY, a], spread = z, spread + z * z
    store(v, ETA, start, eta)
    describe(options, v, start, n)
    pull = v[S, last] + (v[SLOPE, last] * spread / 2 if options.firth else 0.0)
    size = pull / (1 + v[W, last] * spread)
    for a in range(p if abs(size) * spread < 3 or options.family == GAUSSIAN else 0):
        for b in range(a + 1):
            v[BETA, b] += size * v[HALFWAY, a] * root[a, b]


@subroutine
def _start_cold(options: Options, room: Room, n: int) -> int:
    """Set BETA nearest to giving every patient one central mean. Returns a `FitProblem`."""
    p, v, count = options.terms, room.v, n - options.first
    for a in range(p):
        v[DROPPED, a] = -1.0 if options.may_drop else 0.0
    gram(room.x, p, n, v, PRESENT, room.matrix)
    if not inverse_root(room.matrix, p, room.root, v, SMALLEST_PIVOT):
        return SINGULAR
    responses = offsets = row_of(0.0)
    for i in range(options.first, n, LANES):
        responses, offsets = responses + load(v, RESPONSE, i), offsets + load(v, OFFSET, i)
    centre = lanes.total(responses) / count
    if options.family == POISSON and centre == 0:
        return NO_VARIATION
    if options.family <= CLOGLOG:
        centre = math.log(math.log(2)) if options.family == CLOGLOG else 0.0
    elif options.family != GAUSSIAN:
        centre = math.log(centre)
    centre -= lanes.total(offsets) / count
    for i in range(0, n, LANES):
        wanted = load(v, PRESENT, i) * centre if i >= options.first else load(v, RESPONSE, i)
        store(v, SPARE, i, wanted)
    times(room.x, p, n, v, SPARE, GRADIENT)
    times(room.root, p, p, v, GRADIENT, HALFWAY)
    combine(room.root, p, p, v, HALFWAY, BETA)
    return NONE


@subroutine
def _has_outlier(options: Options, room: Room, n: int) -> bool:
    """Whether a patient's hat value is over five times the mean. The root is (X′X)^(−1/2)."""
    whiten(room.root, room.x, options.terms, n, room.z, room.v, SPREAD)
    most = row_of(0.0)
    for i in range(0, n, LANES):
        most = larger(most, load(room.v, SPREAD, i))
    return bool(lanes.largest(most) > min(5 * options.terms / n, 0.99))


@subroutine
def _only_levels_are_soft(options: Options, room: Room, n: int) -> bool:
    """Whether the fit is firm without the patients of rare levels.

    A level's own coefficient has one peak, however few its patients, if their η are alike.
    """
    p, x, v, zero = options.terms, room.x, room.v, row_of(0.0)
    for a in range(p if options.may_drop and n >= 30 + 5 * p else 0):
        count, highest, lowest = zero, row_of(-1e9), row_of(-1e9)
        for i in range(0, n, LANES):
            has, eta = load(x, a, i) * load(x, a, i) > zero, load(v, ETA, i)
            count, without = count + has, (has - 1.0) * 1e9
            highest, lowest = larger(highest, without + eta), larger(lowest, without - eta)
            if i & 31 == 24 and lanes.total(count) > _RARE:
                break
        alike = lanes.largest(highest) + lanes.largest(lowest) < _ONE_PEAK
        for i in range(0, n if alike and lanes.total(count) <= _RARE else 0, LANES):
            has = load(x, a, i) * load(x, a, i) > zero
            store(v, SOFTNESS, i, load(v, SOFTNESS, i) * (1.0 - has))
    softness = softest = zero
    for i in range(0, n, LANES):
        softness, softest = softness + load(v, SOFTNESS, i), larger(softest, load(v, SOFTNESS, i))
    return is_firm(p, n, lanes.total(softness), lanes.largest(softest))
