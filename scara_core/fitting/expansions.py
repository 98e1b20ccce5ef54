"""Interim fits of a NumPy family, at a cost per patient that does not grow with the trial.

Each arm has an anchor β₀, and a ball β₀ + Ad, |d| ≤ 1, whose radius is about a standard error.
Over the range of η that the ball allows a patient, their score, weight, squared residual and
squared score are interpolated by polynomials. Newton's method then works on the polynomials' sums.
An answer counts only if it lies inside the ball, and the summed errors of the interpolation vouch
for it.
"""

from typing import NamedTuple

import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.fitting.glm_terms import beyond_the_edge, mean_score_weight
from scara_core.fitting.polynomials import inverse, polynomials
from scara_core.fitting.protocols import AnyModel

MAX_TERMS = 6
"""Beyond this, the moments outnumber the patients of most trials."""
_SCORE, _WEIGHT, _PEARSON, _MEAT = range(4)
_ORDERS = (1, 2, 0, 2)
"""Which derivative of its polynomial each of those sums is."""
_INSIDE = 0.9
_SLOPE = 16.0
"""So far inside, an error's slope is at most this many times the error (Bernstein's inequality)."""
_TOLERANCE = 4e-4


class Solution(NamedTuple):
    coefficients: Floats
    covariance: Floats
    model_covariance: Floats
    dispersion: Floats
    inside: Bools
    accurate: Bools


