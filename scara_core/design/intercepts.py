"""Intercepts and cut points, solved from what a scenario states in clinical units."""

from collections.abc import Mapping

import numpy as np
import scipy

from scara_core.base.arrays import Floats
from scara_core.base.component import blame, label
from scara_core.base.errors import InputError, located, shown
from scara_core.design.encoder import Encoder
from scara_core.design.overall import Overall, ratio_name, root
from scara_core.design.population import covariate_sample, true_terms
from scara_core.design.scenario import Scenario
from scara_core.interfaces.family import family_of
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.model import Model

_VALUES = ("risk", "mean", "median")
_RATIOS = ("odds_ratio", "hazard_ratio", "rate_ratio")

Statements = Mapping[int, tuple[str, float]]
"""By an arm's position, the field that sets its intercept, and the value."""


def fields_for(model: Model) -> list[str]:
    """The fields that can set an intercept of this model, the most usual first."""
    values = {"binary": ["risk", "mean"], "time": ["median", "risk", "mean"]}
    return [*values.get(model.support, ["mean"]), *filter(None, [ratio_name(model)])]


def statements(scenario: Scenario, layout: Layout, model: Model, terms: list[str]) -> Statements:
    """What the scenario states of each arm, checked against the model."""
    found: dict[int, tuple[str, float]] = {}
    for field in (*_VALUES, *_RATIOS):
        for arm, value in (getattr(scenario, field) or {}).items():
            if field not in (usable := fields_for(model)):
                raise InputError(
                    f"{field} does not fit the response model {label(model)}. "
                    f"Use {' or '.join(usable)}."
                )
            if "Intercept" not in terms:
                raise InputError(
                    f"{field} sets an intercept, and the formula has none. Remove its 0 or -1."
                )
            with located(field):
                row = layout.arm_index(arm)
            if field in _RATIOS and row == 0:
                raise InputError(
                    f"{field} compares with the first arm, {shown(arm)}, so that arm has none. "
                    "Give it for the other arms only."
                )
            if other := found[row][0] if row in found else _also_set_by(scenario, arm, row):
                raise InputError(
                    f"{other} and {field} both set the overall level of arm {shown(arm)}. Keep one."
                )
            found[row] = field, value
    if scenario.risk_time is not None and model.support != "time":
        raise InputError(
            f"risk_time is for a time to event, and the response is {model.support}. Leave it out."
        )
    if scenario.risk and model.support == "time" and scenario.risk_time is None:
        raise InputError("risk needs the time by which the event happens. Add risk_time.")
    if scenario.level_probabilities is not None:
        _check_levels(scenario, model)
    return found


def solved(
    scenario: Scenario,
    layout: Layout,
    encoder: Encoder,
    overall: Overall,
    coefficients: Floats,
    stated: Statements,
) -> tuple[Floats, Floats]:
    """The coefficients, whose stated intercepts come as 0, and the parameters, both completed."""
    with located("covariates"):
        x, offset = true_terms(encoder, covariate_sample(scenario.covariates))
    coefficients = coefficients.copy()
    # Arm by arm, so that arms with the same coefficients get the same digits.
    rest = [x @ row + offset for row in coefficients]
    if scenario.level_probabilities is not None:
        overall = Overall(overall.model, _cutpoints(scenario, rest[0]))
    first = 0.0
    for row, (field, value) in sorted(stated.items()):
        if field in _RATIOS:
            intercept = float(f"{first + np.log(value) + (rest[0] - rest[row]).mean():.10g}")
        else:
            intercept = _intercept(overall, rest[row], field, value, scenario.risk_time)
        if np.isnan(intercept):
            raise InputError(
                f"{field}.{layout.arms[row]} = {value:g} cannot be reached: no intercept gives it "
                f"under {label(overall.model)}. Give a value that these responses can average to."
            )
        if value == 1 and field in _RATIOS:  # No effect must be exactly none.
            intercept = _exactly(coefficients, row, encoder, intercept)
        coefficients[row, _place(encoder)] = intercept
        first = intercept if row == 0 else first
    return coefficients, overall.parameters


def _place(encoder: Encoder) -> int:
    return [term.name for term in encoder.terms].index("Intercept")


def _exactly(coefficients: Floats, row: int, encoder: Encoder, intercept: float) -> float:
    """The first arm's intercept if the other coefficients are the same, otherwise `intercept`."""
    differences = np.delete(coefficients[row] - coefficients[0], _place(encoder))
    return intercept if differences.any() else float(coefficients[0, _place(encoder)])


def _intercept(
    overall: Overall, rest: Floats, field: str, value: float, risk_time: float | None
) -> float:
    model, start = overall.model, -float(rest.mean())
    time = {"median": value, "risk": risk_time}.get(field)
    if link := family_of(model).link:
        with blame(model), np.errstate(all="ignore"):
            start += np.nan_to_num(link.predictor(np.array([value]))[0], posinf=0, neginf=0)
    target = 0.5 if field == "median" else value

    def excess(intercept: float) -> float:
        eta = rest + intercept
        return (overall.mean(eta) if time is None else overall.risk(eta, time)) - target

    found = root(excess, float(f"{start:.10g}"))
    # A link such as 1/m changes sign at a pole too.
    return found if abs(excess(found)) <= 1e-6 * (abs(target) + np.abs(rest).max() + 1) else np.nan


def _cutpoints(scenario: Scenario, eta: Floats) -> Floats:
    chances = np.array(scenario.level_probabilities)

    def cutpoint(share: float) -> float:
        start = round(float(scipy.special.logit(share) + eta.mean()), 9)
        return root(lambda cut: float(scipy.special.expit(cut - eta).mean()) - share, start)

    return np.array([cutpoint(share) for share in chances.cumsum()[:-1] / chances.sum()])


def _also_set_by(scenario: Scenario, arm: str, row: int) -> str:
    if "Intercept" in scenario.coefficients.get(arm, ()):
        return f"coefficients.{arm}.Intercept"
    if "Intercept" in (scenario.shared or ()):
        return "shared.Intercept"
    return "level_probabilities" if row == 0 and scenario.level_probabilities else ""


def _check_levels(scenario: Scenario, model: Model) -> None:
    if ratio_name(model) != "odds_ratio" or list(family_of(model).parameters) != ["cutpoints"]:
        raise InputError(
            f"level_probabilities is for a proportional-odds model, not {label(model)}. "
            f"Use {' or '.join(fields_for(model))}."
        )
    if (count := len(scenario.level_probabilities or ())) != len(family_of(model).scores):
        raise InputError(
            f"level_probabilities has {count} values. "
            f"Give one for each of the levels {shown(list(family_of(model).scores))}."
        )
    if "cutpoints" in (scenario.parameters or ()):
        raise InputError(
            "level_probabilities and parameters.cutpoints both set the cut points. Keep one."
        )
