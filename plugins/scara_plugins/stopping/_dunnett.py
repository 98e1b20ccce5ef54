"""Error-spending boundaries for the largest of m comparisons with one control.

The z statistics at a look have the common correlation ρ, so they are independent given the
control's part. The chance of a first crossing at a look is at most that of being below the boundary
at the look before and above it now. That is a double integral over the control's two values.
"""

import math
from functools import lru_cache

import numpy as np
import scipy

from scara_core import Floats
from scara_plugins.stopping._boundaries import Spending, solve, spent

CORRELATION_STEPS = 20
"""ρ is rounded down to a multiple of 1/20, which errs on the safe side."""
_HIGHEST_STEP = 16
"""Above ρ = 0.8 the integrand is too steep for the nodes."""
_LEAST = 1e-12
"""A look that may spend less than this uses Bonferroni's boundary, which needs no integral."""


def correlation_step(correlation: Floats) -> Floats:
    """ρ in steps; −1 for any negative one."""
    return np.clip(np.floor(correlation * CORRELATION_STEPS + 1e-9), -1, _HIGHEST_STEP)


@lru_cache(maxsize=16384)
def dunnett_bound(
    sizes: tuple[int, ...],
    spent_by: tuple[float, ...],
    arms: int,
    comparisons: int,
    correlation: float,
) -> float:
    """The boundary at the last of `sizes`, by which the errors `spent_by` may be used.

    `arms` counts the control. The boundary never falls as `comparisons` grows. If the correlation
    is negative, each comparison gets an equal share of the error, which is safe for any.
    """
    wanted = spent_by[-1] - (spent_by[-2] if sizes[1:] else 0)
    bonferroni = -float(scipy.special.ndtri(max(wanted, 1e-300) / comparisons))
    if wanted < _LEAST:
        return bonferroni
    before, carried = 40.0, 0.0
    if sizes[1:]:
        before = dunnett_bound(sizes[:-1], spent_by[:-1], arms, comparisons, correlation)
        carried = least_carried(sizes[-2], sizes[-1], arms)

    def chance(z: float) -> float:
        if correlation < 0 or comparisons == 1:
            return comparisons * first_crossing(before, z, carried, 1, 0.0)
        return first_crossing(before, z, carried, comparisons, correlation)

    bound = solve(chance, wanted, -1, bonferroni + 0.1)
    if comparisons == 1:
        return bound
    return max(bound, dunnett_bound(sizes, spent_by, arms, comparisons - 1, correlation))


def spending_by_look(
    spending: Spending, alpha: float, sizes: tuple[int, ...], planned: int, *, last: bool
) -> tuple[float, ...]:
    """The error that may be spent by each look. The last look of a trial takes all the rest."""
    errors = [spent(spending, alpha, size / planned) for size in sizes]
    return (*errors[:-1], alpha if last else errors[-1])


def least_carried(earlier: int, later: int, arms: int) -> float:
    """The least correlation of one z between two looks, whichever arms close.

    At worst, all arms shared the earlier responses, and only two share the new ones.
    """
    return math.sqrt(earlier / (earlier + (later - earlier) * arms / 2))


def first_crossing(before: float, now: float, carried: float, m: int, rho: float) -> float:
    """P(all m statistics were below `before`, and one is above `now`).

    Each has the correlation `carried` with its own earlier value.
    """
    first, second, weights = _nodes() if rho else (np.zeros(1), np.zeros(1), np.ones(1))
    common, own = math.sqrt(rho), math.sqrt(1 - rho)
    # The nodes are moved to where the control's part most probably is, given a crossing now.
    shift = common * now
    weights = weights * np.exp(-shift * first - shift**2 / 2)
    control = first + shift
    earlier = carried * control + math.sqrt(1 - carried**2) * second
    a, b = (before - common * earlier) / own, (now - common * control) / own
    below = np.maximum(scipy.special.ndtr(a), 1e-300)
    share = np.clip(_below_then_above(a, b, carried) / below, 0, 1 - 1e-16)
    return float(weights @ (below**m * -np.expm1(m * np.log1p(-share))))


def _below_then_above(a: Floats, b: Floats, r: float) -> Floats:
    """P(X < a, Y > b) for standard normal variables with the correlation r, by Owen's T."""
    a, b = np.where(a == 0, 1e-12, a), np.where(b == 0, 1e-12, b)
    root, owen = math.sqrt(1 - r * r), scipy.special.owens_t
    # From the upper tails, which keep the digits of a small chance.
    tails = (scipy.special.ndtr(-b) - scipy.special.ndtr(-a)) / 2 + (a * b < 0) / 2
    return np.asarray(tails + owen(a, (b - r * a) / (a * root)) + owen(b, (a - r * b) / (b * root)))


@lru_cache(maxsize=1)
def _nodes() -> tuple[Floats, Floats, Floats]:
    points, weights = np.polynomial.hermite_e.hermegauss(40)
    both = np.outer(weights, weights).ravel() / (2 * math.pi)
    kept = both > 1e-14
    return np.repeat(points, len(points))[kept], np.tile(points, len(points))[kept], both[kept]