class Expansions:
    """One for each cell, which is an arm of a trial."""

    def __init__(self, model: AnyModel, cells: int, terms: int) -> None:
        self._model, self._tables = model, polynomials(terms, 6 if terms <= 3 else 4)
        self._sums = 4 if model.covariance == "sandwich" else 2 + model.estimates_dispersion
        self._anchor, self._point = np.zeros((2, cells, terms))
        self._axes = np.zeros((cells, terms, terms))
        self._moments = np.zeros((cells, self._sums, self._tables.size))
        self._errors = np.zeros((cells, self._sums))
        self.patients_at_once = 200_000 // self._tables.size
        """So many patients' moments stay in the processor's cache."""

    def keep(self, cells: Ints) -> None:
        for name in ("_anchor", "_point", "_axes", "_moments", "_errors"):
            setattr(self, name, getattr(self, name)[cells])

    def restart(self, cells: Ints, anchor: Floats, covariance: Floats, radius: Floats) -> None:
        """Empty balls of so many standard errors."""
        root, regular = _whiten(covariance)
        self._anchor[cells], self._point[cells] = anchor, 0.0
        self._axes[cells] = covariance @ root * radius[:, None, None]
        self._moments[cells], self._errors[cells] = 0.0, np.where(regular, 0.0, np.inf)[:, None]

    def add(self, cells: Ints, x: Floats, y: Floats) -> None:
        """Add patients, each to their cell. Those of one cell come together."""
        model, tables = self._model, self._tables
        along = (x[:, None] @ self._axes[cells])[:, 0]
        reach = np.sqrt((along**2).sum(axis=1, keepdims=True))
        eta = (x * self._anchor[cells]).sum(axis=1, keepdims=True) + reach * tables.nodes
        mean, score, weight = mean_score_weight(model, y[:, None], eta)
        values = [reach * score, reach**2 * weight]
        if self._sums > _PEARSON:
            values += [(y[:, None] - mean) ** 2 / model.variance(mean), values[_SCORE] ** 2]
        series, errors = tables.series(np.stack(values[: self._sums], axis=1))
        if model.support == "binary":  # All of a far outlier's curve may lie between two nodes.
            errors[(reach[:, 0] > 6) & (np.abs(mean[:, 0] - mean[:, -1]) > 1e-9)] = np.inf
            errors[beyond_the_edge(model, y[:, None], mean).any(axis=1)] = np.inf
        by_order = np.zeros((self._sums, tables.degree + 3, len(x)))
        for which, order in enumerate(_ORDERS[: self._sums]):
            by_order[which, order : order + tables.degree + 1] = series[:, which].T
        moments = by_order.take(tables.orders, axis=1)
        moments *= tables.monomials(along / np.maximum(reach, 1e-300), tables.degree + 2)
        firsts = np.flatnonzero(np.diff(cells, prepend=-1))
        if len(firsts) < len(cells):
            moments = np.add.reduceat(moments, firsts, axis=2)
            errors = np.add.reduceat(errors, firsts, axis=0)
        self._moments[cells[firsts]] += moments.transpose(2, 0, 1)
        self._errors[cells[firsts]] += errors

    def solve(self, cells: Ints, df: Floats) -> Solution:
        """The estimates of these cells, which have `df` residual degrees of freedom."""
        model, tables = self._model, self._tables
        point, moments, errors = self._point[cells], self._moments[cells], self._errors[cells]
        size = point.shape[1]
        unscaled, bread = np.zeros((2, len(cells), size, size))
        spread, last_step = np.ones((2, len(cells)))
        settled, active = np.zeros(len(cells), bool), np.arange(len(cells))
        for _ in range(15):
            own = moments if len(active) == len(cells) else moments[active]
            step, information, unscaled[active], bread[active], sound = self._step(
                own, point[active]
            )
            point[active] += step
            spread[active], last_step[active] = _norm(information), _norm(step)
            # What is left is less than the step, unless Firth's penalty nearly cancels the data.
            settled[active] = done = sound & (last_step[active] < 4e-5)
            active = active[sound & ~done & (_norm(point[active]) < 2)]
            if not len(active):
                break
        self._point[cells] = point

        score_error, relative = errors[:, _SCORE], errors[:, _WEIGHT] * _norm(unscaled)
        if model.uses_firth:
            score_error = score_error + _SLOPE / 2 * relative
        dispersion = np.ones(len(cells))
        basis = tables.basis(point) if self._sums > _PEARSON else point
        if model.estimates_dispersion:
            pearson = tables.derivative(moments[:, _PEARSON], basis, 0)
            dispersion, relative = pearson / df, relative + errors[:, _PEARSON] / np.abs(pearson)
        covariance = by_model = unscaled * dispersion[:, None, None]
        precision = spread / dispersion
        if self._sums > _MEAT:
            meat = tables.derivative(moments[:, _MEAT], basis, 2)
            covariance = bread @ meat @ bread
            (per_meat, positive), precision = inverse(meat), _norm(inverse(covariance)[0])
            # Near the limit at which a sandwich is refused, the exact fit decides.
            settled &= positive & (_norm(meat) * _norm(per_meat) < 1e5)
            relative = relative + errors[:, _MEAT] * _norm(per_meat)
            relative += 2 * _SLOPE * errors[:, _SCORE] * _norm(bread)
        # The sums are smooth on the ball, so a small part of its radius changes them as little.
        distance = score_error * _norm(bread) + last_step / 4
        accurate = (distance * np.sqrt(precision) < _TOLERANCE) & (
            relative + 2 * distance < _TOLERANCE
        )
        axes = self._axes[cells]
        by_model = axes @ by_model @ axes.mT
        return Solution(
            coefficients=self._anchor[cells] + (axes @ point[..., None])[..., 0],
            covariance=axes @ covariance @ axes.mT if self._sums > _MEAT else by_model,
            model_covariance=by_model,
            dispersion=dispersion,
            inside=~(_norm(point) >= _INSIDE),
            accurate=settled & accurate,
        )

    def _step(self, moments: Floats, point: Floats) -> tuple[Floats, Floats, Floats, Floats, Bools]:
        """Newton's step; I; the inverses of I and the observed information; whether both exist."""
        tables = self._tables
        basis = tables.basis(point)
        score = tables.derivative(moments[:, _SCORE], basis, 1)
        information = tables.derivative(moments[:, _WEIGHT], basis, 2)
        observed = -tables.derivative(moments[:, _SCORE], basis, 2)
        both, positive = inverse(np.concatenate([information, observed]))
        (unscaled, bread), count = both.reshape(2, *information.shape), len(point)
        if self._model.uses_firth:
            slopes = tables.derivative(moments[:, _WEIGHT], basis, 3).reshape(*point.shape, -1)
            score += (slopes @ unscaled.reshape(count, -1, 1))[..., 0] / 2
        step = (bread @ score[..., None])[..., 0]
        return step, information, unscaled, bread, positive[:count] & positive[count:]


def _norm(arrays: Floats) -> Floats:
    """Frobenius's norm of each vector or matrix, which bounds a matrix's eigenvalues."""
    flat = arrays.reshape(len(arrays), 1, -1)
    return np.sqrt((flat @ flat.mT)[:, 0, 0])


def _whiten(matrix: Floats) -> tuple[Floats, Bools]:
    """A with A′MA = 1, and whether M is safely positive definite."""
    scale = np.sqrt(np.diagonal(matrix, axis1=1, axis2=2))
    scaled = matrix / (scale[:, :, None] * scale[:, None, :])
    finite = np.isfinite(scaled).all(axis=(1, 2))
    identity = np.eye(matrix.shape[1])
    values, vectors = np.linalg.eigh(np.where(finite[:, None, None], scaled, identity))
    regular = finite & (values[:, 0] > 1e-11)
    root = vectors / np.sqrt(values)[:, None, :] / scale[:, :, None]
    return np.where(regular[:, None, None], root, identity), regular
