"""The maximum over the simplex of log det(I + diag(p) H) − η Σ p_k log(p_k/π_k).

H holds the patient's leverages, and their cross terms where arms have estimates in common. The
function is concave, so moving probability within one pair of arms at a time reaches its maximum.
"""

import math

import numpy as np

from scara_core import AllocationView, Floats, LikelihoodModel
from scara_plugins._on_demand import run


def leverage_matrix(view: AllocationView) -> Floats:
    """H_jk = √(w_j w_k) z_j′I⁻¹z_k, z_k being the patient's row in arm k: `(replicates, K, K)`."""
    fit, x, model = view.fit, view.patient.x, view.layout.model
    leverage, covariance = fit.leverage(x), fit.predictor_covariance(x)
    if isinstance(model, LikelihoodModel) and model.has_baseline:
        # Leverage is measured from the average patient. Differences between arms do not feel that.
        if model.support == "time":
            weight = fit.event_probability(x)
        else:
            given = [c for each in fit.parameters.values() for c in each.reshape(len(x), -1).T]
            weight = model.weight(fit.linear_predictor(x), [c[:, None] for c in given], None)
        shift = leverage / np.maximum(weight, 1e-300) - np.diagonal(covariance, axis1=1, axis2=2)
        values, vectors = np.linalg.eigh(covariance + (shift[:, :, None] + shift[:, None, :]) / 2)
        covariance = (vectors * np.maximum(values, 0)[:, None]) @ vectors.mT
    variance = np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 1e-150)
    scale = np.sqrt(np.clip(leverage, 1e-150, 1e6) / variance)
    return np.asarray(covariance * scale[:, :, None] * scale[:, None, :])


def maximise_joint_utility(matrix: Floats, log_target: Floats, eta: Floats) -> Floats:
    """p as `(replicates, arms)`. `log_target` is log π, up to a constant in each row."""
    p = np.empty(log_target.shape)
    rows = (np.array(matrix, order="C"), np.array(log_target, order="C"), np.array(eta))
    run(_maximise_each, len(eta), *rows, p, np.empty(log_target.shape[1]))
    return np.asarray(p / p.sum(axis=1, keepdims=True))


def _maximise_each(matrix: Floats, prior: Floats, eta: Floats, out: Floats, work: Floats) -> None:
    for trial in range(len(eta)):
        g, p = matrix[trial], out[trial]  # g is kept at H(I + diag(p) H)⁻¹.
        largest = 0.0
        for k in range(len(p)):
            largest = max(largest, g[k, k])
        for k in range(len(p)):
            p[k] = 1 / len(p)
            _add(g, k, p[k], work)
        for _ in range(500):
            moved = 0.0
            for j in range(len(p)):
                for k in range(j):
                    odds = prior[trial, j] - prior[trial, k]
                    first, second = _split(g, p, j, k, odds, eta[trial], largest)
                    step, p[j], p[k] = first - p[j], first, second
                    _add(g, j if step > 0 else k, abs(step), work)
                    _add(g, k if step > 0 else j, -abs(step), work)
                    moved = max(moved, abs(step))
            if moved < 1e-12:
                break


def _add(g: Floats, arm: int, amount: float, row: Floats) -> None:
    """Sherman and Morrison's update, for so much more probability on an arm."""
    factor = amount / (1 + amount * g[arm, arm])
    for k in range(len(g)):
        row[k] = g[arm, k]
    for j in range(len(g)):
        for k in range(len(g)):
            g[j, k] -= factor * row[j] * row[k]


def _split(
    g: Floats, p: Floats, j: int, k: int, odds: float, eta: float, largest: float
) -> tuple[float, float]:
    """The best p_j and p_k with their sum. Moving t to j multiplies the det by 1 + at − bt²."""
    both, a = p[j] + p[k], g[j, j] - g[k, k]
    b = max(g[j, j] * g[k, k] - g[j, k] * g[j, k], 1e-300)
    if eta <= 1e-13 * min(largest, 1.0):  # η is lost in the rounding of g.
        t = min(max(a / (2 * b), -p[j]), p[k])
        return p[j] + t, p[k] - t
    # Newton's method in u = log(p_j/p_k), or bisection where it stalls.
    low = min(max(odds - largest / eta, -700.0), 700.0)
    high = min(max(odds + largest / eta, -700.0), 700.0)
    u, last = min(max(math.log((p[j] + 1e-300) / (p[k] + 1e-300)), low), high), math.inf
    for _ in range(200):
        part = 1 / (1 + math.exp(-u))
        t = both * part - p[j]
        ratio = 1 + t * (a - b * t)
        slope = (a - 2 * b * t) / ratio
        gap = slope - eta * (u - odds)
        low, high = (u, high) if gap > 0 else (low, u)
        step = gap / ((2 * b / ratio + slope * slope) * both * part * (1 - part) + eta)
        if abs(step) < 1e-13 or high - low < 1e-13:
            break
        if not (low < u + step < high and abs(step) < last / 2):
            step = (low + high) / 2 - u
        u, last = u + step, abs(step)
    return both / (1 + math.exp(-u)), both / (1 + math.exp(u))
