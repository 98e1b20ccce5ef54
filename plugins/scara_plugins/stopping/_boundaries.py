"""Error-spending boundaries, by recursive numerical integration.

At information time t the score S = Z√t is Brownian motion, with drift 0 under the null. Its
density among the trials still going is carried from look to look on Gauss–Legendre nodes.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import attrs
import numpy as np
import scipy

from scara_core import Floats

Spending: TypeAlias = Literal["obrien_fleming", "pocock"]

_TINY = 1e-300
_FAR = 40.0
"""No normal tail beyond this many SDs is above `_TINY`."""


class Boundaries(NamedTuple):
    """Limits on the z statistic at each planned look."""

    efficacy: tuple[float, ...]
    futility: tuple[float, ...]
    """−∞ where there is none. At the last look it is the efficacy boundary."""


@attrs.frozen(kw_only=True)
class SpendingTest:
    """A group-sequential test. Its futility boundary does not bind, so efficacy ignores it."""

    looks: tuple[int, ...]
    alpha: float
    sides: int
    spending: Spending
    beta: float | None
    beta_spending: Spending
    moved: tuple[int, ...] | None = None
    """The sizes of the looks before the last, if they are not the planned ones."""

    @property
    def sizes(self) -> tuple[int, ...]:
        return self.looks if self.moved is None else (*self.moved, self.looks[-1])

    @property
    def times(self) -> list[float]:
        return [size / self.looks[-1] for size in self.sizes]

    def alpha_by(self, time: float) -> float:
        """Each side spends its own share of α."""
        return self.sides * spent(self.spending, self.alpha / self.sides, time)


def spent(spending: Spending, total: float, time: float) -> float:
    if time <= 0 or time >= 1:
        return total if time >= 1 else 0.0
    if spending == "pocock":
        return total * math.log1p((math.e - 1) * time)
    return float(2 * scipy.special.ndtr(scipy.special.ndtri(total / 2) / math.sqrt(time)))


@attrs.frozen
class Going:
    """The trials that have not stopped by `time`: probability `mass` at each value of `score`."""

    drift: float = 0.0
    time: float = 0.0
    score: Floats = attrs.field(factory=lambda: np.zeros(1))
    mass: Floats = attrs.field(factory=lambda: np.ones(1))

    def _standardised(self, score: Floats | float, time: float) -> Floats:
        step = time - self.time
        return (score - self.score - self.drift * step) / math.sqrt(step)

    def above(self, z: float, time: float, sides: int) -> float:
        """The chance of reaching the look at `time` with Z, or |Z| for two sides, above z."""
        tail = scipy.special.ndtr(-self._standardised(z * math.sqrt(time), time))
        if sides == 2:
            tail += scipy.special.ndtr(self._standardised(-z * math.sqrt(time), time))
        return float(self.mass @ tail)

    def below(self, z: float, time: float, sides: int) -> float:
        """As `above`, for below z. Not found by subtraction, which would lose a small chance."""
        tail = scipy.special.ndtr(self._standardised(z * math.sqrt(time), time))
        if sides == 2:
            tail -= scipy.special.ndtr(self._standardised(-z * math.sqrt(time), time))
        return float(self.mass @ tail)

    def past(self, low: float, high: float, time: float, sides: int, following: float) -> "Going":
        """Those with Z, or |Z|, between `low` and `high`, on nodes fit for the `following` look."""
        low = min(max(low, 0.0 if sides == 2 else -_FAR if self.drift else -9.0), high)
        return self.between(low, high, time, following, mirrored=sides == 2)

    def between(
        self, low: float, high: float, time: float, following: float, *, mirrored: bool = False
    ) -> "Going":
        """As `past`, for finite limits on Z; if `mirrored`, for their negatives too."""
        root = math.sqrt(time)
        finest = math.sqrt(min(time - self.time, following - time))
        panels = 1 + int((high - low) * root / (2 * finest))
        half = (high - low) * root / panels / 2
        nodes, weights = _legendre()
        score = (low * root + half * (2 * np.arange(panels)[:, None] + 1 + nodes)).ravel()
        weights = np.tile(half * weights, panels)
        if mirrored:
            score, weights = np.concatenate([-score, score]), np.tile(weights, 2)
        density = np.exp(-(self._standardised(score[:, None], time) ** 2) / 2) @ self.mass
        scale = math.sqrt(2 * math.pi * (time - self.time))
        return Going(self.drift, time, score, weights * density / scale)


@lru_cache(maxsize=1)
def _legendre() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(8)


def solve(chance: Callable[[float], float], wanted: float, low: float, high: float) -> float:
    def excess(z: float) -> float:
        return math.log(max(chance(z), _TINY / 10) / max(wanted, _TINY))

    return float(scipy.optimize.brentq(excess, low, high, xtol=1e-10))


def _efficacy_bound(test: SpendingTest, going: Going, time: float, spent_by: float) -> float:
    wanted = spent_by - test.alpha_by(going.time)
    return solve(lambda z: going.above(z, time, test.sides), wanted, 0.0, _FAR)


@lru_cache(maxsize=32)
def boundaries(test: SpendingTest) -> Boundaries:
    """Both boundaries at the test's `sizes`."""
    efficacy = _efficacy(test)
    futility = [-math.inf] * (len(efficacy) - 1)
    if beta := test.beta:
        drift = planned_drift(attrs.evolve(test, moved=None), beta)
        futility = _futility(test, beta, efficacy, drift)[0]
    return Boundaries(tuple(efficacy), (*futility, efficacy[-1]))


