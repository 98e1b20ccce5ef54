"""The chance that each of some normal variables is the largest, or that all are close."""

from functools import lru_cache

import numpy as np
import scipy

from scara_core.base.arrays import Floats, across_arms

_REACH = 6.0
_MOST_NODES = 2048
_LAGUERRE = np.polynomial.laguerre.laggauss(12)
_LEGENDRE = np.polynomial.legendre.leggauss(32)
_POINTS = 256
_ROWS_AT_ONCE = 256


def log_chance_of_largest(mean: Floats, sd: Floats) -> Floats:
    """log P(arm k is the largest), from and as `(replicates, arms)`.

    P = ∫ φ(z) Π_{j≠k} Φ(a_j + b_j z) dz, with a_j = (m_k − m_j)/s_j and b_j = s_k/s_j. It is kept
    as a logarithm, since a small power of even a tiny chance is not small.
    """
    arms = mean.shape[1]
    others = np.array([np.delete(np.arange(arms), k) for k in range(arms)]).T
    a = np.array([((mean - mean[:, j]) / sd[:, j]).ravel() for j in others])
    b = np.array([(sd / sd[:, j]).ravel() for j in others])
    # The trapezoid rule converges exponentially once a step is as short as the integrand's
    # narrowest width. The number of nodes depends on an arm's own trial alone.
    needed = 2 * _REACH * np.sqrt(1 + sum(b * b))
    nodes = np.minimum(2 ** (np.ceil(4 * np.log2(needed)) / 4), _MOST_NODES).astype(int)
    centre, result = _rough_mode(a, b), np.empty(mean.size)
    for count in np.unique(nodes):
        at = np.flatnonzero(nodes == count)
        offsets, step = np.linspace(-_REACH, _REACH, count + 1, retstep=True)
        z = centre[at, None] + offsets
        height = -0.5 * z * z
        for shift, slope in zip(a[:, at, None], b[:, at, None], strict=True):
            height += scipy.special.log_ndtr(shift + slope * z)
        peak = height.max(axis=1)
        area = np.exp(height - peak[:, None]).sum(axis=1) * step
        result[at] = peak + np.log(area / np.sqrt(2 * np.pi))
    return result.reshape(mean.shape)


def _rough_mode(a: Floats, b: Floats) -> Floats:
    """The integrand's mode if log Φ(u) were −min(u, 0)²/2, moved a little toward the true one."""
    z = np.zeros(a.shape[1])
    for _ in range(len(a)):
        pulling = b * (a + b * z < 0)
        z = np.maximum(z, -sum(a * pulling) / (1 + sum(b * pulling)))
    return z + 0.5


