"""The model-based average effect."""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from scara_core import (
    Bools,
    Effects,
    Floats,
    InputError,
    Layout,
    Model,
    ResponseModel,
    TrialView,
)
from scara_plugins._link_scale import link_effect
from scara_plugins._wording import listed
from scara_plugins.estimand import _subgroup
from scara_plugins.estimand._scales import TRANSFORMS, AverageEffect, columns_in, own_terms

_Function = Callable[[Floats], Floats]
_MOST_LEFT_OUT = 0.05
_MOST_ERROR_OF_A_MEAN_TIME = 1 / 3
"""With d events, z is below √d however long the mean is, so a large benefit would look futile."""
_MANY_TERMS = 3
_NOTABLE_BIAS = 0.4
"""In standard errors. It would more than double a one-sided type I error of 0.025."""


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

    def validate_layout(self, layout: Layout) -> None:
        super().validate_layout(layout)
        on_link = self._scale(layout.model) == "link"
        for name in self.subgroup or ():
            if name not in columns_in(layout, own_terms(layout) if on_link else layout.terms):
                raise InputError(
                    f"subgroup names {name!r}, but the model gives the same effect whatever "
                    f"{name!r} is. Add it to the formula, so that each arm has its own coefficient."
                )

    def name(self, layout: Layout) -> str:
        own = columns_in(layout.for_model, own_terms(layout.for_model))
        shared = [name for name in self.subgroup or () if name not in own]
        caveat = f" (assuming no interaction of treatment with {' or '.join(shared)})"
        return super().name(layout) + caveat * bool(shared)

    def warnings_for_design(self, layout: Layout) -> Iterator[str]:
        if self.subgroup and not _subgroup.is_set_apart(self.subgroup, layout, own_terms(layout)):
            yield (
                "the formula has no term of its own for the subgroup, so the effect in the other "
                "patients leaks into it, and a test can find an effect that the subgroup lacks. "
                "Give the subgroup a category of its own in the formula, or use kind = 'aipw'."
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
        usable, among = _compared(view, x, among)
        count = among.sum(axis=1)[:, None]
        weights = among / np.maximum(count, 1)
        each, average, covariance = fit.average(x, weights, link=scale == "link")
        spread = (each - average[:, None]) * np.sqrt(weights)[..., None]
        covariance = covariance + spread.mT @ spread / np.maximum(count - 1, 1)[..., None]
        if self._subtracts_mean_times(layout):
            errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
            usable = usable & (errors <= _MOST_ERROR_OF_A_MEAN_TIME * average)
        return self._on_scale(layout, average, covariance, usable & (count > 0))

    def notes(self, view: TrialView) -> Iterator[str]:
        yield from super().notes(view)
        patients = view.history.patients
        members = self._members(view.layout, patients)
        usable, among = _compared(view, patients.x, members)
        if left_out := members.sum() - among.sum():
            yield (
                f"The effect's average leaves out {left_out:,} of the patients, for whom the fit "
                "cannot compare the arms, as at a level that some arm lacks."
            )
        yield from self._penalty_notes(view)
        if self._subtracts_mean_times(view.layout) and not np.all(self.effects(view).usable):
            yield (
                "An arm's mean time has no estimate while its standard error is over a third of "
                "it, as with very few events. The scales 'ratio' and 'link' have no such limit."
            )
        if not usable.all():
            yield (
                f"An arm gets no estimate if the fit cannot compare it with another for over "
                f"{_MOST_LEFT_OUT:.0%} of the patients."
            )

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        who = "all patients of the subgroup" if self.subgroup else "all enrolled patients"
        on_link = self._scale(layout.model) == "link"
        what, symbol = ("linear predictor η", r"\eta") if on_link else ("mean response m", "m")
        mean = rf"\hat{{\mu}}_k = \frac{{1}}{{n}} \sum_i {symbol}_{{ik}}"
        compares = (
            f"It compares what would happen if {who} got arm k with what would happen if they "
            "all got arm j."
        )
        columns = columns_in(layout, layout.terms)
        if on_link and columns and not link_effect(layout.model).is_collapsible:
            compares = (
                f"It compares arm k with arm j in patients who are alike in {listed(columns)}. It "
                "is not the marginal effect on the whole population, which is usually smaller."
            )
        if self.subgroup and not _subgroup.is_set_apart(self.subgroup, layout, own_terms(layout)):
            compares += " The model has no term for the subgroup, so it borrows from the others."
        text = (
            f"{compares} It is estimated by standardisation: the model's {what} for each of "
            "these n patients under each arm is averaged. The standard error is by the delta "
            "method, and allows for the sampling of patients."
        )
        return text, rf"\text{{effect}} = {self._effect_formula(layout)}, \qquad {mean}"

    def _subtracts_mean_times(self, layout: Layout) -> bool:
        return layout.model.support == "time" and self._scale(layout.model) == "difference"

    def _penalty_notes(self, view: TrialView) -> Iterator[str]:
        """Firth's penalty raises each arm's fitted events above its observed ones."""
        layout, past = view.layout, view.history
        scale, count = self._scale(layout.model), len(own_terms(layout))
        plain = layout.is_glm and not (layout.model.declared_offset or self.subgroup)
        if scale == "link" or count < _MANY_TERMS or not (plain and layout.model.uses_firth):
            return
        given = (past.arms[0, :, None] == np.arange(len(layout.arms))) & ~np.isnan(past.responses.T)
        excess = view.fit.mean(past.patients.x)[0] - past.responses.T
        added = np.where(given, excess, 0.0).sum(axis=0)
        found, transform = self.effects(view), TRANSFORMS[scale]
        shifts = transform.slope(transform.inverse(found.values[0])) * added / given.sum(axis=0)
        covariance = found.covariance[0]
        variances = np.diag(covariance) + covariance[0, 0] - 2 * covariance[0]
        biases = np.abs(shifts - shifts[0])[1:] / np.sqrt(variances[1:])
        if biases.max() > _NOTABLE_BIAS:
            yield (
                f"Each arm has {count} coefficients for few events. Firth's penalty therefore "
                f"moves the effect by about {biases.max():.1f} standard errors. Move covariates "
                "from formula to shared."
            )


def _compared(view: TrialView, x: Floats, among: Bools) -> tuple[Bools, Bools]:
    """The arms that can be compared for nearly everyone, and the patients for whom they can."""
    lacking = ~view.fit.comparable(x) & among[..., None]
    usable = lacking.sum(axis=1) <= _MOST_LEFT_OUT * among.sum(axis=1)[:, None]
    return usable, among & ~(lacking & usable[:, None]).any(axis=2)
