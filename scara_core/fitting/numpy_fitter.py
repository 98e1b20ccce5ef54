"""The fitter of a model that gives only NumPy functions."""

import numpy as np

from scara_core.base.arrays import Ints
from scara_core.fitting.armwise_fitter import ArmwiseFitter
from scara_core.fitting.newton import Samples, fit_samples
from scara_core.fitting.protocols import ModelLayout

_PADDING = 32


class NumpyFitter(ArmwiseFitter):
    """Refits exactly every arm that has new responses, all such arms of the batch at once."""

    fits_ordinary_glm = True

    def __init__(self, layout: ModelLayout, replicates: int) -> None:
        super().__init__(layout, replicates)
        self._counts = np.zeros(self.problems.shape, np.int64)
        self._fitted = np.zeros_like(self._counts)
        self._firm = np.zeros(self.problems.shape, bool)

    def add(self, rows: Ints, arms: Ints, x: np.ndarray, responses: np.ndarray) -> None:
        super().add(rows, arms, x, responses)
        np.add.at(self._counts, (rows[:, None], arms), 1)

    def keep(self, rows: Ints) -> None:
        super().keep(rows)
        self._counts, self._fitted = self._counts[rows], self._fitted[rows]
        self._firm = self._firm[rows]

    def refit(self, rows: Ints, *, exact: bool) -> None:
        terms = self.coefficients.shape[-1]
        self.residual_df[rows] = self._counts[rows] - terms
        counts = self._counts[rows]
        places, arms = np.nonzero((counts != self._fitted[rows]) & (counts > terms))
        self._fitted[rows] = counts
        # Padding that depends on an arm's own count keeps its sums free of the rest of the batch.
        padded = -(-counts[places, arms] // _PADDING) * _PADDING
        for length in np.unique(padded):
            group = padded == length
            self._refit_group(rows[places[group]], arms[group], int(length))

    def _refit_group(self, rows: Ints, arms: Ints, length: int) -> None:
        at = (rows, arms)
        slots, longest = self.slots[rows], self.sizes[rows].max()
        own = self.data[slots, :longest, -1] == arms[:, None]
        own &= np.arange(longest) < self.sizes[rows, None]
        present = np.arange(length) < self._counts[at][:, None]
        # Padding repeats the arm's first patient, so every function sees valid values.
        index = np.repeat(own.argmax(axis=1)[:, None], length, axis=1)
        index[present] = np.nonzero(own)[1]
        records = self.data[slots[:, None], index]
        samples = Samples(np.ascontiguousarray(records[..., :-2]), records[..., -2], present)
        result = fit_samples(self.model, samples, self.coefficients[at], self._firm[at])
        self.coefficients[at], self.covariance[at] = result.coefficients, result.covariance
        self.model_covariance[at], self.dispersion[at] = result.model_covariance, result.dispersion
        self.problems[at], self._firm[at] = result.problems, result.firm
