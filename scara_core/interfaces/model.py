"""What every response model has: its formula, and how it is to be estimated."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np

from scara_core.base import added_fields
from scara_core.base.arrays import Bools, Floats
from scara_core.base.component import Component, label
from scara_core.base.errors import InputError, PluginError, shown, suggestion
from scara_core.base.fields import ADDED
from scara_core.fitting.fitter import Fitter
from scara_core.fitting.joint_fitter import JointFitter
from scara_core.interfaces.prior import Prior

Support: TypeAlias = Literal[
    "binary", "count", "nonnegative", "positive", "real", "ordinal", "time"
]

SUPPORT_IN_WORDS: dict[Support, str] = {
    "binary": "0 or 1",
    "count": "a whole number, 0 or more",
    "nonnegative": "a number, 0 or more",
    "positive": "a number above 0",
    "real": "a finite number",
    "ordinal": "one of the declared levels",
    "time": "a time, 0 or more",
}


@attrs.frozen(kw_only=True)
class Model(Component):
    """The base of `ResponseModel` and `LikelihoodModel`. A plugin subclasses one of those two.

    In arm k, a patient with the terms ξ has the linear predictor η = ξ′θ_k, plus any offset. A
    shared term has the same coefficient in every θ_k.
    """

    formula: str
    """The response, and the terms that have their own coefficient in each arm."""
    better: Literal["higher", "lower"]
    """Which responses are better for the patient. For a binary response, "higher" means more
    events; for a time to event, it means later.
    """
    estimator: Literal["firth", "mle"] | None = None
    """How the coefficients are estimated. Default: Firth for a binary or Poisson model without a
    prior, otherwise maximum likelihood.
    """
    event: str | None = None
    """Which label of a text response counts as 1. For a time to event, the code of the event."""
    covariance: Literal["model", "sandwich"] = "model"
    """The sandwich (HC0, with the observed information) does not trust the variance function."""
    refit: Literal["incremental", "exact"] = "incremental"
    """Whether a simulation may use the fitter's fast approximation between exact fits. "exact"
    refits from all the data after every response.
    """
    declared_range: tuple[float, float] | None = attrs.field(
        default=None, alias="range", metadata=ADDED
    )
    """The lowest and highest possible response of a real patient. One outside it is refused. It
    limits no simulation, and is not for binary or ordinal responses.
    """
    declared_shared: str | None = attrs.field(default=None, alias="shared", metadata=ADDED)
    """Terms that have one coefficient for all arms."""
    declared_offset: str | None = attrs.field(default=None, alias="offset", metadata=ADDED)
    """Added to the linear predictor with no coefficient. Allocation ignores it."""
    declared_prior: Prior | None = attrs.field(default=None, alias="prior", metadata=ADDED)
    """A normal prior on the coefficients, or a Beta prior on each arm's risk."""

    range = added_fields.Declared()
    shared = added_fields.Declared()
    offset = added_fields.Declared()
    prior = added_fields.Declared()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        added_fields.before_attrs(cls, Model)

    @classmethod
    def __attrs_init_subclass__(cls) -> None:
        added_fields.after_attrs(cls, Model)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.support not in tuple(SUPPORT_IN_WORDS):
            raise PluginError(
                f"{label(self)} has support = {shown(self.support)}. "
                f"{suggestion(self.support, SUPPORT_IN_WORDS)}"
            )
        if self.estimator == "firth" and self.support in ("nonnegative", "positive", "real"):
            raise InputError(
                "estimator = 'firth' is for binary and count responses, ordinal ones and times to "
                "an event. Use 'mle', or leave estimator out."
            )
        if self.event is not None and self.support not in ("binary", "time"):
            raise InputError(
                f"event = {self.event!r} is for binary responses and times to an event. "
                "Leave it out."
            )
        if (limits := self.declared_range) is None:
            return
        if limits[0] >= limits[1]:
            raise InputError(
                f"range = {list(limits)} must give a lower value and then a higher one."
            )
        if self.support in ("binary", "ordinal"):
            raise InputError(
                f"range is not for {self.support} responses, which are "
                f"{SUPPORT_IN_WORDS[self.support]}. Leave it out."
            )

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
        return self.estimator == "firth"

    @abstractmethod
    def fitter(self, layout: Any, replicates: int) -> Fitter | JointFitter:
        """A new fitter for a `Layout`, and a batch of trials with no patients yet."""

    def single_fitter(self, layout: Any) -> Fitter | JointFitter:
        """The fitter of one real trial or table, whose fits are all exact. Default: `fitter`."""
        return self.fitter(layout, 1)


def in_support(
    support: Support, responses: Floats, scores: Mapping[str, float] | None = None
) -> Bools:
    """Whether each response is a value that the model allows. An ordinal one needs `scores`."""
    valid: Bools = np.isfinite(responses)
    if support == "ordinal":
        valid &= np.isin(responses, list((scores or {}).values()))
    elif support == "binary":
        valid &= (responses == 0) | (responses == 1)
    elif support != "real":
        valid &= responses > 0 if support == "positive" else responses >= 0
    if support == "count":
        valid &= responses == np.floor(responses)
    return valid
