"""One trial's treatment effects, with nominal intervals and p-values."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np
import scipy

from scara_core.base.arrays import Floats
from scara_core.base.component import blame
from scara_core.base.errors import ScaraError, shown
from scara_core.design.estimands import default_estimand, with_estimand
from scara_core.fitting.fit import Fit
from scara_core.interfaces.effects_view import effects_view
from scara_core.interfaces.views import TrialView
from scara_core.tables.table import listed

_TAIL = 0.025


@attrs.frozen(kw_only=True, eq=False)
class TrialEffects:
    """The JSON's `estimand` and `effects`, and warnings about them."""

    estimand: Mapping[str, Any] | None = None
    effects: Mapping[str, Mapping[str, Any]] = attrs.field(factory=dict)
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, view: TrialView, tested: TrialView) -> "TrialEffects":
        """`tested` is what the stopping rule sees of `view`, a batch of one."""
        if tested.layout.on_effects:
            return cls._from(view, tested, stops_on=True)
        try:  # The design did not ask for this estimand, so it must not cost the analysis.
            estimand = default_estimand()
            with blame(estimand):
                estimand.validate_model(view.layout.model)
                layout = with_estimand(view.layout, estimand)
            return cls._from(view, effects_view(attrs.evolve(view, layout=layout)), stops_on=False)
        except ScaraError as error:
            return cls(notes=(f"No average effect is given for this model: {error}",))

    @classmethod
    def _from(cls, view: TrialView, tested: TrialView, *, stops_on: bool) -> "TrialEffects":
        layout, estimand = view.layout, tested.layout.estimand
        with blame(estimand):
            is_ratio = bool(estimand.is_ratio(layout))
            about = {
                "name": str(estimand.name(layout)),
                "kind": estimand.kind or type(estimand).__name__,
                "is_ratio": is_ratio,
                "is_proportion": bool(estimand.is_proportion(layout)),
                "se_scale": "log" if is_ratio else "identity",
                "better": "higher" if tested.layout.direction > 0 else "lower",
                "stops_on": stops_on,
                "uses_prior": bool(layout.model.declared_prior) and not estimand.uses_probabilities,
            }
        effects = dict(_effects(view, tested, is_ratio))
        void = [label for label, each in effects.items() if math.isnan(each["estimate"])]
        notes = []
        if view.enrolled and view.fit.usable[0]:
            if void:
                notes = [f"The {about['name']} has no estimate for {listed([*map(shown, void)])}."]
            with blame(estimand), np.errstate(all="ignore"):
                notes += map(str, estimand.notes(view))
        return cls(estimand=about, effects=effects, notes=tuple(notes))


def _effects(view: TrialView, tested: TrialView, is_ratio: bool) -> Iterator[tuple[str, Any]]:
    layout, fit = tested.layout, tested.fit
    contrast = layout.differences()
    variances = np.diag(fit.covariance(contrast)[0])
    known = np.where(fit.estimable(contrast)[0] & fit.usable[0] & (variances > 0), 1.0, np.nan)
    estimates, errors = fit.estimate(contrast)[0] * known, np.sqrt(variances * known)
    by_arm = np.diag(fit.covariance(layout.coefficients())[0])
    for arm, (label, estimate, se) in enumerate(
        zip(contrast.labels, estimates.tolist(), errors.tolist(), strict=True), start=1
    ):
        df = math.inf
        if view.layout.model.estimates_dispersion and not math.isnan(se):
            df = _degrees_of_freedom(view.fit, by_arm, [0, arm])
        width = -se * scipy.special.stdtrit(df, _TAIL)
        limits = np.array([estimate, estimate - width, estimate + width])
        with np.errstate(over="ignore"):
            middle, lower, upper = (np.exp(limits) if is_ratio else limits).tolist()
        gain = layout.direction * estimate
        yield (
            label,
            {
                "estimate": middle,
                "se": se,
                "lower": lower,
                "upper": upper,
                "p_value": float(2 * scipy.special.stdtr(df, -abs(estimate / se))),
                "arm": layout.arms[arm],
                "reference": layout.arms[0],
                "favours": layout.arms[arm if gain > 0 else 0] if abs(gain) > 1e-9 * se else None,
            },
        )


def _degrees_of_freedom(fit: Fit, variances: Floats, arms: list[int]) -> float:
    """The residual ones if the arms share a dispersion, and otherwise Satterthwaite's."""
    each = np.clip(fit.residual_df[0, arms], 1, 1e15)
    if not fit.independent_arms:
        return float(each.min())
    return float(variances[arms].sum() ** 2 / (variances[arms] ** 2 / each).sum())
