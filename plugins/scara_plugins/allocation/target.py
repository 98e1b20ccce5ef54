"""Allocation by a target, and the targets that other rules aim at."""

from collections.abc import Callable, Mapping
from typing import Literal, TypeAlias

import attrs
import numpy as np

from scara_core import (
    AllocationRule,
    AllocationView,
    Departure,
    Floats,
    InputError,
    Layout,
    Model,
    Positive,
)
from scara_plugins.allocation._open_arms import among_open
from scara_plugins.allocation._range import expected_success
from scara_plugins.allocation._shares import shares
from scara_plugins.allocation._target_words import target_words
from scara_plugins.allocation._wrapper import inner_probabilities

TargetName: TypeAlias = Literal[
    "rsihr",
    "neyman",
    "odds",
    "neyman_log_odds",
    "optimal_log_odds",
    "urn",
    "proportional",
    "neyman_log_hazard",
    "optimal_hazard",
    "optimal_log_hazard",
]

# Weights from the chances of success and of failure.
_BINARY: dict[str, Callable[[Floats, Floats], Floats]] = {
    "rsihr": lambda s, q: np.sqrt(s),
    "neyman": lambda s, q: np.sqrt(s * q),
    "odds": lambda s, q: s / q,
    "neyman_log_odds": lambda s, q: 1 / np.sqrt(s * q),
    "optimal_log_odds": lambda s, q: 1 / (q * np.sqrt(s)),
    "urn": lambda s, q: 1 / q,
    "proportional": lambda s, q: s,
}

# Weights from the mean time to the event, and the chance that the event is seen.
_SURVIVAL: dict[str, Callable[[Floats, Floats], Floats]] = {
    "neyman": lambda m, e: m / np.sqrt(e),
    "neyman_log_hazard": lambda m, e: 1 / np.sqrt(e),
    "optimal_hazard": lambda m, e: np.sqrt(m**3 / e),
    "optimal_log_hazard": lambda m, e: 1 / e,
}

_NEEDS = {
    "proportional": "that cannot be negative",
    "urn": "that is binary or ordinal",
    "neyman_log_hazard": "that is a time to event",
    "optimal_hazard": "that is a time to a harmful event (better = 'higher')",
    "optimal_log_hazard": "that is a time to a harmful event (better = 'higher')",
}

# Added to both chances, so that one that rounds to 0 gives neither an infinite weight nor none.
_GUARD = 1e-12


@attrs.frozen(kw_only=True)
class Target(AllocationRule):
    """Gives each patient the arms in the proportions that a target sets for their covariates.

    With s the fitted chance of the better outcome and q = 1 − s, probabilities are in proportion
    to √s (rsihr), the response's standard deviation (neyman), s/q (odds), 1/√(sq)
    (neyman_log_odds), 1/(q√s) (optimal_log_odds), 1/q (urn), or s (proportional; for a count or an
    amount, the mean if higher is better and its reciprocal if lower is).

    For a time to event with the mean m, which is seen with the chance ε, they are in proportion to
    m/√ε (neyman), 1/√ε (neyman_log_hazard), √(m³/ε) (optimal_hazard) or 1/ε (optimal_log_hazard).
    """

    kind = "target"

    target: TargetName | AllocationRule = "rsihr"
    """A target's name, or a rule that depends only on the estimates and the patient."""
    follow_up: Positive | None = attrs.field(default=None, metadata={"added": True})
    """The time by which ε is the chance of the event. Default: the longest follow-up so far."""

    def validate_fields(self) -> None:
        if self.follow_up is not None and self.target not in tuple(_SURVIVAL):
            raise InputError(
                f"follow_up is only for the targets {', '.join(map(repr, _SURVIVAL))}. "
                "Choose one of them, or leave it out."
            )
        if isinstance(self.target, str):
            return
        self.target.limit()  # Which names a fault in its departures.
        if why := self.departures().get("history"):
            self._refuse_rule(why)

    def validate_model(self, model: Model) -> None:
        if not isinstance(self.target, str):
            self.target.validate_model(model)
            return
        if self.follow_up is not None and model.support != "time":
            raise InputError(
                f"follow_up is for a time to event, and the response is {model.support}. "
                "Leave it out."
            )
        if self.target not in (allowed := _targets_for(model)):
            needs = _NEEDS.get(self.target, "that is binary")
            raise InputError(
                f"target = {self.target!r} needs a response {needs}, and this one is not. Use "
                f"{', '.join(map(repr, allowed))}, or a rule such as "
                'target = { kind = "skewed", temperature = 1.0 }.'
            )

    def validate_layout(self, layout: Layout) -> None:
        if not isinstance(self.target, str):
            self.target.validate_layout(layout)
            if self.target.initial_state(layout, 1):
                self._refuse_rule("it keeps a state")

    @property
    def uses_fit(self) -> bool:
        return isinstance(self.target, str) or self.target.uses_fit

    def probabilities(self, view: AllocationView) -> Floats:
        if not isinstance(self.target, str):
            return inner_probabilities(self.target, view, "target")
        return among_open(shares(self._weights(self.target, view)), view)

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        target, weight = target_words(self.target, layout)
        limit = f" Events count as seen up to time {self.follow_up:g}." if self.follow_up else ""
        text = (
            "Each patient is randomised by the target for their own covariates. The target is "
            f"{target}.{limit}"
        )
        return text, weight and rf"p_k \propto {weight}"

    def _weights(self, name: str, view: AllocationView) -> Floats:
        if view.layout.model.support == "binary":
            success = np.fmin(np.fmax(view.success(), 0), 1)
            return _BINARY[name](success + _GUARD, 1 - success + _GUARD)
        if name == "proportional":
            return view.merit()
        if name == "urn":
            return 1 / (1 - expected_success(view) + _GUARD)
        if view.layout.model.support == "time":
            mean = np.fmin(np.fmax(view.fit.mean(view.patient.x), 1e-50), 1e50)
            seen = view.fit.event_probability(view.patient.x, self.follow_up)
            return _SURVIVAL[name](mean, np.fmax(seen, 0) + _GUARD)
        variance = view.fit.response_variance(view.patient.x)
        return np.asarray(np.sqrt(np.fmin(np.fmax(variance, 1e-300), 1e300)))

    def departures(self) -> Mapping[Departure, str]:
        return {} if isinstance(self.target, str) else self.target.departures()

    def lowest_probability(self, layout: Layout) -> float:
        return 0.0 if isinstance(self.target, str) else self.target.lowest_probability(layout)

    def _refuse_rule(self, why: str) -> None:
        name = getattr(self.target, "kind", "") or type(self.target).__qualname__
        raise InputError(
            f"{name!r} cannot be a target, because {why}. "
            "Use a rule that depends only on the estimates and the patient, such as 'skewed'."
        )


def _targets_for(model: Model) -> list[str]:
    if model.support == "binary":
        return list(_BINARY)
    if model.support == "time":
        harmful = model.better == "higher"
        return [*(n for n in _SURVIVAL if harmful or n.startswith("neyman")), "proportional"]
    if model.support == "real":
        return ["neyman"]
    return ["neyman", "proportional", *(["urn"] if model.support == "ordinal" else [])]
