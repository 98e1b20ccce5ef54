"""A response model that is a generalised linear model."""

from abc import abstractmethod
from typing import Any

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.component import label
from scara_core.base.errors import PluginError
from scara_core.fitting.beta_fitter import BetaFitter
from scara_core.fitting.fitter import Fitter
from scara_core.fitting.glm_fitter import GlmFitter
from scara_core.fitting.joint_fitter import JointFitter
from scara_core.fitting.numpy_fitter import NumpyFitter
from scara_core.interfaces.model import Model


@attrs.frozen(kw_only=True)
class ResponseModel(Model):
    """A generalised linear model: E[y] = m(η), Var[y] = φV(m), η = ξ′θ_k.

    A subclass gives elementwise NumPy functions, which return the shape that they receive. It is
    fitted by batched Newton steps, and may override `fitter` to fit in another way.

    Examples:
        >>> import numpy as np
        >>> from scara_core import ResponseModel
        >>> class Waiting(ResponseModel):
        ...     support = "positive"
        ...
        ...     def mean(self, eta):
        ...         return np.exp(eta)
        ...
        ...     def mean_slope(self, eta):
        ...         return np.exp(eta)
        ...
        ...     def predictor(self, mean):
        ...         return np.log(mean)
        ...
        ...     def variance(self, mean):
        ...         return mean**2
        ...
        ...     def log_likelihood(self, response, mean):
        ...         return -response / mean - np.log(mean)
        ...
        ...     def draw(self, mean, uniform, dispersion):
        ...         return -mean * np.log1p(-uniform)
        >>> model = Waiting(formula="days ~ age", better="lower")
    """

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.support in ("ordinal", "time"):
            raise PluginError(
                f"{label(self)} has support = {self.support!r}, which no GLM has. "
                "Subclass LikelihoodModel."
            )

    @property
    def uses_firth(self) -> bool:
        """Whether the likelihood is penalised by ½ log det I."""
        by_default = self.support in ("binary", "count") and self.declared_prior is None
        return by_default if self.estimator is None else self.estimator == "firth"

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The inverse link m(η)."""

    @abstractmethod
    def mean_slope(self, eta: Floats) -> Floats:
        """dm/dη."""

    @abstractmethod
    def predictor(self, mean: Floats) -> Floats:
        """The link: η for a mean."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """The variance function V(m)."""

    @abstractmethod
    def log_likelihood(self, response: Floats, mean: Floats) -> Floats:
        """Each response's (quasi-)log-likelihood at φ = 1, up to terms free of the mean."""

    @abstractmethod
    def draw(self, mean: Floats, uniform: Floats, dispersion: Floats) -> Floats:
        """The response at quantile `uniform`, in (0, 1), for this mean and φ.

        Drawing by quantile lets two designs be compared on the same patients.
        """

    def weight(self, eta: Floats) -> Floats:
        """The Fisher information about η at φ = 1: w = (dm/dη)² / V(m).

        It is 0 where η is outside the link's domain, as a fit can predict for a new patient.
        """
        with np.errstate(all="ignore"):
            weight = self.mean_slope(eta) ** 2 / self.variance(self.mean(eta))
        return np.where(np.isfinite(weight) & (weight > 0), weight, 0.0)

    def statsmodels_family(self) -> Any:
        """The same family and link as a statsmodels object, if statsmodels has them."""
        return None

    def fitter(self, layout: Any, replicates: int) -> Fitter | JointFitter:
        """A new fitter for a `Layout`, and a batch of trials with no patients yet."""
        if self.declared_prior and self.declared_prior.beta:
            return BetaFitter(layout, replicates, self.declared_prior.beta)
        return GlmFitter(layout) if layout.is_joint else NumpyFitter(layout, replicates)
