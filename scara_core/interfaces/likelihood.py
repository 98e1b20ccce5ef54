"""A response model that is given by its likelihood, for responses that are not a GLM's."""

import itertools
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

import attrs
import numpy as np
import scipy

from scara_core.base.arrays import Floats
from scara_core.fitting.joint_fitter import JointFitter
from scara_core.fitting.parameters import Parameter, estimated, positive_places
from scara_core.fitting.sample import Sample
from scara_core.interfaces.model import Model

Derivatives: TypeAlias = tuple[Floats, Sequence[Floats], Mapping[tuple[int, int], Floats]]
"""Each patient's log-likelihood; its slopes in η and in each parameter; and its second derivatives
by pair of places in that list, each pair once. A pair that is left out is 0."""

_STEP = 1e-3


@attrs.frozen(kw_only=True)
class LikelihoodModel(Model):
    """One model across the arms, in which a response depends on η and on some shared parameters.

    A subclass gives `support`, `mean`, `draw` and `log_likelihood` as elementwise NumPy functions.
    Their `parameters` are one array for each declared number, which broadcasts against `eta`.
    """

    predictor_name: ClassVar[str] = ""
    """What η is, such as "log hazard". Models with the same name have comparable coefficients."""
    has_baseline: ClassVar[bool] = False
    """Whether cut points or a baseline hazard stand for the first arm's intercept, which is 0."""

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """What is estimated besides the coefficients, by name."""
        return {}

    @property
    def scores(self) -> Mapping[str, float]:
        """For an ordinal response, each level's label and the number that stands for it."""
        return {}

    @abstractmethod
    def mean(self, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        """E[y]. It must rise, or fall, with η."""

    @abstractmethod
    def draw(self, eta: Floats, parameters: Sequence[Floats], uniform: Floats) -> Floats:
        """The response at the quantile `uniform`, in (0, 1). A time is drawn uncensored."""

    @abstractmethod
    def log_likelihood(self, sample: Sample, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        """Each patient's, `(trials, n)`: log S(t) where `sample.events` is false for a time t."""

    def derivatives(self, sample: Sample, eta: Floats, parameters: Sequence[Floats]) -> Derivatives:
        """The log-likelihood with its derivatives. By default they are central differences."""
        unit = 1.0
        if self.support == "real":
            unit = np.maximum(sample.responses.std(axis=1, keepdims=True), 1e-100)
        positive = positive_places(self.parameters)
        point = [eta, *parameters]
        units = [unit, *(p if is_ else 1.0 for p, is_ in zip(parameters, positive, strict=True))]
        steps = [_STEP * each for each in units]

        def moved(sign: int, *places: int) -> Floats:
            at = [x + sign * steps[i] if i in places else x for i, x in enumerate(point)]
            return self.log_likelihood(sample, at[0], at[1:])

        value, places = moved(0), range(1 + len(positive_places(estimated(self.parameters))))
        up, down = [moved(1, i) for i in places], [moved(-1, i) for i in places]
        bends = [up[i] + down[i] - 2 * value for i in places]
        second = {(i, i): bends[i] / steps[i] ** 2 for i in places}
        for i, j in itertools.combinations(places, 2):
            both = moved(1, i, j) + moved(-1, i, j) - 2 * value
            second[i, j] = (both - bends[i] - bends[j]) / (2 * steps[i] * steps[j])
        return value, [(up[i] - down[i]) / (2 * steps[i]) for i in places], second

    def variance(self, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        """Var[y]. By default it is integrated from `draw`."""
        at, given, responses, chances = self._quantiles(eta, parameters)
        squares = (responses - self.mean(at, given)) ** 2
        return np.asarray((squares * chances).sum(axis=1).reshape(eta.shape))

    def weight(self, eta: Floats, parameters: Sequence[Floats], follow_up: Floats | None) -> Floats:
        """The expected information about η from one patient, censored at `follow_up` if given."""
        at, given, responses, chances = self._quantiles(eta, parameters)
        limit = np.inf if follow_up is None else _column(follow_up, eta)
        sample = bare_sample(np.minimum(responses, limit), responses <= limit)
        bend = self.derivatives(sample, at + np.zeros_like(responses), given)[2][0, 0]
        return np.asarray(-(bend * chances).sum(axis=1).reshape(eta.shape))

    def event_probability(self, eta: Floats, parameters: Sequence[Floats], time: Floats) -> Floats:
        """For a time to event, the chance of the event by `time`: 1 − S(time)."""
        given = [_column(values, eta) for values in parameters]
        censored = bare_sample(_column(time, eta), np.zeros((eta.size, 1), bool))
        log_survival = self.log_likelihood(censored, eta.reshape(-1, 1), given)
        return -np.expm1(log_survival.reshape(eta.shape))

    def validate_parameters(self, parameters: Sequence[Floats]) -> None:
        """Raise `InputError` if a scenario's values do not agree with each other."""

    def generating_model(self) -> "LikelihoodModel":
        """The model that draws a scenario's responses, unless the scenario names one."""
        return self

    def fitter(self, layout: Any, replicates: int) -> JointFitter:
        return JointFitter(layout)

    def _quantiles(
        self, eta: Floats, parameters: Sequence[Floats]
    ) -> tuple[Floats, list[Floats], Floats, Floats]:
        """η and the parameters as columns, and responses `(eta.size, nodes)` with their weights."""
        nodes = np.linspace(-6, 6, 97)
        chances = np.exp(-(nodes**2) / 2)
        at, given = eta.reshape(-1, 1), [_column(values, eta) for values in parameters]
        uniform = np.tile(scipy.special.ndtr(nodes), (eta.size, 1))
        responses = self.draw(at + np.zeros_like(uniform), given, uniform)
        return at, given, responses, chances / chances.sum()


def bare_sample(responses: Floats, events: Any) -> Sample:
    """Known responses `(trials, n)` with no terms, as `log_likelihood` takes them."""
    shape = responses.shape
    return Sample(
        x=np.empty((*shape, 0)),
        arms=np.zeros(shape, np.int64),
        responses=responses,
        events=np.broadcast_to(events, shape),
        known=np.ones(shape, bool),
        offset=np.zeros(shape),
    )


def _column(values: Floats, like: Floats) -> Floats:
    return np.broadcast_to(values, like.shape).reshape(-1, 1)
