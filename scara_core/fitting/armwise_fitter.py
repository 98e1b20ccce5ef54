"""A fitter that stores every response and leaves the arithmetic to a subclass."""

import math
import mmap
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from scara_core.base.arrays import Floats, Ints, index_of
from scara_core.fitting.declined_arms import DeclinedArms
from scara_core.fitting.fit import Fit, with_arrays
from scara_core.fitting.fitter import Fitter
from scara_core.fitting.problems import FitProblem
from scara_core.fitting.protocols import ModelLayout


class ArmwiseFitter(Fitter):
    """Storage for fitting each arm separately. A subclass writes `refit`.

    `data[slots[row], :sizes[row]]` holds a trial's responses in order of arrival, each as
    `(terms..., response, arm)`. `refit` writes `coefficients`, `covariance`, `dispersion`,
    `residual_df`, `problems` and, for a sandwich, `model_covariance`, shaped as `Fit.from_arms`
    takes them. For an unusable arm it writes the problem's code and leaves the rest finite.
    """

    fits_ordinary_glm: ClassVar[bool] = False
    """If true, an arm that is singular or separated gets the estimates that it can have."""

    def __init__(self, layout: ModelLayout, replicates: int) -> None:
        self.model = layout.model
        arms, terms = len(layout.arms), len(layout.terms)
        self._max_n = layout.max_n
        self.data = np.empty((replicates, min(layout.max_n, 128), terms + 2))
        self._record = np.dtype((np.void, self.data.strides[1]))
        self.slots = np.arange(replicates)
        self.sizes = np.zeros(replicates, np.int64)
        self.coefficients = np.zeros((replicates, arms, terms))
        self.covariance = np.tile(np.eye(terms), (replicates, arms, 1, 1))
        self.model_covariance = self.covariance.copy()
        self.dispersion = np.ones((replicates, arms))
        self.residual_df = np.full((replicates, arms), -float(terms))
        self.problems = np.full((replicates, arms), FitProblem.TOO_FEW, np.int64)
        self._results = ["coefficients", "covariance", "dispersion", "residual_df", "problems"]
        if self.model.covariance == "sandwich":
            self._results.append("model_covariance")
        completes = self.fits_ordinary_glm and terms > 1
        self._declined = DeclinedArms(layout, replicates) if completes else None
        self.undetermined = np.zeros_like(self.coefficients) if completes else None
        """If `refit` fits such an arm itself: a change in its coefficients that fits as well."""
        if completes:
            self._results.append("undetermined")

    @abstractmethod
    def refit(self, rows: Ints, *, exact: bool) -> None:
        """Update the results of `rows` in place."""

    def add(self, rows: Ints, arms: Ints, x: Floats, responses: Floats) -> None:
        at = index_of(rows, len(self.sizes))
        sizes, count = self.sizes[at], arms.shape[1]
        self._reserve(int(sizes.max(initial=0)) + count)
        first = self.slots[at] * self.data.shape[1] + sizes
        places = first if count == 1 else (first[:, None] + np.arange(count)).ravel()
        records = np.empty((*arms.shape, self.data.shape[2]))
        for term in range(x.shape[2]):
            records[..., term] = x[..., term]
        records[..., -2], records[..., -1] = responses, arms
        # Seen as one item each, whole records are scattered several times faster.
        self.data.view(self._record).ravel()[places] = records.view(self._record).ravel()
        self.sizes[at] = sizes + count

    def fit(self, rows: Ints, *, exact: bool) -> Fit:
        self.refit(rows, exact=exact)
        # With the replicate as the fastest axis, NumPy's loops are long whatever a rule does.
        results = {name: getattr(self, name).copy(order="F") for name in self._results}
        if self._declined:
            stored = self.data, self.slots, self.sizes
            self._declined.refit(rows, self.problems, *stored, exact=exact)
            self._declined.complete(results)
        undetermined = results.pop("undetermined", None)
        fit = Fit.from_arms(self.model, **results)
        if undetermined is None or not undetermined.any():
            return fit
        # The arms change by unlike amounts, or their differences would seem to be determined.
        undetermined *= 1 + np.sqrt(3) * np.arange(undetermined.shape[1])[:, None]
        return with_arrays(fit, undetermined=undetermined.reshape(len(undetermined), -1))

    def keep(self, rows: Ints) -> None:
        for name in {*self._results, "model_covariance", "slots", "sizes"}:
            setattr(self, name, getattr(self, name).take(rows, axis=0))
        if self._declined:
            self._declined.keep(rows)

    def _reserve(self, needed: int) -> None:
        capacity = self.data.shape[1]
        if needed <= capacity:
            return
        wanted = 2 * capacity if needed > self._max_n else min(4 * capacity, self._max_n)
        shape = (len(self.slots), max(needed, wanted), self.data.shape[2])
        # NumPy's huge pages would make each trial's unused room resident.
        pages = mmap.mmap(-1, 8 * max(math.prod(shape), 1), access=mmap.ACCESS_COPY)
        grown = np.frombuffer(pages, float, math.prod(shape)).reshape(shape)
        for row, (slot, size) in enumerate(zip(self.slots, self.sizes, strict=True)):
            grown[row, :size] = self.data[slot, :size]
        self.data, self.slots = grown, np.arange(len(grown))
