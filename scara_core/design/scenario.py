"""The scenario: the truth that a simulation assumes. No rule can see it."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import attrs

from scara_core.base.component import Settings, blame
from scara_core.base.errors import InputError, shown
from scara_core.base.fields import ADDED, Positive, Range
from scara_core.interfaces.covariates import CovariateGenerator
from scara_core.interfaces.model import Model

_Share = Annotated[float, Range(at_least=0, below=1)]
_Chance = Annotated[float, Range(above=0, below=1)]
_Rate = Annotated[float, Range(at_least=0, at_most=1e12)]


@attrs.frozen(kw_only=True)
class Timing(Settings):
    """Calendar time, in any one unit. The first patient arrives at time 0."""

    accrual_rate: Annotated[float, Range(at_least=1e-12, at_most=1e12)]
    """Patients per unit of time."""
    accrual: Literal["poisson", "regular"] = "poisson"
    """Arrivals at random, or evenly spaced."""
    delay: Annotated[float, Range(at_least=0, at_most=1e12)] = 0.0
    """The mean time from enrolment until the response is known."""
    delay_distribution: Literal["fixed", "exponential", "uniform"] = "fixed"
    """Uniform is from 0 to twice the mean."""
    accrual_changes: Sequence[tuple[Positive, _Rate]] | None = attrs.field(
        default=None, metadata=ADDED
    )
    """Pairs of a time and the rate from then on. `accrual_rate` holds until the first."""
    loss_rate: _Rate | Mapping[str, _Rate] | None = attrs.field(default=None, metadata=ADDED)
    """For a time to event: the hazard of being lost to follow-up, for all arms or by arm."""
    follow_up: Positive | None = attrs.field(default=None, metadata=ADDED)
    """For a time to event: the longest that a patient is followed."""
    study_end: Positive | None = attrs.field(default=None, metadata=ADDED)
    """For a time to event: when enrolment and all follow-up end, unless a look ends them first."""

    def validate_fields(self) -> None:
        if changes := self.accrual_changes:
            times = [time for time, _ in changes]
            if times != sorted(set(times)) or changes[-1][1] < 1e-12:
                raise InputError(
                    f"accrual_changes = {shown([list(each) for each in changes])} must list "
                    "[time, rate] in order of time, and end with a rate above 0."
                )
        if not self.delay and self.delay_distribution != "fixed":
            raise InputError(
                f"delay_distribution = {self.delay_distribution!r} has no delay to spread. "
                "Give the mean, such as delay = 30."
            )


@attrs.frozen(kw_only=True)
class Drift(Settings):
    """Steady change, the same in every arm: each shift builds up once every `per` units of time.

    Without `Timing`, one patient arrives per unit of time.
    """

    per: Positive
    """The time over which each change below builds up."""
    response: float = 0.0
    """Added to the true linear predictor."""
    covariates: Mapping[str, float] = attrs.field(factory=dict)
    """Added to numeric covariates, in their own units."""
    population: Sequence[CovariateGenerator] = ()
    """Where these covariates come from in the end: at time t, for a share min(t/per, 1)."""

    def validate_fields(self) -> None:
        _require_distinct_names(self.population, "population")


@attrs.frozen(kw_only=True)
class Scenario(Settings):
    """True coefficients, where patients come from, and the conditions that the trial meets.

    Its fields are given by keyword, and are the keys under `[scenario]` in a design file. Each arm
    needs one statement of its level: an intercept, or a value in clinical units such as `risk`.

    Examples:
        >>> from scara_core import Scenario
        >>> from scara_plugins.covariates import Normal
        >>> scenario = Scenario(
        ...     risk={"usual": 0.30, "new": 0.22},
        ...     shared={"severity": 0.8},
        ...     covariates=[Normal(name="severity")],
        ... )
    """

    coefficients: Mapping[str, Mapping[str, float]] = attrs.field(factory=dict)
    """By arm and term, for the terms after any declared centring and scaling."""
    covariates: Sequence[CovariateGenerator] = ()
    """Where patients' covariates come from."""
    dispersion: Positive | Mapping[str, Positive] | None = None
    """φ in Var[y] = φV(m), for models that have one: σ² for a Gaussian response."""
    response: Model | None = None
    """The model that generates responses, if it is not the design's."""
    timing: Timing | None = None
    """Accrual over calendar time, and the delay of responses."""
    dropout: _Share | Mapping[str, _Share] = 0.0
    """The chance that a patient's response never comes, whatever it would have been."""
    drift: Drift | None = None
    """Change over time in responses and in covariates."""
    shared: Mapping[str, float] | None = attrs.field(default=None, metadata=ADDED)
    """By term, the coefficients that are the same in every arm."""
    parameters: Mapping[str, float | Sequence[float]] | None = attrs.field(
        default=None, metadata=ADDED
    )
    """The true model's other parameters, such as a Weibull shape or ordinal cut points."""
    risk: Mapping[str, _Chance] | None = attrs.field(default=None, metadata=ADDED)
    """By arm, the overall chance of the event. Like those below, it replaces the intercept."""
    risk_time: Positive | None = attrs.field(default=None, metadata=ADDED)
    """For a time to event: the time that `risk` refers to."""
    mean: Mapping[str, float] | None = attrs.field(default=None, metadata=ADDED)
    """By arm, the overall mean response."""
    median: Mapping[str, Positive] | None = attrs.field(default=None, metadata=ADDED)
    """By arm, the time by which half of all patients have had the event."""
    odds_ratio: Mapping[str, Positive] | None = attrs.field(default=None, metadata=ADDED)
    """By arm, against the first. It is conditional on the covariates: exp E[η_k − η_1]."""
    hazard_ratio: Mapping[str, Positive] | None = attrs.field(default=None, metadata=ADDED)
    """The same, for a time to event."""
    rate_ratio: Mapping[str, Positive] | None = attrs.field(default=None, metadata=ADDED)
    """The same, for a model of the log of the mean."""
    level_probabilities: Sequence[_Chance] | None = attrs.field(default=None, metadata=ADDED)
    """The first arm's overall chance of each ordinal level. It replaces the cut points."""

    def validate_fields(self) -> None:
        if (chances := self.level_probabilities) is not None and abs(sum(chances) - 1) > 1e-6:
            raise InputError(f"level_probabilities add up to {sum(chances):g}. Make that 1.")
        _require_distinct_names(self.covariates, "covariates")


def _require_distinct_names(generators: Sequence[CovariateGenerator], field: str) -> None:
    seen = set()
    for generator in generators:
        with blame(generator):
            names = list(generator.names)
        for name in names:
            if name in seen:
                raise InputError(f"{field} draws {shown(name)} twice. Keep one generator.")
            seen.add(name)
