"""The model-based average effect."""

from collections.abc import Callable

import attrs
import numpy as np

from scara_core import (
    Effects,
    Floats,
    InputError,
    Layout,
    Model,
    ResponseModel,
    TrialView,
)
from scara_plugins.estimand._scales import TRANSFORMS, AverageEffect

_Function = Callable[[Floats], Floats]
_MOST_LEFT_OUT = 0.05


@attrs.frozen(kw_only=True)
class Standardized(AverageEffect):
    """The average over all enrolled patients of the model's prediction under each arm.

    μ_k = Σ m_k(ξ_i)/n, with covariance G Cov(θ̂) G′ + S/n: G is the gradient of μ, and S the sample
    covariance of the patients' predictions. On the link's scale, the predictors are averaged. A
    patient for whom the arms cannot be compared, for want of a rare level, is left out.
    """

    kind = "standardized"

    def validate_model(self, model: Model) -> None:
        super().validate_model(model)
        parameters = {} if isinstance(model, ResponseModel) else getattr(model, "parameters", {})
        if self._scale(model) != "link" and any(each.derived for each in parameters.values()):
            raise InputError(
                f"scale = {self.scale!r} needs the mean's standard error, and {model.kind!r} "
                "gives none for its baseline. Use 'link', or a parametric model such as 'weibull'."
            )

    def mean_transform(self, layout: Layout) -> tuple[_Function, _Function] | None:
        model, scale = layout.model, self._scale(layout.model)
        if scale != "link":
            return TRANSFORMS[scale][:2]
        return (model.predictor, model.mean) if isinstance(model, ResponseModel) else None

    def effects(self, view: TrialView) -> Effects:
        layout, fit, scale = view.layout, view.fit, self._scale(view.layout.model)
        if layout.terms == ("Intercept",) and not self.subgroup:  # All patients are alike.
            x, among = np.ones((view.replicates, 1, 1)), np.ones((view.replicates, 1), bool)
        else:
            patients = view.history.patients
            x, among = np.ascontiguousarray(patients.x), self._members(layout, patients)
        lacking = ~fit.comparable(x) & among[..., None]
        usable = lacking.sum(axis=1) <= _MOST_LEFT_OUT * among.sum(axis=1)[:, None]
        among = among & ~(lacking & usable[:, None]).any(axis=2)
        count = among.sum(axis=1)[:, None]
        weights = among / np.maximum(count, 1)
        each, average, covariance = fit.average(x, weights, link=scale == "link")
        spread = (each - average[:, None]) * np.sqrt(weights)[..., None]
        covariance = covariance + spread.mT @ spread / np.maximum(count - 1, 1)[..., None]
        if scale != "link":
            slope = TRANSFORMS[scale].slope(average)
            covariance *= slope[:, None] * slope[..., None]
            average = TRANSFORMS[scale].forward(average)
        return Effects(values=average, covariance=covariance, usable=usable & (count > 0))
