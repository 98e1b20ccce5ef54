"""Any statsmodels family and link as a response model."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import scipy

from scara_core import Floats, InputError, Layout, ResponseModel, Support
from scara_plugins.response.gamma import gamma_quantiles

_SUPPORTS: dict[str, Support] = {
    "Binomial": "binary",
    "Poisson": "count",
    "NegativeBinomial": "count",
    "Gaussian": "real",
    "Gamma": "positive",
    "InverseGaussian": "positive",
    "Tweedie": "nonnegative",
}


@attrs.frozen(kw_only=True)
class StatsmodelsGLM(ResponseModel):
    """A statsmodels family and link, by their class names or, in Python, as a family object."""

    kind = "statsmodels"

    family: Any
    link: str | None = None
    """Default: the family's own."""
    family_options: Mapping[str, float] = attrs.field(factory=dict)
    """Such as `alpha` of NegativeBinomial, or `var_power` of Tweedie."""
    link_options: Mapping[str, float] = attrs.field(factory=dict)
    """Such as `power` of Power."""

    def validate_fields(self) -> None:
        self.statsmodels_family()

    def statsmodels_family(self) -> Any:
        return self._family

    @cached_property
    def _family(self) -> Any:
        from statsmodels.genmod import families

        if isinstance(self.family, families.Family):
            if self.link or self.family_options or self.link_options:
                raise InputError("a family object holds its own link and options. Leave them out.")
            return self.family
        family = getattr(families, _choose("family", self.family, list(_SUPPORTS)))
        links = [
            name
            for name, cls in vars(families.links).items()
            if isinstance(cls, type) and issubclass(cls, families.links.Link)
            if name[0].isupper() and name not in ("Link", "CDFLink")
        ]
        link = self.link and getattr(families.links, _choose("link", self.link, links))
        if self.link_options and not link:
            raise InputError("link_options is given without a link. Name the link.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Steps that leave the link's domain are halved.
                chosen = link and link(**self.link_options)
                return family(chosen, check_link=False, **self.family_options)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"statsmodels refuses family = {self.family!r} with link = {self.link!r} and these "
                f"options: {error}"
            ) from None

    @cached_property
    def _name(self) -> str:
        names = [cls.__name__ for cls in type(self._family).__mro__]
        return next((name for name in names if name in _SUPPORTS), names[0])

    @property
    def support(self) -> Support:
        if self._name == "Tweedie" and not 1 <= self._family.var_power < 2:
            return "positive" if self._family.var_power >= 2 else "real"
        return _SUPPORTS.get(self._name, "real")

    @property
    def estimates_dispersion(self) -> bool:
        return self.support not in ("binary", "count")

    def mean(self, eta: Floats) -> Floats:
        return _apply(self._family.link.inverse, eta)

    def mean_slope(self, eta: Floats) -> Floats:
        return _apply(self._family.link.inverse_deriv, eta)

    def predictor(self, mean: Floats) -> Floats:
        return _apply(self._family.link, mean)

    def variance(self, mean: Floats) -> Floats:
        return _apply(self._family.variance, mean)

    def log_likelihood(self, response: Floats, mean: Floats) -> Floats:
        return -(_apply(self._family.resid_dev, response, mean) ** 2) / 2

    def draw(self, mean: Floats, uniform: Floats, dispersion: Floats) -> Floats:
        if self.support == "binary":
            return (uniform > 1 - mean).astype(float)
        if self.support == "count":
            from scara_plugins.response._kernel.counts import count_quantiles

            return count_quantiles(mean, uniform, 1 + getattr(self._family, "alpha", 0) * mean)
        power = {"Gaussian": 0, "Gamma": 2, "InverseGaussian": 3}.get(self._name)
        return _tweedie(getattr(self._family, "var_power", power), mean, uniform, dispersion)

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        family = self.family if isinstance(self.family, str) else type(self.family).__name__
        link = f"the {self.link}" if self.link else "its own"
        text = (
            f"The model is a generalised linear model of the {family} family, with the variance "
            f"function V and {link} link g."
        )
        return text, r"g(m) = \eta, \quad E(Y) = m, \quad \mathrm{Var}(Y) = \varphi V(m)"


def _choose(field: str, name: object, known: list[str]) -> str:
    for choice in known:
        if isinstance(name, str) and name.replace("_", "").lower() == choice.lower():
            return choice
    raise InputError(f"{field} cannot be {name!r}. Choose from: {', '.join(known)}.")


def _apply(function: Any, *arrays: Floats) -> Floats:
    """statsmodels expects vectors, and warns where it returns a value that is not finite."""
    shaped = np.broadcast_arrays(*arrays)
    with np.errstate(all="ignore"):
        flat = function(*(array.ravel() for array in shaped))
    return np.asarray(flat, dtype=float).reshape(shaped[0].shape)


def _tweedie(power: float | None, mean: Floats, uniform: Floats, dispersion: Floats) -> Floats:
    """A draw with variance φ·m^power."""
    if power == 0:
        return np.asarray(mean + np.sqrt(dispersion) * scipy.special.ndtri(uniform))
    if power == 2:
        return gamma_quantiles(mean, uniform, dispersion)
    if power == 3:
        return np.asarray(scipy.stats.invgauss.ppf(uniform, mean * dispersion) / dispersion)
    if power is None or not 1 <= power < 2:
        raise InputError(
            "[scenario]: this family can be fitted but not simulated. Name a [scenario.response] "
            "to draw from, such as gamma."
        )
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    count = scipy.stats.poisson.ppf(uniform, rate)
    if power == 1:
        return np.asarray(count * dispersion)
    # A Poisson number of gamma amounts. Where the draw fell within its count is uniform too.
    within = (uniform - scipy.stats.poisson.cdf(count - 1, rate)) / scipy.stats.poisson.pmf(
        count, rate
    )
    shape = np.maximum(count, 1) * (2 - power) / (power - 1)
    amount = scipy.special.gammaincinv(shape, np.clip(within, 1e-16, 1 - 1e-16))
    return np.where(count > 0, amount * dispersion * (power - 1) * mean ** (power - 1), 0.0)