def _efficacy(test: SpendingTest) -> list[float]:
    times, going = test.times, Going()
    efficacy = [_efficacy_bound(test, going, times[0], test.alpha_by(times[0]))]
    for time in times[1:]:
        going = going.past(-math.inf, efficacy[-1], times[len(efficacy) - 1], test.sides, time)
        efficacy.append(_efficacy_bound(test, going, time, test.alpha_by(time)))
    return efficacy


def planned_drift(test: SpendingTest, beta: float) -> float:
    """The alternative at which the planned looks have power 1 − β."""
    efficacy = _efficacy(test)
    nearest = efficacy[-1] - scipy.special.ndtri(beta)
    drift = scipy.optimize.brentq(
        lambda drift: _futility(test, beta, efficacy, drift)[1] - beta, 0, nearest + 4, xtol=1e-9
    )
    return float(drift)


def _futility(
    test: SpendingTest, beta: float, efficacy: list[float], drift: float
) -> tuple[list[float], float]:
    """The interim bounds that spend β under `drift`, and the type II error that results."""
    times, going, bounds, error = test.times, Going(drift), [], 0.0
    for time, following, high in zip(times, times[1:], efficacy, strict=False):
        wanted = spent(test.beta_spending, beta, time) - error
        bounds.append(_futility_bound(going, time, test.sides, wanted, high))
        error += going.below(bounds[-1], time, test.sides)
        going = going.past(bounds[-1], high, time, test.sides, following)
    return bounds, error + going.below(efficacy[-1], 1.0, test.sides)


def _futility_bound(going: Going, time: float, sides: int, wanted: float, high: float) -> float:
    if going.below(high, time, sides) <= max(wanted, _TINY):
        return high
    return solve(lambda z: going.below(z, time, sides), wanted, 0 if sides == 2 else -_FAR, high)


@lru_cache(maxsize=4096)
def last_bound(test: SpendingTest, size: int) -> float:
    """The efficacy boundary that spends all remaining α, if the last look comes at `size`."""
    times = [time for time, look in zip(test.times[:-1], test.sizes, strict=False) if look < size]
    times.append(size / test.looks[-1])
    going = Going()
    for time, following, high in zip(times, times[1:], boundaries(test).efficacy, strict=False):
        going = going.past(-math.inf, high, time, test.sides, following)
    return _efficacy_bound(test, going, times[-1], test.alpha)
