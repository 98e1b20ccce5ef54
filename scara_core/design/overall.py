"""A true model's responses, averaged over a scenario's patients."""

from collections.abc import Callable

import attrs
import numpy as np
import scipy

from scara_core.base.arrays import Floats
from scara_core.base.component import blame
from scara_core.interfaces.family import as_arguments, as_likelihood, family_of
from scara_core.interfaces.likelihood import LikelihoodModel, bare_sample
from scara_core.interfaces.model import Model

_RATIOS = {"log odds": "odds_ratio", "log hazard": "hazard_ratio", "log mean": "rate_ratio"}


@attrs.frozen(eq=False)
class Overall:
    """Averages over patients with the linear predictors `eta`, `(patients,)`."""

    model: Model
    parameters: Floats

    def mean(self, eta: Floats) -> float:
        with blame(self.model), np.errstate(all="ignore"):
            return float(family_of(self.model).mean(eta, self.parameters).mean())

    def risk(self, eta: Floats, time: float) -> float:
        """The share who have the event by `time`, if nobody is lost."""
        with blame(self.model), np.errstate(all="ignore"):
            return float(
                self._likelihood.event_probability(eta, self._given, np.full(1, time)).mean()
            )

    def median(self, eta: Floats) -> float:
        """The time by which half have had the event; NaN if there is none."""
        log_time = root(lambda at: self.risk(eta, np.exp(min(at, 700))) - 0.5, 0.0)
        return float(np.exp(log_time))

    def level_probabilities(self, eta: Floats) -> Floats:
        """For an ordinal response: `(levels,)`."""
        with blame(self.model), np.errstate(all="ignore"):
            levels = np.tile(list(self._likelihood.scores.values()), (len(eta), 1))
            at = eta[:, None] + np.zeros_like(levels)
            logs = self._likelihood.log_likelihood(bare_sample(levels, True), at, self._given)
        return np.asarray(np.exp(logs).mean(axis=0))

    @property
    def _likelihood(self) -> LikelihoodModel:
        return as_likelihood(self.model)

    @property
    def _given(self) -> list[Floats]:
        return as_arguments(self.parameters)


def ratio_name(model: Model) -> str | None:
    """What exp(η_k − η_1) is in this model, as the scenario's field is called."""
    return _RATIOS.get(family_of(model).predictor_name)


def root(function: Callable[[float], float], start: float) -> float:
    """Where a monotone function crosses 0, searched outward from `start`; NaN if it never does.

    The result is rounded, so that machines whose last digits differ agree on it.
    """
    points, values = [start, start], [function(start)] * 2
    for width in (abs(start) or 1.0) * 4.0 ** np.arange(-3, 30):
        for side, point in enumerate((start - width, start + width)):
            value = function(point)
            for other in (side, 1 - side):
                if value * values[other] < 0:
                    found = scipy.optimize.brentq(
                        function, points[other], point, xtol=1e-15 * width, maxiter=500, disp=False
                    )
                    return start if abs(found - start) < 1e-11 * width else float(f"{found:.10g}")
            points[side], values[side] = point, value
    return np.nan
