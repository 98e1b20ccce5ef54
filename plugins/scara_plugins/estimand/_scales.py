"""What the built-in estimands share: the scale of an effect, and the patients that it is for."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import attrs
import numpy as np
import scipy

from scara_core import (
    Bools,
    Effects,
    Estimand,
    Floats,
    InputError,
    Layout,
    Model,
    Patients,
    Population,
    TrialView,
)
from scara_plugins._link_scale import link_effect
from scara_plugins._wording import listed
from scara_plugins.estimand import _subgroup

_Function = Callable[[Floats], Floats]


class Transform(NamedTuple):
    forward: _Function
    inverse: _Function
    slope: _Function


TRANSFORMS = {
    "difference": Transform(lambda m: m, lambda v: v, np.ones_like),
    "ratio": Transform(np.log, np.exp, lambda m: 1 / m),
    "odds_ratio": Transform(
        lambda m: scipy.special.logit(m),
        lambda v: scipy.special.expit(v),
        lambda m: 1 / (m * (1 - m)),
    ),
}


@attrs.frozen(kw_only=True)
class AverageEffect(Estimand):
    """Compares the arms' average responses over the trial's patients, or over a subgroup."""

    scale: Literal["difference", "ratio", "odds_ratio", "link"] | None = None
    """How the arms are compared. Default: the difference, but "link" for an ordinal response or a
    time to event.
    """
    subgroup: Mapping[str, _subgroup.Condition] | None = None
    """By covariate: a level or a list of them; for a number, [low, high] or a table with at_least,
    above, at_most or below. Default: all patients.
    """

    def validate_model(self, model: Model) -> None:
        scale = self._scale(model)
        if scale == "odds_ratio" and model.support != "binary":
            raise InputError(
                f"scale = 'odds_ratio' is for a binary response, and this one is {model.support}. "
                "For an ordinal response's common odds ratio, use 'link'."
            )
        if scale == "ratio" and model.support in ("real", "ordinal"):
            raise InputError(
                f"scale = 'ratio' needs a mean that is above 0, and the response is "
                f"{model.support}. Use 'difference'."
            )

    def validate_layout(self, layout: Layout) -> None:
        _subgroup.validate(self.subgroup or {}, layout)

    def name(self, layout: Layout) -> str:
        model, scale = layout.model, self._scale(layout.model)
        layout = layout.for_model
        text = _effect_on_link(layout) if scale == "link" else _effect_on_means(model, scale)
        return text + _subgroup.in_words(self.subgroup or {}, layout)

    def is_proportion(self, layout: Layout) -> bool:
        return layout.model.support == "binary" and self._scale(layout.model) == "difference"

    def notes(self, view: TrialView) -> Iterator[str]:
        if self.subgroup:
            among = self._members(view.layout, view.history.patients)
            yield f"The subgroup has {among.sum():,} of the {view.enrolled:,} patients."

    def is_ratio(self, layout: Layout) -> bool:
        scale = self._scale(layout.model)
        return link_effect(layout.model).is_log if scale == "link" else scale != "difference"

    def direction(self, layout: Layout) -> float:
        on_link = self._scale(layout.model) == "link"
        return layout.direction if on_link else super().direction(layout)

    def true_values(self, population: Population) -> Floats | None:
        scale = self._scale(population.layout.model)
        among = self._members(population.layout, population.patients)
        values = population.predictors if scale == "link" else population.means
        if values is None or not among.any():
            return None
        average: Floats = values[among].mean(axis=0)
        return average if scale == "link" else TRANSFORMS[scale].forward(average)

    def _effect_formula(self, layout: Layout) -> str:
        """The TeX of arm k's effect against arm j, from their averages μ."""
        scale = self._scale(layout.model)
        if scale == "ratio":
            return r"\mu_k / \mu_j"
        if scale == "odds_ratio":
            return r"\frac{\mu_k / (1 - \mu_k)}{\mu_j / (1 - \mu_j)}"
        return r"\exp(\mu_k - \mu_j)" if self.is_ratio(layout) else r"\mu_k - \mu_j"

    def _scale(self, model: Model) -> str:
        return self.scale or ("link" if model.support in ("ordinal", "time") else "difference")

    def _on_scale(
        self, layout: Layout, average: Floats, covariance: Floats, usable: Bools
    ) -> Effects:
        """The arms' averages on the effect's scale, by the delta method."""
        if (scale := self._scale(layout.model)) != "link":
            slope = TRANSFORMS[scale].slope(average)
            covariance = covariance * (slope[:, None] * slope[..., None])
            average = TRANSFORMS[scale].forward(average)
        return Effects(values=average, covariance=covariance, usable=usable)

    def _members(self, layout: Layout, patients: Patients) -> Bools:
        return _subgroup.members(self.subgroup or {}, layout, patients)


def own_terms(layout: Layout) -> list[str]:
    return [term for term in layout.terms if term not in layout.shared]


def columns_in(layout: Layout, terms: Sequence[str]) -> list[str]:
    """The covariates from which these terms are made."""
    return list(dict.fromkeys(name for term in terms for name in layout.columns_of(term)))


def _effect_on_means(model: Model, scale: str) -> str:
    offset = model.declared_offset or ""
    exposure = re.fullmatch(r"\s*log\((\w+)\)\s*", offset)
    if exposure and link_effect(model).name in ("rate ratio", "mean ratio"):
        return "rate ratio" if scale == "ratio" else f"rate difference per unit of {exposure[1]}"
    what = {"count": "mean count", "ordinal": "mean score", "time": "mean time"}
    text = f"{scale} {'in' if scale == 'difference' else 'of'} {what.get(model.support, 'mean')}s"
    if model.support == "binary":
        text = "odds ratio" if scale == "odds_ratio" else f"risk {scale}"
    return text + (f" where {offset} is 0" if offset else "")


def _effect_on_link(layout: Layout) -> str:
    effect = link_effect(layout.model)
    text = effect.name
    if not effect.is_collapsible and (columns := columns_in(layout, layout.terms)):
        # Its value depends on what the model adjusts for, even in a randomised trial.
        text = f"conditional {text} given {listed(columns)}"
    if len(own_terms(layout)) > 1:  # It then differs between patients.
        text = f"average {text}"
    return text
