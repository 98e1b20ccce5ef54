"""The response model: how responses arise, and how they are fitted."""

import inspect
from abc import abstractmethod
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.base.component import Component, label
from scara_core.base.errors import InputError, PluginError, shown, suggestion
from scara_core.base.fields import ADDED, coerce
from scara_core.fitting.fitter import Fitter
from scara_core.fitting.numpy_fitter import NumpyFitter

Support: TypeAlias = Literal["binary", "count", "nonnegative", "positive", "real"]

SUPPORT_IN_WORDS: dict[Support, str] = {
    "binary": "0 or 1",
    "count": "a whole number, 0 or more",
    "nonnegative": "a number, 0 or more",
    "positive": "a number above 0",
    "real": "a finite number",
}


def _as_range(value: Any) -> Any:
    limits = coerce(value, tuple[float, float] | None, "range")
    if limits is not None and limits[0] >= limits[1]:
        raise InputError(f"range = {list(limits)} must give a lower value and then a higher one.")
    return limits


class _DeclaredRange:
    """Reads `declared_range`. Unlike a property, it yields to whatever a subclass calls `range`."""

    def __get__(self, model: "ResponseModel | None", owner: type) -> Any:
        return self if model is None else model.declared_range


@attrs.frozen(kw_only=True)
class ResponseModel(Component):
    """A generalised linear model in each arm: E[y] = m(η), Var[y] = φV(m), η = ξ′θ_k.

    A subclass gives elementwise NumPy functions, and is fitted by batched Newton steps. It may
    override `fitter` to fit in another way.
    """

    formula: str
    better: Literal["higher", "lower"]
    """Which responses are better for the patient."""
    estimator: Literal["firth", "mle"] | None = None
    """Default: Firth for binary and count responses, otherwise maximum likelihood."""
    event: str | None = None
    """Which label of a text response counts as 1."""
    covariance: Literal["model", "sandwich"] = "model"
    refit: Literal["incremental", "exact"] = "incremental"
    """Whether a simulation may use the fitter's fast approximation between exact fits."""
    declared_range: tuple[float, float] | None = attrs.field(
        default=None, alias="range", converter=_as_range, metadata=ADDED
    )
    """The lowest and highest possible response of a real patient. It limits no simulation."""

    range = _DeclaredRange()

    def __init_subclass__(cls, **options: Any) -> None:
        """A subclass that has a field `range` of its own keeps the keyword, and declares none."""
        super().__init_subclass__(**options)
        if _has_own_range_field(cls) and "__attrs_attrs__" not in vars(cls):
            cls.__annotations__ = inspect.get_annotations(cls) | {"declared_range": Any}
            cls.declared_range = attrs.field(default=None, init=False, repr=False, metadata=ADDED)

    @classmethod
    def __attrs_init_subclass__(cls) -> None:
        if not _has_own_range_field(cls):
            return
        if "__slots__" not in vars(cls):  # The inherited slot, which stays empty, would hide it.
            cls.declared_range = None
        elif "declared_range" in vars(cls):  # A saved run holds a digest of the class's members.
            del cls.declared_range

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.support not in tuple(SUPPORT_IN_WORDS):
            raise PluginError(
                f"{label(self)} has support = {shown(self.support)}. "
                f"{suggestion(self.support, SUPPORT_IN_WORDS)}"
            )
        if self.estimator == "firth" and self.support not in ("binary", "count"):
            raise InputError(
                "estimator = 'firth' is for binary and count responses. "
                "Use 'mle', or leave estimator out."
            )
        if self.event is not None and self.support != "binary":
            raise InputError(f"event = {self.event!r} is for binary responses. Leave it out.")
        if self.declared_range is not None and self.support == "binary":
            raise InputError("range is not for binary responses, which are 0 or 1. Leave it out.")

    @property
    @abstractmethod
    def support(self) -> Support:
        """The values that a response can take."""

    @property
    def estimates_dispersion(self) -> bool:
        """Whether φ is estimated, by Pearson's statistic over n − p. If not, it is 1."""
        return False

    @property
    def uses_firth(self) -> bool:
        """Whether the likelihood is penalised by ½ log det I."""
        return self.estimator != "mle" and self.support in ("binary", "count")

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

    def fitter(self, layout: Any, replicates: int) -> Fitter:
        """A new fitter for a `Layout`, and a batch of trials with no patients yet."""
        return NumpyFitter(layout, replicates)


def _has_own_range_field(cls: type) -> bool:
    names = [n for n, hint in inspect.get_annotations(cls).items() if "ClassVar" not in str(hint)]
    names += [
        value.alias or name
        for name, value in vars(cls).items()
        if type(value) is type(attrs.field())
    ]
    for base in cls.__bases__:
        if attrs.has(base) and not issubclass(base, ResponseModel):
            names += [field.name for field in attrs.fields(base)]
    return "range" in (name.lstrip("_") for name in names)


def in_support(support: Support, responses: Floats) -> Bools:
    """Whether each response is a value that the model allows."""
    valid: Bools = np.isfinite(responses)
    if support == "binary":
        valid &= (responses == 0) | (responses == 1)
    elif support != "real":
        valid &= responses > 0 if support == "positive" else responses >= 0
    if support == "count":
        valid &= responses == np.floor(responses)
    return valid
