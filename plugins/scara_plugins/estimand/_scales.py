"""What the built-in estimands share: the scale of an effect, and the patients that it is for."""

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
        noun = {"binary": "risk", "count": "rate"}.get(model.support, "mean")
        words = {"difference": f"{noun} difference", "ratio": f"{noun} ratio"}
        words |= {"odds_ratio": "odds ratio", "link": _link_effect(model)[0]}
        parts = [
            f"{name} {' or '.join(map(str, _as_list(wanted)))}"
            if name in layout.levels
            else f"{name} {' to '.join(f'{v:g}' for v in _as_list(wanted))}"
            for name, wanted in (self.subgroup or {}).items()
        ]
        return words[scale] + (f" in patients with {' and '.join(parts)}" if parts else "")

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


def _link_effect(model: Model) -> tuple[str, bool]:
    """The name of a difference between linear predictors, and whether its exp is a ratio."""
    name = model.predictor_name if isinstance(model, LikelihoodModel) else ""
    if isinstance(model, ResponseModel):
        means = np.array([0.2, 0.7])
        for scale, meaning in (("ratio", "log mean"), ("odds_ratio", "log odds")):
            if np.allclose(model.predictor(means), TRANSFORMS[scale].forward(means)):
                name = meaning
    if name == "log odds":
        return f"{'common' if model.support == 'ordinal' else 'conditional'} odds ratio", True
    if name == "log mean":
        return {"count": "rate ratio", "binary": "risk ratio"}.get(
            model.support, "mean ratio"
        ), True
    if name.startswith("log "):
        return f"{name.removeprefix('log ')} ratio", True
    return "difference on the link's scale", False
