"""The maximum over the simplex of U(p) = Σ log(1 + p_k h_k) − η Σ p_k log(p_k/π_k).

U is concave. At its maximum, g_k − η log(p_k/π_k) is the same in every arm, with
g_k = h_k/(1 + p_k h_k). Each trial iterates for as long as it needs, so the loop is compiled.
"""

import math

import numpy as np

from scara_core import Floats
from scara_plugins._on_demand import run, sized


def maximise_utility(leverage: Floats, log_target: Floats, eta: Floats) -> Floats:
    """p as `(arms, replicates)`. `log_target` is log π, up to a constant in each column."""
    p = np.empty(leverage.shape)
    columns = (np.array(leverage, order="C"), np.array(log_target, order="C"), np.array(eta))
    run(_maximise_each, len(eta), *columns, p, np.empty((6, len(p))))
    return p


def _maximise_each(
    leverage: Floats, log_target: Floats, eta: Floats, out: Floats, work: Floats
) -> None:
    if len(out) == 2:  # The usual case, with loops that unroll.
        _maximise(leverage, log_target, eta, out, sized(work, (6, 2)))
    else:
        _maximise(leverage, log_target, eta, out, work)


def _maximise(leverage: Floats, log_target: Floats, eta: Floats, out: Floats, work: Floats) -> None:
    h, prior, p = work[0], work[1], work[2]
    for trial in range(len(eta)):
        largest = 0.0
        for k in range(len(h)):
            h[k], prior[k] = min(max(leverage[k, trial], 1e-150), 1e100), log_target[k, trial]
            largest = max(largest, h[k])
        if eta[trial] <= 1e-13 * min(largest, 1.0):  # η is lost in the rounding of g.
            _fill(h, largest, p)
        elif not _newton(h, prior, eta[trial], p, work):
            _by_multiplier(h, prior, eta[trial], p)
        total = 0.0
        for k in range(len(h)):
            total += p[k]
        for k in range(len(h)):
            out[k, trial] = p[k] / total


def _fill(h: Floats, largest: float, p: Floats) -> None:
    """For η = 0, p_k = max(0, level − 1/h_k). The level falls until no more arms drop out."""
    level = 1.0
    for _ in range(len(h)):
        total, count = 1.0, 0
        for k in range(len(h)):
            depth = 1 / h[k] - 1 / largest
            if depth < level:
                total, count = total + depth, count + 1
        level = total / count
    for k in range(len(h)):
        p[k] = max(level - (1 / h[k] - 1 / largest), 0.0)


def _tilted(prior: Floats, tilt: Floats, p: Floats) -> None:
    """p ∝ exp(prior + tilt)."""
    top, total = -math.inf, 0.0
    for k in range(len(p)):
        top = max(top, prior[k] + tilt[k])
    for k in range(len(p)):
        p[k] = math.exp(prior[k] + tilt[k] - top)
        total += p[k]
    share = 1 / total
    for k in range(len(p)):
        p[k] *= share


def _newton(h: Floats, prior: Floats, eta: float, p: Floats, work: Floats) -> bool:
    """Newton's method in the tilt log(p/π). It is quick, but can cycle when η is far below h²."""
    per_eta, tilt, step, damping = 1 / eta, work[3], work[4], work[5]
    for k in range(len(h)):
        tilt[k] = h[k] / (1 + h[k] / len(h)) * per_eta
    for _ in range(12):
        _tilted(prior, tilt, p)
        weighted = weights = longest = 0.0
        for k in range(len(h)):
            g = h[k] / (1 + p[k] * h[k])
            step[k], damping[k] = g * per_eta - tilt[k], 1 / (1 + g * g * per_eta * p[k])
            weighted, weights = weighted + p[k] * damping[k] * step[k], weights + p[k] * damping[k]
        for k in range(len(h)):
            step[k] = (step[k] - weighted / weights) * damping[k]
            tilt[k] += step[k]
            longest = max(longest, abs(step[k]))
        if longest < 1e-5:  # Convergence is quadratic: about step² is left.
            for k in range(len(h)):
                p[k] *= 1 + step[k]
            return True
    return False


def _by_multiplier(h: Floats, prior: Floats, eta: float, p: Floats) -> None:
    """Slower but sure. Σp_k(λ) is convex and falls, so Newton's method climbs to the common λ."""
    multiplier = -math.inf
    for k in range(len(h)):
        multiplier = max(multiplier, h[k] / (1 + h[k]) + eta * prior[k])
    for _ in range(100):
        excess, slope = -1.0, 0.0
        for k in range(len(h)):
            p[k] = _share(h[k], eta * prior[k] - multiplier, eta)
            excess, g = excess + p[k], h[k] / (1 + p[k] * h[k])
            slope += p[k] / (p[k] * (g * g) + eta)
        if excess < 1e-12 or multiplier + excess / slope <= multiplier:
            return
        multiplier += excess / slope


def _share(h: float, level: float, eta: float) -> float:
    """The p in (0, 1] at which g(p) + level = η log p: by Newton, or bisection where it stalls."""
    low, high, last = -746.0, 0.0, math.inf
    log_p = min(max((h + level) / eta, low), high)
    for _ in range(200):
        p = math.exp(log_p)
        g = h / (1 + p * h)
        gap = g + level - eta * log_p
        low, high = (log_p, high) if gap > 0 else (low, log_p)
        step = gap / (g * g * p + eta)
        if abs(step) < 1e-13 or high - low < 1e-13:
            break
        if not (low < log_p + step < high and abs(step) < last / 2):
            step = (low + high) / 2 - log_p
        log_p, last = log_p + step, abs(step)
    return math.exp(log_p)
