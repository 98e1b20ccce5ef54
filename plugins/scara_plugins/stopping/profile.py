"""Precision for named kinds of patient."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Literal, TypeAlias

import attrs
import numpy as np

from scara_core import (
    ConfidenceSet,
    Contrast,
    Decision,
    Floats,
    InputError,
    Layout,
    LikelihoodModel,
    Model,
    Positive,
    ResponseModel,
    StoppingRule,
    TrialView,
)
from scara_plugins._wording import confidence, listed, tex
from scara_plugins.stopping import _wording as words
from scara_plugins.stopping._alpha import Alpha
from scara_plugins.stopping._contrast_choice import require_names
from scara_plugins.stopping._effect_scale import (
    Scale,
    delta_warnings,
    link_scale,
    precision_in_words,
    require_coefficients,
    response_scale,
    size_in_words,
)
from scara_plugins.stopping._intervals import Intervals
from scara_plugins.stopping._small_sample import fewest_df, guarded_critical

_MAX_PREDICTIONS = 100
_Curve: TypeAlias = Callable[[Floats], Floats]


@attrs.frozen(kw_only=True)
class ProfilePrecision(StoppingRule):
    """Stops once the treatment effect is known to ±δ for every named patient profile at once.

    An effect is an arm's fitted mean, or linear predictor, less the reference arm's. Each has the
    interval estimate ± c·SE, with SE by the delta method and c the smaller of Šidák's and
    Scheffé's simultaneous critical values.
    """

    kind = "profile"

    profiles: Mapping[str, Mapping[str, float | str]]
    """Each profile's name, and every covariate of the design in its own units. Arms × profiles is
    at most 100.
    """
    delta: Positive
    """δ, the largest half width allowed, on the chosen scale."""
    scale: Literal["response", "link"] = "response"
    """Differences of means, or of linear predictors (such as log odds ratios)."""
    arms: Sequence[str] | None = None
    """Compare these arms with the first of them. Default: all."""
    alpha: Alpha = 0.05
    """All intervals hold together with confidence 1 − α."""
    guard: bool = True
    """Widen the intervals while patients are few, so that a lucky variance does not stop it."""

    def validate_fields(self) -> None:
        if not self.profiles:
            raise InputError("profiles is empty. Name one, such as typical = { age = 60 }.")
        require_names(self.arms, "arms", least=2)

    def validate_model(self, model: Model) -> None:
        if self.scale == "response":
            _mean_and_slope(model)

    def validate_layout(self, layout: Layout) -> None:
        require_coefficients(layout, self.kind)
        _comparisons(self, layout)

    def warnings_for_design(self, layout: Layout) -> Iterator[str]:
        return delta_warnings(self._effect_scale(layout), self.delta)

    def margins_in_words(self, layout: Layout) -> Iterator[str]:
        return precision_in_words(self._effect_scale(layout), self.delta)

    def confidence_set(self, view: TrialView) -> ConfidenceSet:
        plan = _comparisons(self, view.layout)
        eta, covariance = view.fit.estimate(plan.predictors), view.fit.covariance(plan.predictors)
        if plan.slope:
            slope = plan.slope(eta)
            covariance = covariance * slope[:, :, None] * slope[:, None, :]
        count = len(plan.labels)
        df = fewest_df(view, plan.predictors) if self.guard else np.full(len(eta), np.inf)
        critical = guarded_critical(1, -math.expm1(math.log1p(-self.alpha) / count), df)
        if plan.dimension < count:
            critical = np.minimum(critical, guarded_critical(plan.dimension, self.alpha, df))
        return Intervals(
            labels=plan.labels,
            estimate=plan.effects_at(eta),
            covariance=plan.less_reference(plan.less_reference(covariance).swapaxes(1, 2)),
            alpha=self.alpha,
            delta=self.delta,
            critical=critical,
            effects=plan.effects,
        )

    def decide(self, view: TrialView) -> Decision:
        stop = self.confidence_set(view).half_axis() <= self.delta
        return Decision(stop=stop, reason="precision")

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        first = (self.arms or layout.arms)[0]
        among = f" Only {listed(self.arms)} are compared." if self.arms else ""
        what = "the mean response" if self.scale == "response" else "the linear predictor"
        size = size_in_words(self._effect_scale(layout), self.delta)
        text = (
            f"The trial stops once each arm's difference from {first} in {what} is known to "
            f"±{size} for every one of these patient profiles: {listed(self.profiles)}. "
            f"The intervals hold together with {confidence(self.alpha)} confidence, c being the "
            "smaller of Šidák's and Scheffé's critical "
            f"values.{among}{words.guarded(self.guard)}{words.waits(self.min_n, layout)}"
        )
        return text, rf"c \, \max \mathrm{{SE}} \le {tex(self.delta)}"

    def _effect_scale(self, layout: Layout) -> Scale:
        return response_scale(layout) if self.scale == "response" else link_scale(layout)


@attrs.frozen(kw_only=True, eq=False)
class _Comparisons:
    labels: tuple[str, ...]
    predictors: Contrast
    """η by compared arm, the reference first, and then by profile."""
    dimension: int
    """The effects' errors lie, to first order, in a space of at most this many dimensions."""
    mean: _Curve | None
    slope: _Curve | None

    def less_reference(self, values: Floats) -> Floats:
        profiles = values.shape[-1] - len(self.labels)
        return values[..., profiles:] - values[..., np.arange(len(self.labels)) % profiles]

    def effects_at(self, eta: Floats) -> Floats:
        return self.less_reference(self.mean(eta) if self.mean else eta)

    def effects(self, coefficients: Floats) -> Floats:
        return self.effects_at(self.predictors.of(coefficients))


