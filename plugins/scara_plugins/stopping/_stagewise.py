"""Inference after a group-sequential test has stopped, and conditional power before it does.

The drift is the mean of Z at the planned end, so that Z has the mean drift·√t at the time t.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from scara_plugins.stopping._boundaries import Going

_REACH = 8.0
"""Trials more than this many SDs from their mean are left out."""


def chance_above(
    going: Going, times: Sequence[float], bounds: Sequence[float], sides: int
) -> float:
    """The chance that these trials end at or above the bound of one of the looks at `times`.

    With two sides, a trial also ends below the negative of a bound.
    """
    chance, start = 0.0, going
    for place, (time, bound) in enumerate(zip(times, bounds, strict=True)):
        chance += going.above(bound, time, 1)
        if place + 1 < len(times):
            step, root = time - start.time, math.sqrt(time)
            mean = (float(start.score[0]) + start.drift * step) / root
            reach = _REACH * math.sqrt(step) / root
            low = max(mean - reach, -bound if sides == 2 else -math.inf)
            high = max(min(bound, max(mean + reach, bounds[place + 1] + reach)), low)
            going = going.between(low, high, time, times[place + 1])
    return min(chance, 1.0)


def more_extreme(
    drift: float, times: Sequence[float], bounds: Sequence[float], z: float, sides: int
) -> float:
    """By stage-wise ordering: the chance of an earlier stop at `bounds`, or of more than z now."""
    return chance_above(Going(drift), times, [*bounds, z], sides)


def conditional_power(
    drift: float, time: float, z: float, times: Sequence[float], bounds: Sequence[float], sides: int
) -> float:
    """The chance of crossing one of the later upper `bounds`, from z at `time`."""
    return chance_above(Going(drift, time, np.array([z * math.sqrt(time)])), times, bounds, sides)


def normal_score(t: float, df: float | None) -> float:
    """The z with the same tail probability as t."""
    if df is None:
        return t
    tail = max(float(scipy.special.stdtr(df, -abs(t))), 1e-300)
    return math.copysign(float(scipy.special.ndtri(tail)), t)
