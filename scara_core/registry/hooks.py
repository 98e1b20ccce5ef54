"""The hooks through which a package offers its components. They only list classes."""

from collections.abc import Iterable

import pluggy

from scara_core.base.component import Component
from scara_core.interfaces.allocation import AllocationRule
from scara_core.interfaces.covariates import CovariateGenerator
from scara_core.interfaces.estimand import Estimand
from scara_core.interfaces.model import Model
from scara_core.interfaces.stopping import StoppingRule

_hookspec = pluggy.HookspecMarker("scara")
hookimpl = pluggy.HookimplMarker("scara")


@_hookspec
def scara_response_models() -> Iterable[type[Model]]:
    """The package's response models."""
    return ()


@_hookspec
def scara_allocation_rules() -> Iterable[type[AllocationRule]]:
    """The package's allocation rules."""
    return ()


@_hookspec
def scara_stopping_rules() -> Iterable[type[StoppingRule]]:
    """The package's stopping rules."""
    return ()


@_hookspec
def scara_covariate_generators() -> Iterable[type[CovariateGenerator]]:
    """The package's covariate generators."""
    return ()


@_hookspec
def scara_estimands() -> Iterable[type[Estimand]]:
    """The package's estimands."""
    return ()


CATEGORIES: dict[str, tuple[type[Component], str]] = {
    "response": (Model, "scara_response_models"),
    "allocation": (AllocationRule, "scara_allocation_rules"),
    "stopping": (StoppingRule, "scara_stopping_rules"),
    "covariates": (CovariateGenerator, "scara_covariate_generators"),
    "estimand": (Estimand, "scara_estimands"),
}


def category_of(cls: type) -> str | None:
    """Which of the five kinds of plugin a class is."""
    return next((name for name, (base, _) in CATEGORIES.items() if issubclass(cls, base)), None)
