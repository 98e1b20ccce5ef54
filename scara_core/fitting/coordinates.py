"""The coordinates in which a joint fit searches, and its objective in them.

The model matrix is orthonormal there, so that the covariates' units and origins do not matter.
Positive parameters are on the log scale, and all are scaled by √n and by the unit of η, as the
coefficients are.
"""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from scara_core.base.arrays import Floats, Ints
from scara_core.fitting import parameters as declared
from scara_core.fitting.coding import coding_of
from scara_core.fitting.fit import Fit, arm_estimates, estimated_parameters
from scara_core.fitting.maximum import Evaluation, Objective
from scara_core.fitting.penalties import normal_prior, with_jeffreys_penalty
from scara_core.fitting.sample import Sample, filled

UNITLESS = ("binary", "count", "ordinal", "time")
"""Supports whose linear predictor has no unit, and whose estimate can be infinite."""


class Place(NamedTuple):
    """A point, as a fitter's methods take it."""

    sample: Sample
    z: Floats
    eta: Floats
    parameters: list[Floats]


class Coordinates:
    """Points are `(trials, q + r)`. `root` takes their first q entries to the coefficients.

    `shift`, `(trials, q)`, takes those entries to what centring took from η and from the baseline.
    """

    def __init__(self, fitter: Any, sample: Sample, z: Floats, root: Floats, shift: Floats) -> None:
        self.fitter, self.sample, self.z, self.root = fitter, sample, z, root
        self.shift = shift
        self.penalty_weight: float = fitter._penalty_weight
        self.layout, self.coding = fitter.layout, coding_of(fitter.layout)
        self.q, self.rows = self.coding.size, np.arange(len(z))
        self.dispersion = np.ones((len(z), len(self.layout.arms)))
        self._declared = declared.estimated(self.layout.parameters)
        self._positive = declared.positive_places(self._declared)
        self._part = self.rows, sample, z
        self._unitless = self.layout.model.support in UNITLESS
        self._spread = np.ones(len(z)) if self._unitless else self._spread_of_predictor()
        self._scale = np.sqrt(sample.known.sum(axis=1, keepdims=True)) * self._spread[:, None]

    @cached_property
    def leverage(self) -> Floats:
        """Each patient's hat value, `(trials, n)`. The rows of z are orthonormal, or 0."""
        return np.asarray(np.einsum("tqn,tqn->tn", self.z, self.z))

    def start(self, previous: Fit | None) -> Floats:
        """From the previous fit where that is usable, and otherwise from one mean for all."""
        sample, coefficients = self.sample, np.zeros((len(self.z), self.q))
        parameters = np.tile(declared.starting_values(self._declared), (len(self.z), 1))
        if self.coding.intercept is None and (previous is None or not previous.usable.all()):
            level = self.fitter._start(sample) - sample.offset.sum(axis=1) / sample.known.sum(
                axis=1
            )
            coefficients = self.z.sum(axis=2) * np.nan_to_num(level)[:, None]
        if previous is not None:
            by_arm, earlier = arm_estimates(previous)[0], estimated_parameters(previous)[0]
            warm = np.linalg.solve(self.root, self.coding.free(by_arm)[..., None])[..., 0]
            coefficients = np.where(previous.usable[:, None], warm, coefficients)
            earlier = earlier - self._shift_at(coefficients)
            parameters = np.where(np.isnan(earlier), parameters, earlier)
        parameters = np.where(self._positive, np.log(parameters), parameters)
        return np.hstack([coefficients, parameters * self._scale])

    def place(self, rows: Ints, point: Floats) -> Place:
        sample, z = self._data_of(rows)
        eta = (point[:, None, : self.q] @ z)[:, 0] + sample.offset
        # Patients who are not known get a predictor that is in the link's domain.
        eta = filled(eta, sample.known)
        parameters = declared.columns(self._parameters(rows, point), 2)
        return Place(sample, z, eta, parameters)

    def uncentred(self, place: Place, point: Floats) -> tuple[Floats, list[Floats]]:
        """η and the parameters of all trials, for the terms as the user wrote them."""
        shift = self._shift_at(point)
        return place.eta + shift, [each + shift for each in place.parameters]

    def stretch(self, rows: Ints, point: Floats) -> Floats:
        """The derivative of each parameter by its coordinate, after q ones."""
        slopes = np.where(self._positive, self._parameters(rows, point), 1.0) / self._scale[rows]
        return np.hstack([np.ones((len(rows), self.q)), slopes])

    def likelihood(self, rows: Ints, point: Floats) -> Evaluation:
        value, gradient, information = self.fitter.evaluate(*self.place(rows, point))
        if len(self._positive):
            stretch, logged = self.stretch(rows, point), self.q + np.flatnonzero(self._positive)
            gradient = gradient * stretch
            information = information * stretch[:, :, None] * stretch[:, None, :]
            information[:, logged, logged] -= gradient[:, logged] / self._scale[rows]
        return Evaluation(value, gradient, information)

    def penalised(self, rows: Ints, point: Floats) -> Evaluation:
        """The likelihood, with Firth's penalty and the prior if the model has them."""
        if not (weight := self.penalty_weight):
            found = self.likelihood(rows, point)
        elif (found := self.fitter._penalised(*self.place(rows, point)[:3])) is None:
            # Where the parameters hold the intercept, they belong with the coefficients.
            size = self.q if self.coding.intercept is None else point.shape[1]
            likelihood = partial(self.likelihood, rows)
            found = with_jeffreys_penalty(likelihood, point, size, weight, self.q)
        if self.layout.prior:
            mean = np.linalg.solve(self.root[rows], normal_prior(self.layout)[0][None, :, None])[
                ..., 0
            ]
            precision, error = self.prior_precision(rows), point[:, : self.q] - mean
            pull = (precision @ error[..., None])[..., 0]
            found.value[:] -= (error * pull).sum(axis=1) / 2
            found.gradient[:, : self.q] -= pull
            found.information[:, : self.q, : self.q] += precision
        return found

    def prior_precision(self, rows: Ints) -> Floats:
        """Beside a likelihood at φ = 1: `(rows, q, q)`."""
        root, precision = self.root[rows], normal_prior(self.layout)[1]
        return root.mT @ (precision * self.coefficient_dispersion(rows)[:, None]) @ root

    def coefficient_dispersion(self, rows: Ints) -> Floats:
        shape = (len(rows), *self.coding.places.shape)
        return self.coding.free(np.broadcast_to(self.dispersion[rows, :, None], shape))

    def objective(self, start: Floats) -> Objective:
        size = self._spread
        if not self._unitless:  # A start that is far from 0 is only roughly right.
            size = np.maximum(size, np.abs(self.place(self.rows, start).eta).mean(axis=1))

        def reach(rows: Ints, step: Floats) -> Floats:
            z = self._data_of(rows)[1]
            of_predictors = np.abs(step[:, None, : self.q] @ z).max(axis=(1, 2)) / size[rows]
            of_parameters = np.abs(step[:, self.q :] / self._scale[rows]).max(axis=1, initial=0)
            return np.asarray(np.maximum(of_predictors, 3 * of_parameters))

        def longest(rows: Ints, point: Floats) -> Floats:
            if not self._unitless and not len(self._positive):
                return np.full(len(rows), np.inf)
            if not self.layout.is_glm:
                return np.full(len(rows), 5.0)
            # An outlying patient's η may be in the thousands, and gets there by doubling.
            return np.asarray(np.abs(self.place(rows, point).eta).max(axis=1, initial=5.0))

        is_rough = bool(self.penalty_weight) and not self.fitter._has_penalty_curvature
        return Objective(self.penalised, reach, longest, self.dispersion.min(axis=1), is_rough)

    def _spread_of_predictor(self) -> Floats:
        """The change in η that moves the mean by the responses' SD; 1 if there is none."""
        sample, model = self.sample, self.layout.model
        count = sample.known.sum(axis=1)
        centre = sample.total(sample.responses) / count
        spread = np.sqrt(sample.total((sample.responses - centre[:, None]) ** 2) / count)
        eta = self.fitter._start(sample)
        step = 1e-6 * np.maximum(np.abs(eta), 1e-3)
        parameters = list(declared.starting_values(self.layout.parameters)[:, None])
        given = () if self.layout.is_glm else (parameters,)
        rise = model.mean(eta + step, *given) - model.mean(eta - step, *given)
        unit = spread * 2 * step / np.abs(rise)
        return np.where(np.isfinite(unit) & (unit > 0), unit, 1.0)

    def _shift_at(self, point: Floats) -> Floats:
        return np.asarray((self.shift * point[:, : self.q]).sum(axis=1, keepdims=True))

    def _data_of(self, rows: Ints) -> tuple[Sample, Floats]:
        if len(rows) == len(self.z):
            return self.sample, self.z
        if not np.array_equal(rows, self._part[0]):  # A step asks for the same trials again.
            self._part = rows, self.sample.take(rows), self.z[rows]
        return self._part[1:]

    def _parameters(self, rows: Ints, point: Floats) -> Floats:
        raw = point[:, self.q :] / self._scale[rows]
        return np.asarray(np.where(self._positive, np.exp(raw), raw))
