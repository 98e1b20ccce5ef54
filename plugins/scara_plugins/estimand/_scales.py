"""What the built-in estimands share: the scale of an effect, and the patients that it is for."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple

import attrs
import numpy as np
import scipy

from scara_core import (
    Bools,
    Estimand,
    Floats,
    InputError,
    Layout,
    LikelihoodModel,
    Model,
    Patients,
    Population,
    ResponseModel,
    TrialView,
)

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
    """Default: the difference, but the link's scale for an ordinal response or a time to event."""
    subgroup: Mapping[str, str | int | Sequence[str | int | float]] | None = None
    """By covariate: a level, a list of levels, or the lowest and highest value of a number."""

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
        for name, wanted in (self.subgroup or {}).items():
            if name not in layout.columns:
                raise InputError(
                    f"subgroup names {name!r}, which is not a covariate of the design. "
                    f"Use one of {list(layout.columns)}, or declare it under [covariates]."
                )
            values = _as_list(wanted)
            if name in layout.levels:
                known = list(layout.levels[name])
                if not values or not set(map(str, values)) <= set(known):
                    raise InputError(f"subgroup.{name} = {values} must list levels from {known}.")
            elif (
                any(isinstance(v, str) for v in values)
                or values != sorted(values)[:2]
                or not values
            ):
                raise InputError(
                    f"subgroup.{name} = {values} must be a number or [low, high]. If {name!r} is a "
                    f"category, declare it: [covariates.{name}] levels = [...]."
                )

    def name(self, layout: Layout) -> str:
        model, scale = layout.model, self._scale(layout.model)
        text = _link_effect(model)[0] if scale == "link" else _effect_on_means(model, scale)
        parts = [
            _condition(name, _as_list(wanted), is_category=name in layout.levels)
            for name, wanted in (self.subgroup or {}).items()
        ]
        return text + (f" in patients with {' and '.join(parts)}" if parts else "")

    def is_proportion(self, layout: Layout) -> bool:
        return layout.model.support == "binary" and self._scale(layout.model) == "difference"

    def explain_missing(self, view: TrialView) -> str:
        empty = not self._members(view.layout, view.history.patients).any()
        return "No patient is in the subgroup." if empty else ""

    def is_ratio(self, layout: Layout) -> bool:
        scale = self._scale(layout.model)
        return _link_effect(layout.model)[1] if scale == "link" else scale != "difference"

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

    def _scale(self, model: Model) -> str:
        return self.scale or ("link" if model.support in ("ordinal", "time") else "difference")

    def _members(self, layout: Layout, patients: Patients) -> Bools:
        among = np.ones(patients.x.shape[:-1], bool)
        for name, wanted in (self.subgroup or {}).items():
            values = _as_list(wanted)
            if name in layout.levels:
                codes = [layout.levels[name].index(str(level)) for level in values]
                among &= np.isin(patients.codes(name), codes)
            else:
                among &= (patients[name] >= values[0]) & (patients[name] <= values[-1])
        return among


def _as_list(wanted: str | int | Sequence[str | int | float]) -> list[str | int | float]:
    return [wanted] if isinstance(wanted, str | int) else list(wanted)


def _condition(name: str, values: list[str | int | float], *, is_category: bool) -> str:
    if is_category:
        return f"{name} = {' or '.join(map(str, values))}"
    low, high = float(values[0]), float(values[-1])
    if low == high:
        return f"{name} = {low:g}"
    if math.isinf(high) or math.isinf(low):
        return f"{name} at least {low:g}" if math.isinf(high) else f"{name} at most {high:g}"
    return f"{name} from {low:g} to {high:g}"


def _effect_on_means(model: Model, scale: str) -> str:
    offset = model.declared_offset or ""
    exposure = re.fullmatch(r"\s*log\((\w+)\)\s*", offset)
    if exposure and _link_effect(model)[0] in ("rate ratio", "mean ratio"):
        return "rate ratio" if scale == "ratio" else f"rate difference per unit of {exposure[1]}"
    what = {"count": "mean count", "ordinal": "mean score", "time": "mean time"}
    text = f"{scale} {'in' if scale == 'difference' else 'of'} {what.get(model.support, 'mean')}s"
    if model.support == "binary":
        text = "odds ratio" if scale == "odds_ratio" else f"risk {scale}"
    return text + (f" where {offset} is 0" if offset else "")


def _link_effect(model: Model) -> tuple[str, bool]:
    """The name of a difference between linear predictors, and whether its exp is a ratio."""
    name = model.predictor_name if isinstance(model, LikelihoodModel) else ""
    if isinstance(model, ResponseModel):
        means = np.array([0.2, 0.7])
        for scale, meaning in (("ratio", "log mean"), ("odds_ratio", "log odds")):
            if np.allclose(model.predictor(means), TRANSFORMS[scale].forward(means)):
                name = meaning
        if np.allclose(model.predictor(means), means):
            return "difference in means", False
    if name == "log odds":
        ordinal = model.support == "ordinal"
        return "common odds ratio for a higher level" if ordinal else "conditional odds ratio", True
    if name == "log mean":
        return {"count": "rate ratio", "binary": "risk ratio"}.get(
            model.support, "mean ratio"
        ), True
    if name.startswith("log "):
        return f"{name.removeprefix('log ')} ratio", True
    return "difference on the link's scale", False