def log_chance_of_largest_jointly(mean: Floats, covariance: Floats) -> Floats:
    """log P(arm k is the largest), `(replicates, arms)`, for correlated normal variables.

    `covariance` is `(replicates, arms, arms)` and may be singular. P is the chance that all of arm
    k's leads over the others are positive. It is exact for two and three arms. For more it is
    integrated over a fixed set of points, so a row's result depends on that row alone.
    """
    count, arms = mean.shape
    if arms == 1:
        return np.zeros(mean.shape)
    z, _, correlation = _leads(mean, covariance)
    if arms == 2:
        result = scipy.special.log_ndtr(z[:, 0])
    elif arms == 3:
        result = _log_bivariate(z.min(axis=1), z.max(axis=1), correlation[:, 0, 1])
    else:
        result = np.empty(len(z))
        for start in range(0, len(z), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            result[rows] = _log_multivariate(z[rows], correlation[rows])
    return np.asarray(np.minimum(result, 0).reshape(count, arms))


def chance_within(mean: Floats, covariance: Floats, margin: float) -> Floats:
    """P(largest − smallest < margin), `(replicates,)`: some arm's leads are all in (0, margin)."""
    z, sd, correlation = _leads(mean, covariance)
    low, high = np.clip(-z, -12, 12), np.clip(margin / sd - z, -12, 12)
    if mean.shape[1] == 2:
        each = scipy.special.ndtr(high) - scipy.special.ndtr(low)
    elif mean.shape[1] == 3:
        each = np.zeros(len(z))
        for sign, x, y in ((1, high, high), (-1, low, high), (-1, high, low), (1, low, low)):
            limits = np.sort([x[:, 0], y[:, 1]], axis=0)
            each += sign * np.exp(_log_bivariate(limits[0], limits[1], correlation[:, 0, 1]))
    else:
        parts = (slice(at, at + _ROWS_AT_ONCE) for at in range(0, len(z), _ROWS_AT_ONCE))
        each = np.concatenate([_box(low[at], high[at], correlation[at]) for at in parts])
    return np.asarray(np.clip(across_arms(np.add, each.reshape(mean.shape)), 0, 1))


def _box(low: Floats, high: Floats, correlation: Floats) -> Floats:
    """P(low < X < high) by Genz's separation of variables."""
    factor, size = _cholesky(correlation), low.shape[1]
    points, height = np.exp(_log_points(size)), np.ones((len(low), _POINTS))
    drawn: list[Floats] = []
    for i in range(size):
        centre = sum(factor[:, i, j, None] * value for j, value in enumerate(drawn))
        start, end = (
            scipy.special.ndtr((limit[:, i, None] - centre) / factor[:, i, i, None])
            for limit in (low, high)
        )
        height *= end - start
        place = np.clip(start + (end - start) * points[i], 1e-16, 1 - 1e-16)
        drawn.append(scipy.special.ndtri(place))
    return np.asarray(height.mean(axis=1))


def _leads(mean: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """Each arm's leads over the others, a row for each trial and arm: z, SD and correlation."""
    count, arms = mean.shape
    # A trace of independent noise shares the chance equally among arms that are certainly tied.
    noisy = (covariance + covariance.swapaxes(1, 2)) / 2
    own = np.arange(arms)
    noisy[:, own, own] = np.maximum(noisy[:, own, own], 0) * (1 + 1e-14) + 1e-200
    others = np.array([np.delete(own, k) for k in own])
    k, i, j = own[:, None, None], others[:, :, None], others[:, None, :]
    leads = (noisy[:, k, k] + noisy[:, i, j]) - (noisy[:, k, i] + noisy[:, k, j])
    leads = leads.reshape(count * arms, arms - 1, arms - 1)
    sd = np.sqrt(np.maximum(np.diagonal(leads, axis1=1, axis2=2), 1e-200))
    z = np.clip((mean[:, :, None] - mean[:, others]).reshape(sd.shape) / sd, -1e50, 1e50)
    correlation = np.clip(leads / (sd[:, :, None] * sd[:, None, :]), -1, 1)
    return z, sd, correlation


def _log_bivariate(low: Floats, high: Floats, rho: Floats) -> Floats:
    """log P(X < low, Y < high) for standard normals: Owen's two wedges, each on the log scale."""
    limits = np.array([low, high])
    limits[np.abs(limits) < 1e-100] = -1e-100
    across = (limits[::-1] - rho * limits) / np.sqrt(np.maximum((1 - rho) * (1 + rho), 1e-16))
    first, second = _log_wedge(np.abs(limits), -across)
    below, both = limits[0] < 0, np.logaddexp(first, second)
    # A positive limit turns its wedge from a part of the region to a part of what is left out.
    whole, left_out = np.where(below, first, 0), np.where(below, second, both)
    rest = whole + np.log(np.maximum(-np.expm1(np.minimum(left_out - whole, 0)), 1e-16))
    return np.asarray(np.where(limits[1] < 0, both, rest))


def _log_wedge(h: Floats, g: Floats) -> Floats:
    """log(T(h, ∞) − T(h, g/h)) for Owen's T, which is log ∫_g^∞ φ(h) φ(y) h/(h² + y²) dy."""
    result = np.empty(h.shape)
    far = g > 3
    remote = ~far & (h > 30)
    near = ~far & ~remote
    area = scipy.special.ndtr(-h[near]) / 2 - scipy.special.owens_t(h[near], g[near] / h[near])
    result[near] = np.log(np.maximum(area, 1e-300))
    if far.any():  # With y² = g² + 2t, the weight is exp(−t).
        hh, gg, area = h[far] ** 2, g[far] ** 2, 0.0
        for t, weight in zip(*_LAGUERRE, strict=True):
            area = area + weight / ((hh + gg + 2 * t) * np.sqrt(gg + 2 * t))
        result[far] = np.log(area) + np.log(h[far] / (2 * np.pi)) - (hh + gg) / 2
    if remote.any():  # T underflows, so φ(h) is taken out of it.
        size, end, area = h[remote], np.maximum(g[remote], -9), 0.0
        for t, weight in zip(*_LEGENDRE, strict=True):
            yy = (end * (t + 1) / 2) ** 2
            area = area + weight * np.exp(-yy / 2) / (size**2 + yy)
        scaled = scipy.special.erfcx(size * 0.5**0.5) / 4 - area * end * size / (4 * np.pi)
        result[remote] = np.log(scaled) - size**2 / 2
    return result


def _log_multivariate(z: Floats, correlation: Floats) -> Floats:
    """log P(X < z) by Genz's separation of variables, with Botev's exponential tilt."""
    size = z.shape[1]
    # The tightest limit comes first, which is more accurate and forgets the order of the arms.
    order = np.lexsort((np.sort(correlation, axis=2).sum(axis=2), z), axis=1)
    z, rows = np.take_along_axis(z, order, axis=1), np.arange(len(z))[:, None, None]
    factor = _cholesky(correlation[rows, order[:, :, None], order[:, None, :]])
    scale = np.diagonal(factor, axis1=1, axis2=2)
    floor, factor = -np.clip(z, -1e6, 1e6) / scale, factor / scale[:, :, None]
    tilt, points = _tilt(floor, factor), _log_points(size - 1)
    height = np.zeros((len(z), _POINTS))
    drawn: list[Floats] = []
    for i in range(size):
        room = tilt[:, i, None] - floor[:, i, None]
        for j, value in enumerate(drawn):
            room = room + factor[:, i, j, None] * value
        log_chance = scipy.special.log_ndtr(room)
        height += log_chance
        if i < size - 1:
            shift = tilt[:, i, None]
            drawn.append(shift - scipy.special.ndtri_exp(log_chance + points[i]))
            height += shift * (shift / 2 - drawn[i])
    peak = height.max(axis=1)
    return np.asarray(peak + np.log(np.exp(height - peak[:, None]).mean(axis=1)))


def _cholesky(correlation: Floats) -> Floats:
    """The lower factor, with a little variance given to a variable that has none of its own."""
    rest, factor = correlation.copy(), np.zeros(correlation.shape)
    for j in range(rest.shape[1]):
        factor[:, j, j] = np.sqrt(np.maximum(rest[:, j, j], 1e-8))
        column = factor[:, j + 1 :, j] = rest[:, j + 1 :, j] / factor[:, j, j, None]
        rest[:, j + 1 :, j + 1 :] -= column[:, :, None] * column[:, None, :]
    return factor


def _tilt(floor: Floats, factor: Floats) -> Floats:
    """The means μ = (L − I)′λ(t) to draw from, where t + (LL′ − I)λ(t) = floor, by Newton's method.

    λ is the normal hazard. Any tilt gives the same integral; this one keeps the integrand flat.
    """
    identity = np.eye(floor.shape[1])
    coupling = (factor[:, :, None, :] * factor[:, None, :, :]).sum(axis=3) - identity
    t = np.zeros(floor.shape)
    for _ in range(15):
        hazard = (2 / np.pi) ** 0.5 / scipy.special.erfcx(np.maximum(t, -30) * 0.5**0.5)
        slope = np.where(t > 1e3, 1 - 1 / (1 + t * t), hazard * (hazard - t))
        gap = t + (coupling * hazard[:, None, :]).sum(axis=2) - floor
        jacobian = identity + coupling * np.clip(slope, 0, 1 - 1e-12)[:, None, :]
        t -= np.linalg.solve(jacobian, gap[..., None])[..., 0]
    return np.asarray(((factor - identity) * hazard[:, :, None]).sum(axis=1))


@lru_cache(maxsize=8)
def _log_points(size: int) -> Floats:
    """Logarithms of Sobol's points, each moved to the middle of its cell: `(size, points)`."""
    points = scipy.stats.qmc.Sobol(size, scramble=False).random(_POINTS)
    return np.asarray(np.log(points.T + 0.5 / _POINTS))
