"""A scenario checked against a design."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import attrs
from numpy.typing import NDArray

from scara_core.base.arrays import Floats
from scara_core.base.component import blame
from scara_core.base.errors import InputError, located, shown, suggestion
from scara_core.design.cautions import design_warnings, require_sensible
from scara_core.design.covariate import Covariate
from scara_core.design.design import (
    Design,
    formula_of,
    model_formula,
    with_known_names,
)
from scara_core.design.encoder import Encoder
from scara_core.design.formula_checks import formula_warnings
from scara_core.design.intercepts import solved, statements
from scara_core.design.overall import Overall
from scara_core.design.population import covariate_sample, true_terms
from scara_core.design.population import draw_checked as draw_checked
from scara_core.design.scenario import Scenario
from scara_core.design.true_values import (
    fitted_coefficients,
    same_family,
    true_coefficients,
    true_dispersion,
    true_parameters,
)
from scara_core.interfaces.covariates import CovariateGenerator
from scara_core.interfaces.family import family_of
from scara_core.interfaces.layout import Layout, position
from scara_core.interfaces.model import Model, Support

_WIDER: tuple[tuple[Support, ...], ...] = (
    ("binary", "count", "nonnegative", "real"),
    ("positive", "nonnegative", "real"),
    ("ordinal", "real"),
    ("time",),
)
_ARM_WORDS = ("arm", "treatment", "treat", "trt", "group")


@attrs.frozen(kw_only=True, eq=False)
class Truth:
    """A design and a scenario that fit each other, with the scenario's values as arrays."""

    design: Design
    """With the levels of the scenario's categories declared."""
    scenario: Scenario
    layout: Layout
    model: Model
    """The model that generates responses."""
    encoder: Encoder
    """Gives the terms of `model`."""
    coefficients: Floats
    """Of `model`: `(arms, its terms)`."""
    parameters: Floats
    """Those that `model` declares, in a row."""
    estimand: Floats | None
    """What the design's fit estimates, `(arms, terms)`; None if its mean model is wrong."""
    dispersion: Floats
    dropout: Floats
    loss: Floats
    """The hazard of being lost to follow-up: `(arms,)`."""
    notes: tuple[str, ...]


def bind(design: Design, scenario: Scenario, *, stored: bool = False) -> Truth:
    """Check that the scenario gives all that the design needs, and nothing that it cannot use.

    A design that was `stored` with a run is taken even if it would be refused today.
    """
    levels = _categories(scenario.covariates)
    drawn = [name for generator in scenario.covariates for name in generator.names]
    design = with_known_names(design, [n for n in drawn if n not in levels]).with_levels(levels)
    layout = design.layout()
    if not stored:
        require_sensible(design)
    model = family_of(scenario.response or design.response).generating_model()
    with located("[scenario]"):
        formula = model_formula(model, design.covariates)
        found = {name: Covariate(levels=levels[name]) for name in formula.columns if name in levels}
        encoder = Encoder.of(formula, found | dict(design.covariates))
        _check_drawn(design, scenario, formula.columns)
        _check_columns(scenario, levels, encoder)
        _check_model(model, design.response)
        terms = [term.name for term in encoder.terms]
        stated = statements(scenario, layout, model, terms)
        coefficients = true_coefficients(scenario, layout, model, terms, stated)
        dispersion, notes = true_dispersion(scenario, layout, model)
        parameters, defaults = true_parameters(scenario, model)
        if stated or scenario.level_probabilities:
            coefficients, parameters = solved(
                scenario, layout, encoder, Overall(model, parameters), coefficients, stated
            )
        notes += defaults + _check_timing(scenario, model)
        loss = layout.per_arm((scenario.timing and scenario.timing.loss_rate) or 0, "loss_rate")
        dropout = layout.per_arm(scenario.dropout, "dropout")
    slips = design_warnings(design, levels_known=True)
    slips += formula_warnings(formula, encoder.covariates, levels_known=True)
    notes = (*dict.fromkeys(slips), *notes)
    estimand = fitted_coefficients(layout, model, terms, coefficients, parameters)
    if estimand is None and layout.estimand is not None:
        notes += (
            "The fitted model's mean is not the true one, so its coefficients have no true value, "
            "and their bias is left out. Any coverage and bias are of the estimand.",
        )
    elif estimand is None:
        notes += (
            "Coverage and bias are left out: the fitted model's mean is not the true one, so the "
            "coefficients that it estimates depend on the allocation and have no true value.",
        )
    elif scenario.drift and scenario.drift.response:
        notes += (
            "The response drifts, so coverage and bias are of the values at time 0. Differences "
            "between arms on the link's scale keep those values; each arm's own level does not.",
        )
    return Truth(
        design=design,
        scenario=scenario,
        layout=layout,
        model=model,
        encoder=encoder,
        coefficients=coefficients,
        parameters=parameters,
        estimand=estimand,
        dispersion=dispersion,
        dropout=dropout,
        loss=loss,
        notes=notes,
    )


def population_sample(truth: Truth) -> Mapping[str, NDArray[Any]]:
    """The raw covariates of `SAMPLE_SIZE` evenly spread patients at time 0, always the same.

    `truth.layout.patients(columns, (SAMPLE_SIZE,))` gives the design's terms, and
    `true_predictors(truth, columns)` the true η. The arrays are cached and read-only.
    """
    return covariate_sample(truth.scenario.covariates)


