"""The exact posterior of a binary response without covariates, under a Beta prior."""

import numpy as np

from scara_core.base.arrays import Floats, Ints
from scara_core.fitting.fit import Fit, with_arrays
from scara_core.fitting.fitter import Fitter
from scara_core.fitting.protocols import ModelLayout


class BetaFitter(Fitter):
    """Counts events. A fit's mean and its variance, by the delta method, are the posterior's."""

    def __init__(self, layout: ModelLayout, replicates: int, prior: tuple[float, float]) -> None:
        self._model, self._prior = layout.model, np.array(prior)
        self._counts = np.zeros((replicates, len(layout.arms), 2))

    def add(self, rows: Ints, arms: Ints, x: Floats, responses: Floats) -> None:
        cells = (rows[:, None] * self._counts.shape[1] + arms) * 2 + (responses == 0)
        if cells.shape[1] == 1:
            self._counts.ravel()[cells[:, 0]] += 1
        else:
            np.add.at(self._counts.ravel(), cells.ravel(), 1)

    def fit(self, rows: Ints, *, exact: bool) -> Fit:
        shapes = self._counts + self._prior
        total = shapes[..., 0] + shapes[..., 1]
        mean = shapes[..., 0] / total
        eta = self._model.predictor(mean)
        variance = mean * (1 - mean) / (total + 1) / self._model.mean_slope(eta) ** 2
        fit = Fit.from_arms(
            self._model,
            coefficients=eta[..., None],
            covariance=variance[..., None, None],
            residual_df=total - self._prior.sum() - 1,
        )
        return with_arrays(fit, beta_shapes=shapes)

    def keep(self, rows: Ints) -> None:
        self._counts = self._counts[rows]
