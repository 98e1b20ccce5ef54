"""A prior on a model's coefficients."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import attrs

from scara_core.base.component import Settings
from scara_core.base.errors import InputError, shown, suggestion
from scara_core.base.fields import Range

_Spread = Annotated[float, Range(at_least=1e-6, at_most=1e12)]
_Shape = Annotated[float, Range(at_least=0.01, at_most=1e6)]


@attrs.frozen(kw_only=True)
class Prior(Settings):
    """Independent normal priors on the coefficients, or a Beta prior on each arm's risk.

    With `sd`, the fit is the posterior mode, with covariance (I + P)⁻¹: I is the information and P
    the prior's precision. A term has the same prior in every arm. With `beta`, it is exact.
    """

    sd: _Spread | Mapping[str, _Spread] | None = None
    """For all terms, the intercept included, or by term. A term that is not named has a flat prior.
    """
    mean: Mapping[str, float] | None = None
    """The mean, by term. Default: 0."""
    beta: tuple[_Shape, _Shape] | None = None
    """For a binary response without covariates: the prior's events and non-events."""

    def validate_fields(self) -> None:
        if (self.sd is None) == (self.beta is None) or (self.beta and self.mean):
            raise InputError("give either sd, with any mean, or beta = [a, b].")
        if self.sd == {}:
            raise InputError("sd names no term. Give a number, or leave the prior out.")
        for term in self.mean or ():
            if isinstance(self.sd, Mapping) and term not in self.sd:
                raise InputError(f"mean gives {shown(term)} a value, but sd does not. Add one.")


def by_term(prior: Prior | None, terms: Sequence[str]) -> dict[str, tuple[float, float]]:
    """The mean and standard deviation of each term that has a prior."""
    if prior is None or prior.sd is None:
        return {}
    spreads = prior.sd if isinstance(prior.sd, Mapping) else dict.fromkeys(terms, prior.sd)
    means = prior.mean or {}
    for term in (*spreads, *means):
        if term not in terms:
            raise InputError(f"prior names {shown(term)}, not a term. {suggestion(term, terms)}")
    return {term: (means.get(term, 0.0), sd) for term, sd in spreads.items()}