def true_predictors(truth: Truth, columns: Mapping[str, NDArray[Any]]) -> Floats:
    """The true η of these patients under each arm, with any offset: `(patients, arms)`."""
    x, offset = true_terms(truth.encoder, columns)
    return x @ truth.coefficients.T + offset[:, None]


def require_same_truth(truths: Mapping[str, Truth]) -> None:
    """Refuse designs, by name, under which one scenario's coefficients give different responses."""
    (first, reference), *others = truths.items()
    model = reference.model
    for name, truth in others:
        lead = f"its coefficients mean one truth for {shown(first)} and another for {shown(name)}"
        if not same_family(truth.model, model):
            raise InputError(
                f"{lead}, since their response models differ ({model.kind}, {truth.model.kind}). "
                "Name the true model, for all designs, under [scenario.response]."
            )
        for column in model_formula(model).columns:
            ours, theirs = (
                t.encoder.covariates.get(column, Covariate()) for t in (reference, truth)
            )
            for field in ("center", "scale"):
                if getattr(ours, field) != getattr(theirs, field):
                    raise InputError(
                        f"{lead}, since covariates.{column}.{field} is {getattr(ours, field):g} "
                        f"and {getattr(theirs, field):g}. Give both the same, or simulate each "
                        "with coefficients of its own."
                    )


def _categories(generators: Sequence[CovariateGenerator]) -> dict[str, tuple[str, ...]]:
    levels: dict[str, tuple[str, ...]] = {}
    for generator in generators:
        with blame(generator):
            levels |= {name: tuple(labels) for name, labels in generator.categories.items()}
    return levels


def _check_drawn(design: Design, scenario: Scenario, true_columns: Sequence[str]) -> None:
    drawn = [name for generator in scenario.covariates for name in generator.names]
    in_formula = [*formula_of(design).columns, *true_columns]
    for name in (*in_formula, *design.covariates):
        if name in drawn:
            continue
        by_lower_case = {other.lower(): other for other in drawn}
        lead = "Add"
        if name in in_formula and (name == design.data.arm or name.lower() in _ARM_WORDS):
            lead = (
                "If it is the arm, take it out of the formula: each arm has its own coefficient "
                "for every term. If not, add"
            )
        elif near := get_close_matches(name.lower(), by_lower_case, n=1):
            lead = f"If it is {shown(by_lower_case[near[0]])}, spell both alike. If not, add"
        raise InputError(
            f"nothing draws the covariate {shown(name)}. "
            f"{lead} a [[scenario.covariates]] with name = {shown(name)}."
        )


def _check_columns(
    scenario: Scenario, levels: Mapping[str, tuple[str, ...]], encoder: Encoder
) -> None:
    drawn = [name for generator in scenario.covariates for name in generator.names]
    for name, declared in encoder.levels.items():
        for level in sorted(set(levels.get(name, ())) - set(declared)):
            raise InputError(
                f"{shown(level)} is not a level of {shown(name)}. {suggestion(level, declared)}"
            )
    numeric = [name for name in drawn if name not in levels and name not in encoder.levels]
    if scenario.drift:
        with located("drift"):
            for name in scenario.drift.covariates:
                if name in drawn and name not in numeric:
                    raise InputError(
                        f"{shown(name)} is a category, so nothing can be added to it. "
                        "Give its later distribution under population."
                    )
                position(name, numeric, "numeric covariate")
            _check_population(scenario.drift.population, drawn, levels)


def _check_population(
    later: Sequence[CovariateGenerator], drawn: list[str], levels: Mapping[str, tuple[str, ...]]
) -> None:
    later_levels = _categories(later)
    for name in (name for generator in later for name in generator.names):
        position(name, drawn, "covariate")
        if (name in levels) != (name in later_levels):
            raise InputError(
                f"population must draw {shown(name)} as "
                f"{'a category' if name in levels else 'a number'}, as the scenario does at first."
            )
        for level in later_levels.get(name, ()):
            position(level, levels[name], f"level of {shown(name)} called")


def _check_model(true: Model, fitted: Model) -> None:
    if true.better != fitted.better:
        raise InputError(
            f"response.better = {true.better!r} must be the design's, {fitted.better!r}."
        )
    if not any(
        fitted.support in chain[chain.index(true.support) :]
        for chain in _WIDER
        if true.support in chain
    ):
        raise InputError(
            f"response draws {true.support} values, but the design's model takes {fitted.support} "
            "ones. Choose a kind whose responses the design can fit."
        )
    drawn, known = family_of(true).scores, family_of(fitted).scores
    if known and list(drawn.values()) != list(known.values()):
        raise InputError(
            f"response has the levels {shown(list(drawn))}, and the design has "
            f"{shown(list(known))}. Give both the same."
        )


def _check_timing(scenario: Scenario, model: Model) -> tuple[str, ...]:
    timing = scenario.timing
    if model.support != "time":
        for name in ("loss_rate", "follow_up", "study_end"):
            if getattr(timing, name, None) is not None:
                raise InputError(
                    f"timing.{name} is for a time to event, and the response is {model.support}. "
                    "Leave it out; delay and dropout say when, and whether, a response comes."
                )
    elif timing is None:
        return (
            "The scenario has no [scenario.timing], so one patient arrives in each unit of time, "
            "and nobody is lost to follow-up.",
        )
    elif timing.delay:
        raise InputError(
            f"timing.delay = {timing.delay:g} is not for a time to event, which is known when it "
            "happens. Leave it out; follow_up and study_end limit how long patients are followed."
        )
    return ()
