"""The coordinates in which a joint fit searches, and its objective in them.

The model matrix is orthonormal there, so that the covariates' units and origins do not matter.
Positive parameters are on the log scale, and all are scaled by √n, as the coefficients are.
"""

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
    """Points are `(trials, q + r)`. `root` takes their first q entries to the coefficients."""

    def __init__(self, fitter: Any, sample: Sample, z: Floats, root: Floats) -> None:
        self.fitter, self.sample, self.z, self.root = fitter, sample, z, root
        self.layout, self.coding = fitter.layout, coding_of(fitter.layout)
        self.q, self.rows = self.coding.size, np.arange(len(z))
        self.dispersion = np.ones((len(z), len(self.layout.arms)))
        self._declared = declared.estimated(self.layout.parameters)
        self._positive = declared.positive_places(self._declared)
        self._part = self.rows, sample, z
        self._root_n = np.sqrt(sample.known.sum(axis=1, keepdims=True))

    def start(self, previous: Fit | None) -> Floats:
        """From the previous fit where that is usable, and otherwise from one mean for all."""
        sample, coefficients = self.sample, np.zeros((len(self.z), self.q))
        parameters = np.tile(declared.starting_values(self._declared), (len(self.z), 1))
        if self.coding.intercept is None and (previous is None or not previous.usable.all()):
            level = self.fitter._start(sample) - sample.offset.sum(axis=1) / self._root_n[:, 0] ** 2
            coefficients = self.z.sum(axis=2) * np.nan_to_num(level)[:, None]
        if previous is not None:
            by_arm, earlier = arm_estimates(previous)[0], estimated_parameters(previous)[0]
            warm = np.linalg.solve(self.root, self.coding.free(by_arm)[..., None])[..., 0]
            coefficients = np.where(previous.usable[:, None], warm, coefficients)
            parameters = np.where(np.isnan(earlier), parameters, earlier)
        parameters = np.where(self._positive, np.log(parameters), parameters)
        return np.hstack([coefficients, parameters * self._root_n])

    def place(self, rows: Ints, point: Floats) -> Place:
        sample, z = self._data_of(rows)
        eta = (point[:, None, : self.q] @ z)[:, 0] + sample.offset
        # Patients who are not known get a predictor that is in the link's domain.
        eta = filled(eta, sample.known)
        parameters = declared.columns(self._parameters(rows, point), 2)
        return Place(sample, z, eta, parameters)

    def stretch(self, rows: Ints, point: Floats) -> Floats:
        """The derivative of each parameter by its coordinate, after q ones."""
        slopes = np.where(self._positive, self._parameters(rows, point), 1.0) / self._root_n[rows]
        return np.hstack([np.ones((len(rows), self.q)), slopes])

    def likelihood(self, rows: Ints, point: Floats) -> Evaluation:
        value, gradient, information = self.fitter.evaluate(*self.place(rows, point))
        if len(self._positive):
            stretch, logged = self.stretch(rows, point), self.q + np.flatnonzero(self._positive)
            gradient = gradient * stretch
            information = information * stretch[:, :, None] * stretch[:, None, :]
            information[:, logged, logged] -= gradient[:, logged] / self._root_n[rows]
        return Evaluation(value, gradient, information)

    def penalised(self, rows: Ints, point: Floats) -> Evaluation:
        """The likelihood, with Firth's penalty and the prior if the model has them."""
        if not self.layout.model.uses_firth:
            found = self.likelihood(rows, point)
        elif (found := self.fitter._penalised(*self.place(rows, point)[:3])) is None:
            # Where the parameters hold the intercept, they belong with the coefficients.
            size = self.q if self.coding.intercept is None else point.shape[1]
            found = with_jeffreys_penalty(lambda at: self.likelihood(rows, at), point, size)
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
        unitless = self.layout.model.support in UNITLESS
        size = np.ones(len(start))
        if not unitless:
            size = np.abs(self.place(self.rows, start).eta).mean(axis=1)
            size = np.where(size > 0, size, 1.0)

        def reach(rows: Ints, step: Floats) -> Floats:
            z = self._data_of(rows)[1]
            of_predictors = np.abs(step[:, None, : self.q] @ z).max(axis=(1, 2)) / size[rows]
            of_parameters = np.abs(step[:, self.q :] / self._root_n[rows]).max(axis=1, initial=0)
            return np.asarray(np.maximum(of_predictors, 3 * of_parameters))

        longest = 5.0 if unitless or len(self._positive) else np.inf
        return Objective(self.penalised, reach, longest, self.dispersion.min(axis=1))

    def _data_of(self, rows: Ints) -> tuple[Sample, Floats]:
        if len(rows) == len(self.z):
            return self.sample, self.z
        if not np.array_equal(rows, self._part[0]):  # A step asks for the same trials again.
            self._part = rows, self.sample.take(rows), self.z[rows]
        return self._part[1:]

    def _parameters(self, rows: Ints, point: Floats) -> Floats:
        raw = point[:, self.q :] / self._root_n[rows]
        return np.asarray(np.where(self._positive, np.exp(raw), raw))
