"""The distribution of t = logit(p) for p ~ Beta(a, b).

Its density is smooth and log-concave for all shapes, even where that of p has a pole.
"""

import numpy as np
import scipy

from scara_core.base.arrays import Floats

_NEGLIGIBLE = 14.0
"""A fall in the log density past which the tail holds about 1e-7."""


def log_kernel(a: Floats, b: Floats, t: Floats) -> Floats:
    """log p^a (1 − p)^b."""
    return a * np.minimum(t, 0) - b * np.maximum(t, 0) - (a + b) * np.log1p(np.exp(-np.abs(t)))


def density(a: Floats, b: Floats, t: Floats) -> Floats:
    height = log_kernel(a, b, t)
    height -= scipy.special.betaln(a, b)
    return np.exp(np.maximum(height, -700, out=height), out=height)


def cdf(a: Floats, b: Floats, t: Floats) -> Floats:
    """From the nearer end, since a small shape puts much mass where p rounds to 0 or to 1."""
    above, far = t > 0, np.abs(t)
    a, b = np.where(above, b, a), np.where(above, a, b)
    tail = scipy.special.betainc(a, b, scipy.special.expit(-far))
    if (lost := np.broadcast_to((far > 600) & (far < np.inf), tail.shape)).any():
        a, b, far = a[lost], b[lost], np.broadcast_to(far, tail.shape)[lost]
        tail[lost] = np.exp(-a * far - scipy.special.betaln(a, b)) / a
    return np.asarray(np.where(above, 1 - tail, tail))


def width(a: Floats, b: Floats) -> Floats:
    """The distance over which the density bends: its standard deviation, for large shapes."""
    return np.sqrt(1 / (a + 2) + 1 / (b + 2))


def lower_end(a: Floats, b: Floats, start: Floats | None = None) -> Floats:
    """Where the density is negligible beside that at `start`, which is at most the mode."""
    start = np.log(a / b) if start is None else start
    level, t = log_kernel(a, b, start) - _NEGLIGIBLE, start - 5.5 * width(a, b)
    for _ in range(3):  # By concavity, each of Newton's steps ends on the safe side.
        t = t - (log_kernel(a, b, t) - level) / (a - (a + b) * scipy.special.expit(t))
    return t


def upper_end(a: Floats, b: Floats) -> Floats:
    return -lower_end(b, a)


def cdf_on_even_grid(a: Floats, b: Floats, t: Floats, f: Floats) -> Floats:
    """The CDF at equally spaced `t`, from the density `f` there. Nodes are the last axis.

    These are trapezoid sums with Euler and Maclaurin's correction to the sixth order. Its series
    is summed for an exponential, so that a far lower tail keeps its relative accuracy.
    """
    step, p = t[..., 1:2] - t[..., :1], scipy.special.expit(t)
    slope = step * a - step * (a + b) * p
    damping = 1 / (1 + slope * slope / 30)
    bend = (3 * slope + step * (1 - 2 * p)) * (p * (1 - p)) * (step * step * (a + b) / 720)
    excess = 0.5 + np.sqrt(damping) * (slope / 12 + damping * damping * bend)
    area = np.cumsum(f, axis=-1) - f * excess
    # Far out, the tail is nearly that of an exponential with the same slope.
    start = f[..., :1] * step / np.maximum(slope[..., :1], 1e-300)
    if (near := (start > 1e-7) | (slope[..., :1] <= 0)).any():
        start[near] = cdf(a[near], b[near], np.broadcast_to(t[..., :1], a.shape)[near])
    return np.asarray(step * area + (start - step * area[..., :1]))


def cdf_on_any_grid(a: Floats, b: Floats, t: Floats) -> Floats:
    """The CDF at close, increasing `t`, by Hermite's rule with two derivatives of the density."""
    f, p, step = density(a, b, t), scipy.special.expit(t), np.diff(t)
    slope = a - (a + b) * p
    first, second = f * slope, f * (slope * slope - (a + b) * (p * (1 - p)))
    parts = (f[..., 1:] + f[..., :-1]) * (step / 2) - np.diff(first) * (step * step / 10)
    parts += (second[..., 1:] + second[..., :-1]) * (step * step * step / 120)
    return np.cumsum(np.concatenate([cdf(a, b, t[..., :1]), parts], axis=-1), axis=-1)


def breakpoints(a: Floats, b: Floats, count: int) -> Floats:
    """Points over the whole range, closest where the density bends most. The last axis is 1."""
    centre, scale = np.log((a + 1) / (b + 1)), 1.5 * width(a, b)
    low, high = (np.arcsinh((end - centre) / scale) for end in (lower_end(a, b), upper_end(a, b)))
    return centre + scale * np.sinh(low + (high - low) * np.linspace(0, 1, count))
