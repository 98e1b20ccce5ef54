"""Each family's score s and weight w, as Taylor series in η.

For a binary response, with a = m′/m and b = m′/(1 − m): s = ya − (1 − y)b and w = ab. With
u = m″/m′ they obey a′ = a(u − a) and b′ = b(u + b), which gives every higher derivative.
"""

import math

from scara_core import Floats
from scara_plugins._compiling import compiled
from scara_plugins.response._kernel.codes import CLOGLOG, GAUSSIAN, LOGISTIC, POISSON, PROBIT
from scara_plugins.response._kernel.storage import MEAT, PEARSON, SCORE, WEIGHT, Options

ROOT_TWO_PI = math.sqrt(2 * math.pi)


@compiled
def is_canonical(family: int) -> bool:
    """Whether the observed information is the expected one."""
    return family == LOGISTIC or POISSON <= family <= GAUSSIAN


@compiled
def ratios(family: int, eta: float) -> tuple[float, float]:
    """a and b, accurate far into both tails."""
    if family == CLOGLOG:
        hazard = math.exp(min(max(eta, -300.0), 300.0))
        return hazard / math.expm1(hazard), hazard
    size = abs(eta)
    if family == LOGISTIC:
        odds = math.exp(-size)
        large = 1 / (1 + odds)
        small = odds * large
    else:
        density = math.exp(-size * size / 2) / ROOT_TWO_PI
        tail = math.erfc(size / math.sqrt(2)) / 2
        small = density / (1 - tail)
        large = density / tail if size < 35 else size + 1 / (size + 2 / (size + 3 / size))
    return (small, large) if eta > 0 else (large, small)


@compiled
def _product(series: Floats, first: int, second: int, degree: int) -> float:
    value = 0.0
    for k in range(1, degree + 1):
        value += series[first, k] * series[second, degree - k]
    # The two terms that wait for the newest coefficients come last.
    return float(value + series[first, 0] * series[second, degree])


@compiled
def expand(options: Options, y: float, eta: float, series: Floats) -> float:
    """Taylor coefficients of s, w, Pearson's term and s² about η.

    Returns how fast they can change: the most that log w grows per unit of η nearby.
    """
    if options.family <= CLOGLOG:
        rate = _expand_binary(options.family, y, eta, series)
    else:
        rate = _expand_other(options.family, y, eta, series)
    if options.sandwich:
        for k in range(series.shape[1] - 1):
            series[MEAT, k] = _product(series, SCORE, SCORE, k)
    return rate


@compiled
def _expand_binary(family: int, y: float, eta: float, series: Floats) -> float:
    a, b = 4, 5  # Spare rows, for the series of a and b.
    series[a, 0], series[b, 0] = ratios(family, eta)
    for k in range(series.shape[1] - 2):
        series[WEIGHT, k] = w = _product(series, a, b, k)
        if family == LOGISTIC:
            da, db = -w, w
        elif family == PROBIT:
            da = -eta * series[a, k] - _product(series, a, a, k) - (series[a, k - 1] if k else 0.0)
            db = -eta * series[b, k] + _product(series, b, b, k) - (series[b, k - 1] if k else 0.0)
        else:
            da, db = series[a, k] - w - _product(series, a, a, k), series[b, k]
        share = 1 / (k + 1)
        series[a, k + 1], series[b, k + 1] = da * share, db * share
    for k in range(series.shape[1] - 1):
        series[SCORE, k] = series[a, k] if y > 0 else -series[b, k]
    if family == LOGISTIC:
        return 1.0
    return 1 + (abs(eta) if family == PROBIT else float(series[b, 0]))


@compiled
def _expand_other(family: int, y: float, eta: float, series: Floats) -> float:
    if family == GAUSSIAN:
        series[SCORE, 0], series[SCORE, 1], series[WEIGHT, 0] = y - eta, -1.0, 1.0
        series[PEARSON, 0], series[PEARSON, 1] = (y - eta) * (y - eta), -2 * (y - eta)
        series[PEARSON, 2] = 1.0
        return 0.0
    mean = math.exp(max(eta, -600.0))
    ratio, rising, falling, falling_twice = y / mean, 1.0, 1.0, 1.0
    for k in range(1, series.shape[1]):
        rising, falling, falling_twice = rising / k, -falling / k, -2 * falling_twice / k
        if family == POISSON:
            series[SCORE, k], series[WEIGHT, k] = -mean * rising, mean * rising
            series[PEARSON, k] = y * ratio * falling + mean * rising
        else:
            series[SCORE, k] = ratio * falling
            series[PEARSON, k] = ratio * (ratio * falling_twice - 2 * falling)
    weight = mean if family == POISSON else 1.0
    series[SCORE, 0], series[WEIGHT, 0] = weight * (ratio - 1), weight
    series[PEARSON, 0] = weight * (ratio - 1) * (ratio - 1)
    return 1.0
