"""One way to ask a response model, whichever of the two public classes it is built on."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.component import blame, label
from scara_core.base.errors import PluginError
from scara_core.fitting.parameters import Parameter, estimated, starting_values
from scara_core.interfaces import ranking
from scara_core.interfaces.likelihood import LikelihoodModel
from scara_core.interfaces.model import Model
from scara_core.interfaces.response import ResponseModel

COMMON_MEANS = np.linspace(0.1, 0.9, 9)
"""Means that every model allows, at which links are compared."""


class Link(NamedTuple):
    """The map between η and the mean, where no parameter takes part in it."""

    predictor: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]


class Family(ABC):
    """A model's distribution. `parameters` are one set of values in a row, `(r,)`."""

    model: Model

    @property
    def link(self) -> Link | None:
        """A GLM's."""
        return None

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """What the model declares besides the coefficients."""
        return {}

    @property
    def estimated_parameters(self) -> Mapping[str, Parameter]:
        return estimated(self.parameters)

    @property
    def scores(self) -> Mapping[str, float]:
        """An ordinal response's levels, each with the number that stands for it."""
        return {}

    @property
    def has_baseline(self) -> bool:
        return False

    @property
    def is_monotone(self) -> bool:
        """Whether the order of linear predictors gives the order of the means."""
        return True

    @property
    @abstractmethod
    def predictor_name(self) -> str:
        """What η is, such as "log odds"; empty if it has no name."""

    @abstractmethod
    def rises(self) -> bool:
        """Whether the mean rises with η."""

    @abstractmethod
    def mean(self, eta: Floats, parameters: Floats | None = None) -> Floats:
        """E[y]. Without `parameters`, they have their starting values."""

    @abstractmethod
    def variance(self, eta: Floats, parameters: Floats) -> Floats:
        """Var[y] at a dispersion of 1."""

    def generating_model(self) -> Model:
        """The model that draws a scenario's responses, unless the scenario names one."""
        return self.model

    def validate_parameters(self, parameters: Floats) -> None:  # noqa: B027
        """Raise `InputError` if a scenario's values do not agree with each other."""


@attrs.frozen(eq=False)
class _GlmFamily(Family):
    model: ResponseModel

    @property
    def link(self) -> Link:
        return Link(self.model.predictor, self.model.mean)

    @property
    def is_monotone(self) -> bool:
        return ranking.is_monotone(self.model)

    @property
    def predictor_name(self) -> str:
        with blame(self.model), np.errstate(all="ignore"):
            eta = self.model.predictor(COMMON_MEANS.copy())
        if np.allclose(eta, np.log(COMMON_MEANS / (1 - COMMON_MEANS))):
            return "log odds"
        return "log mean" if np.allclose(eta, np.log(COMMON_MEANS)) else ""

    def rises(self) -> bool:
        # Asked from the side of the means, because η = 0 may be outside the link's domain.
        low, high = self.model.predictor(np.array([0.4, 0.6]))
        return bool(high > low)

    def mean(self, eta: Floats, parameters: Floats | None = None) -> Floats:
        return self.model.mean(eta)

    def variance(self, eta: Floats, parameters: Floats) -> Floats:
        return self.model.variance(self.model.mean(eta))


@attrs.frozen(eq=False)
class _LikelihoodFamily(Family):
    model: LikelihoodModel

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return self.model.parameters

    @property
    def scores(self) -> Mapping[str, float]:
        return self.model.scores

    @property
    def has_baseline(self) -> bool:
        return self.model.has_baseline

    @property
    def predictor_name(self) -> str:
        return self.model.predictor_name

    def rises(self) -> bool:
        low, high = self.mean(np.array([0.0, 1.0]))
        return bool(high > low)

    def mean(self, eta: Floats, parameters: Floats | None = None) -> Floats:
        if parameters is None:
            parameters = starting_values(self.parameters)
        return self.model.mean(eta, as_arguments(parameters))

    def variance(self, eta: Floats, parameters: Floats) -> Floats:
        return self.model.variance(eta, as_arguments(parameters))

    def generating_model(self) -> Model:
        with blame(self.model):
            return self.model.generating_model()

    def validate_parameters(self, parameters: Floats) -> None:
        with blame(self.model):
            self.model.validate_parameters(as_arguments(parameters))


def family_of(model: Model) -> Family:
    if isinstance(model, ResponseModel):
        return _GlmFamily(model)
    if isinstance(model, LikelihoodModel):
        return _LikelihoodFamily(model)
    raise PluginError(f"{label(model)} must subclass ResponseModel or LikelihoodModel.")


def is_glm(model: Model) -> bool:
    return not isinstance(model, LikelihoodModel)


def as_glm(model: Model) -> ResponseModel:
    """For code that only a GLM reaches."""
    assert isinstance(model, ResponseModel)
    return model


def as_likelihood(model: Model) -> LikelihoodModel:
    """For code that no GLM reaches, such as that of a time to event or an ordinal response."""
    assert isinstance(model, LikelihoodModel)
    return model


def as_arguments(parameters: Floats) -> list[Floats]:
    """One set of values, `(r,)`, as a `LikelihoodModel`'s functions take them."""
    return list(parameters[:, None])