@lru_cache(maxsize=32)
def _comparisons(rule: ProfilePrecision, layout: Layout) -> _Comparisons:
    arms, names = rule.arms or layout.arms, list(rule.profiles)
    if len(arms) * len(names) > _MAX_PREDICTIONS:
        raise InputError(
            f"profiles names {len(names):,} patients for {len(arms)} arms; the limit on their "
            f"product is {_MAX_PREDICTIONS}. Keep the most extreme profiles."
        )
    x = np.array([_terms(name, rule.profiles[name], layout) for name in names])
    weights = np.zeros((len(arms), len(names), len(layout.arms), len(layout.terms)))
    for place, arm in enumerate(arms):
        weights[place, :, layout.arm_index(arm)] = x
    model, own = layout.model, len(layout.terms) - len(layout.shared)
    mean, slope = _mean_and_slope(model) if rule.scale == "response" else (None, None)
    # With a curved link each profile weighs the two arms differently, which adds dimensions.
    points = np.array([0.2, 0.4])
    points = model.predictor(points) if isinstance(model, ResponseModel) else points
    curved = slope and np.ptp(slope(points))
    return _Comparisons(
        labels=tuple(f"{arm} - {arms[0]}: {name}" for arm in arms[1:] for name in names),
        predictors=Contrast(
            weights.reshape(-1, *weights.shape[2:]),
            [f"{arm}: {name}" for arm in arms for name in names],
        ),
        dimension=len(arms) * own + len(layout.shared) if curved else (len(arms) - 1) * own,
        mean=mean,
        slope=slope,
    )


def _mean_and_slope(model: Model) -> tuple[_Curve, _Curve]:
    """The mean as a function of η alone, and its derivative."""
    if isinstance(model, ResponseModel):
        return model.mean, model.mean_slope
    assert isinstance(model, LikelihoodModel)
    given = [np.array([v]) for each in model.parameters.values() for v in np.ravel(each.start)]
    points = np.array([-1.0, 0.3, 1.0])
    moved = model.mean(points, [value + 0.1 * (1 + j) for j, value in enumerate(given)])
    if model.has_baseline or not np.array_equal(moved, model.mean(points, given)):
        effects = f"differences in {model.predictor_name or 'the linear predictor'}"
        raise InputError(
            f"scale = 'response' is not available for {model.kind or type(model).__name__!r}, "
            f"whose mean also depends on its {' and '.join(model.parameters)}. "
            f'Set scale = "link", and give delta for {effects}.'
        )

    def mean(eta: Floats) -> Floats:
        return model.mean(eta, given)

    return mean, lambda eta: (mean(eta + 1e-5) - mean(eta - 1e-5)) / 2e-5


@lru_cache(maxsize=8)
def _offset_columns(layout: Layout) -> list[str]:
    """The columns that a patient's terms can do without."""
    found = []
    for column in layout.columns if layout.model.declared_offset else ():
        with suppress(InputError):
            layout.patients({other: [] for other in layout.columns if other != column}, (0,))
            found.append(column)
    return found


def _terms(name: str, covariates: Mapping[str, float | str], layout: Layout) -> Floats:
    if not (name.strip() and name.isprintable()):
        raise InputError(f"profiles holds the name {name!r}. Use visible characters.")
    columns = [column for column in layout.columns if column not in _offset_columns(layout)]
    for column in covariates:
        if column in _offset_columns(layout):
            raise InputError(
                f"profiles.{name}: {column!r} is only in the offset, and effects are for an offset "
                "of 0, such as one unit of exposure. Leave it out."
            )
        if column not in columns:
            raise InputError(
                f"profiles.{name}: the design has no covariate {column!r}. "
                f"Give exactly these: {columns}."
            )
    try:
        patient = layout.patients({key: [value] for key, value in covariates.items()}, (1,))
    except InputError as error:
        raise InputError(f"profiles.{name}: {error}") from None
    return np.asarray(patient.x[0])
