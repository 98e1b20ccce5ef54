"""Negative binomial regression."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np
import scipy

from scara_core import (
    Derivatives,
    Floats,
    Layout,
    LikelihoodModel,
    Parameter,
    Sample,
    Support,
)
from scara_plugins.response._negative_binomial_steps import NewtonSteps

# Beyond this the counts are Poisson for all purposes, and differences of gamma functions are noise.
_LARGEST_THETA = 1e5


@attrs.frozen(kw_only=True)
class NegativeBinomial(LikelihoodModel):
    """Negative binomial regression: a count with mean m = exp(η) and variance m + m²/θ.

    One θ is estimated for all arms. Standard errors are from the expected information, given θ.
    """

    kind = "negative_binomial"
    predictor_name = "log mean"

    @property
    def support(self) -> Support:
        return "count"

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {"theta": Parameter()}

    def interim_fitter(self, layout: Layout, replicates: int) -> NewtonSteps | None:
        # A user's subclass may change the likelihood, which the compiled steps would not notice.
        plain = type(self) is NegativeBinomial and self.covariance == "model"
        if not plain or self.uses_firth or self.declared_prior or self.refit == "exact":
            return None
        return NewtonSteps(layout, replicates)

    def mean(self, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        return np.exp(np.clip(eta, -300.0, 300.0))

    def variance(self, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        mean = self.mean(eta, parameters)
        return mean + mean**2 / parameters[0]

    def weight(self, eta: Floats, parameters: Sequence[Floats], follow_up: Floats | None) -> Floats:
        mean = self.mean(eta, parameters)
        return mean / (1 + mean / parameters[0])

    def draw(self, eta: Floats, parameters: Sequence[Floats], uniform: Floats) -> Floats:
        from scara_plugins.response._kernel.counts import count_quantiles

        mean, theta, uniform = np.broadcast_arrays(
            self.mean(eta, parameters), parameters[0], uniform
        )
        flat = (np.ravel(values).copy() for values in (mean, uniform, 1 + mean / theta))
        return count_quantiles(*flat).reshape(mean.shape)

    def log_likelihood(self, sample: Sample, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        return self.derivatives(sample, eta, parameters)[0]

    def derivatives(self, sample: Sample, eta: Floats, parameters: Sequence[Floats]) -> Derivatives:
        y, mean = sample.responses, self.mean(eta, parameters)
        theta, free = np.minimum(parameters[0], _LARGEST_THETA), parameters[0] < _LARGEST_THETA
        log_rising, harmonic, squares = _rising_factorial(y, theta)
        log_ratio, total = np.log1p(mean / theta), theta + mean
        value = log_rising + y * eta - (y + theta) * log_ratio
        slope = harmonic - log_ratio + (mean - y) / total
        bend = mean / (theta * total) - (mean - y) / total**2 - squares
        first = [theta * (y - mean) / total, slope * free]
        return value, first, {(0, 0): -theta * mean / total, (1, 1): bend * free}

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = (
            "The model is a negative binomial regression with a log link, and one θ for all "
            "arms. Standard errors are from the expected information, given θ."
        )
        return text, r"E(Y) = m = e^{\eta}, \quad \mathrm{Var}(Y) = m + m^2 / \theta"


def _rising_factorial(y: Floats, theta: Floats) -> list[Floats]:
    """The sums over j < y of log(1 + j/θ), 1/(θ + j) and 1/(θ + j)²."""
    # A table of partial sums is faster than the gamma functions, and keeps its digits for large θ.
    small = np.minimum(y, 64).astype(np.int64)
    steps = np.arange(small.max(initial=0))
    terms = [np.log1p(steps / theta), 1 / (theta + steps), 1 / (theta + steps) ** 2]
    table = np.zeros((3, len(y), len(steps) + 1))
    for part, term in zip(table, terms, strict=True):
        part[:, 1:] = term.cumsum(axis=1)
    small += table.shape[2] * np.arange(len(y))[:, None]
    sums = [part.take(small) for part in table]
    if (large := y > 64).any():
        special, shape = scipy.special, np.broadcast_to(theta, y.shape)[large]
        top = y[large] + shape
        sums[0][large] = special.gammaln(top) - special.gammaln(shape) - y[large] * np.log(shape)
        sums[1][large] = special.digamma(top) - special.digamma(shape)
        sums[2][large] = special.polygamma(1, shape) - special.polygamma(1, top)
    return sums
