"""Each family's log-likelihood and its derivatives in η, for all of an arm's patients at once."""

import math

from scara_core import Floats
from scara_plugins._compiling import subroutine
from scara_plugins.response._kernel import lanes
from scara_plugins.response._kernel.codes import CLOGLOG, GAUSSIAN, LOGISTIC, POISSON, PROBIT
from scara_plugins.response._kernel.derivatives import ROOT_TWO_PI, ratios
from scara_plugins.response._kernel.lanes import larger, load, row_of, store
from scara_plugins.response._kernel.storage import (
    BEND,
    ETA,
    LANES,
    OBSERVED,
    OFFSET,
    PRESENT,
    RESPONSE,
    SLOPE,
    Options,
    S,
    W,
)


@subroutine
def describe(options: Options, v: Floats, start: int, end: int) -> tuple[float, float, float]:
    """Add the offset to η, and set s, −s′, w, w′ and w″ for the columns from `start` to `end`.

    Returns the log-likelihood, Pearson's statistic and Σy²/V(m).
    """
    zero, one, logs = row_of(0.0), row_of(1.0), 0.0
    value, pearson, size, factors = zero, zero, zero, one
    for i in range(start, end, LANES):
        family = options.family if i >= options.first else GAUSSIAN
        present, y = load(v, PRESENT, i), load(v, RESPONSE, i)
        eta = load(v, ETA, i) + load(v, OFFSET, i)
        store(v, ETA, i, eta)
        if family == LOGISTIC:
            height, rises = larger(eta, zero - eta), eta > zero
            odds = lanes.exp(zero - height)
            large = present / (one + odds)
            small, sign, wrong = odds * large, rises + rises - one, (y - rises) * (y - rises)
            s = (y - rises) * large + sign * (one - wrong) * small
            observed = w = small * large
            slope, bend = w * sign * (small - large), w * (one - w * 6.0)
            value, factors = value - height * wrong, factors * (one + odds * present)
            if i & 511 == 504:  # So many factors of up to 2 can share a logarithm.
                logs, factors = logs - math.log(lanes.product(factors)), one
        elif family <= CLOGLOG:
            logs += _one_by_one(options.family, v, i)
            continue
        elif family == GAUSSIAN:
            s, observed, w, slope, bend = y - eta, present, present, zero, zero
            value, pearson, size = value - s * s * 0.5, pearson + s * s, size + y * y
        else:
            mean = lanes.exp(larger(eta, -600.0))
            ratio = y / mean
            if family == POISSON:
                observed = w = slope = bend = mean * present
                s, value = y - w, value + (y * eta - w)
                pearson, size = pearson + s * (ratio - one), size + y * ratio
            else:
                s, observed, w, slope, bend = ratio - present, ratio, present, zero, zero
                value, pearson, size = value - ratio - eta, pearson + s * s, size + ratio * ratio
        store(v, S, i, s)
        store(v, OBSERVED, i, observed)
        store(v, W, i, w)
        store(v, SLOPE, i, slope)
        store(v, BEND, i, bend)
    logs += lanes.total(value) - math.log(lanes.product(factors))
    return logs, lanes.total(pearson), lanes.total(size)


@subroutine
def _one_by_one(family: int, v: Floats, start: int) -> float:
    """`describe` for eight patients, with a link that needs a special function."""
    value, factor = 0.0, 1.0
    for i in range(start, start + LANES):
        eta, event, present = v[ETA, i], v[RESPONSE, i] > 0, v[PRESENT, i]
        a, b = ratios(family, eta)
        if family == PROBIT:
            u, du, da, db = -eta, -1.0, -a * (eta + a), b * (b - eta)
            wrong_side, large = (eta > 0) != event, max(a, b)
            exponent = -eta * eta / 2 if wrong_side else 0.0
            chance = 1 / (ROOT_TWO_PI * large) if wrong_side else large / (a + b)
        else:
            u, du, da, db = 1 - b, -b, a * (1 - b - a), b
            exponent, chance = (0.0, -math.expm1(-b)) if event else (-b, 1.0)
        w, growth = a * b * present, 2 * u - a + b
        v[S, i], v[OBSERVED, i] = (a if event else -b) * present, (-da if event else db) * present
        v[W, i], v[SLOPE, i] = w, w * growth
        v[BEND, i] = w * (growth * growth + 2 * du - da + db)
        value, factor = value + exponent * present, factor * (chance if present else 1.0)
        if factor < 1e-150 or i == start + LANES - 1:
            value, factor = value + math.log(factor), 1.0
    return value
