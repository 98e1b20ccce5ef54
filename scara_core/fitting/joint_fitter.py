"""The fitter of one model across the arms."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.fitting.fit import Fit, replace_rows
from scara_core.fitting.joint_estimation import estimate
from scara_core.fitting.maximum import Evaluation
from scara_core.fitting.parameters import starting_values
from scara_core.fitting.protocols import ModelLayout
from scara_core.fitting.sample import Sample, of_known


class JointFitter:
    """Maximises one likelihood over all arms, in many trials at once, by Newton's method.

    It keeps nothing between calls. It adds the prior or Firth's penalty, makes the sandwich, and
    finds what the data leave undetermined. The likelihood is the sum of the model's `derivatives`;
    a subclass overrides `evaluate` and `scores` for one that is not a sum over patients.

    Those methods get the model matrix `z`, `(trials, q, n)`, which is 0 for patients who are not
    known; `eta`, `(trials, n)`; and r `parameters`, each `(trials, 1)`. Derivatives are in the q
    coefficients of `z`, and then in the parameters.
    """

    def __init__(self, layout: ModelLayout) -> None:
        self.layout, self.model = layout, layout.model

    def fit(self, sample: Sample, previous: Fit | None = None) -> Fit:
        """The fit of each trial. With `previous` to start from, it may be off by 1e-3 SEs."""
        with np.errstate(all="ignore"):
            fit = estimate(self, sample, previous, exact=previous is None)
            if previous is not None and len(again := np.flatnonzero(previous.usable & ~fit.usable)):
                fit = replace_rows(fit, again, self.fit(sample.take(again)))
        return fit

    def evaluate(
        self, sample: Sample, z: Floats, eta: Floats, parameters: Sequence[Floats]
    ) -> tuple[Floats, Floats, Floats]:
        """The log-likelihood `(trials,)`, its gradient `(trials, q + r)`, and the information."""
        value, first, second = self.model.derivatives(sample, eta, parameters)
        q, size = z.shape[1], z.shape[1] + len(parameters)
        gradient, information = np.empty((len(z), size)), np.zeros((len(z), size, size))
        gradient[:, :q] = _along(z, sample, first[0])
        for place, slope in enumerate(first[1:], start=q):
            gradient[:, place] = sample.total(slope)
        for (i, j), curvature in second.items():
            i, j = sorted((i, j))
            if j == 0:
                information[:, :q, :q] = gram(z, of_known(sample, -curvature))
            elif i == 0:
                part = -_along(z, sample, curvature)
                information[:, :q, q + j - 1] = information[:, q + j - 1, :q] = part
            else:
                part = -sample.total(curvature)
                information[:, q + i - 1, q + j - 1] = information[:, q + j - 1, q + i - 1] = part
        return sample.total(value), gradient, information

    def scores(
        self, sample: Sample, z: Floats, eta: Floats, parameters: Sequence[Floats]
    ) -> Floats:
        """Each patient's part in the gradient, for the sandwich: `(trials, q + r, n)`."""
        first = self.model.derivatives(sample, eta, parameters)[1]
        parts = [np.where(sample.known, slope, 0.0)[:, None] for slope in first]
        return np.concatenate([z * parts[0], *parts[1:]], axis=1)

    def summarise(
        self, sample: Sample, eta: Floats, parameters: Sequence[Floats]
    ) -> Sequence[Floats]:
        """The parameters to report: those found, and then any that are declared as derived."""
        return parameters

    @cached_property
    def _penalty_weight(self) -> float:
        """The multiple of Firth's penalty that is added to the log-likelihood."""
        return float(self.model.uses_firth)

    # What a generalised linear model does in its own way.

    def _start(self, sample: Sample) -> Floats:
        """The η whose mean is the sample's, by bisection: `(trials,)`."""
        target = sample.total(sample.responses) / sample.events.sum(axis=1)
        parameters = list(starting_values(self.layout.parameters)[:, None])
        rises = np.diff(self.model.mean(np.array([0.0, 1.0]), parameters))[0] > 0
        place = np.zeros(len(target))
        for width in 32 * 0.5 ** np.arange(1, 20):
            too_low = self.model.mean(np.sinh(place), parameters) < target
            place += np.where(too_low == rises, width, -width)
        return np.sinh(place)

    def _penalised(self, sample: Sample, z: Floats, eta: Floats) -> Evaluation | None:
        """The likelihood with Firth's penalty, if there is a faster way than differences."""
        return None

    @property
    def _has_penalty_curvature(self) -> bool:
        """Whether the information of `_penalised` holds the penalty's, wherever that matters."""
        return False

    def _loses_a_patient(self, sample: Sample, eta: Floats) -> Bools:
        """Where rounding hides a response from the likelihood, so that its peak is false."""
        return np.zeros(len(eta), bool)

    def _expected_weights(self, sample: Sample, eta: Floats) -> Floats | None:
        """Each patient's expected information about η, if the covariance is to rest on that."""
        return None


def gram(z: Floats, weights: Floats) -> Floats:
    """Σ w z z′: `(trials, q, q)`."""
    return (z * weights[:, None]) @ z.mT


def _along(z: Floats, sample: Sample, values: Floats) -> Floats:
    return (z @ of_known(sample, values)[..., None])[..., 0]
