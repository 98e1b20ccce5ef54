"""A scenario checked against a design."""

from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Floats
from scara_core.base.component import blame, label
from scara_core.base.errors import InputError, PluginError, located, shown, suggestion
from scara_core.design.covariate import Covariate
from scara_core.design.design import Design, design_warnings, formula_of, with_known_names
from scara_core.design.encoder import Encoder
from scara_core.design.formula import parse_formula
from scara_core.design.formula_checks import formula_warnings
from scara_core.design.names import normalised
from scara_core.design.scenario import Scenario
from scara_core.interfaces.covariates import CovariateGenerator
from scara_core.interfaces.layout import Layout, position
from scara_core.interfaces.response import ResponseModel, Support

_WIDER: tuple[tuple[Support, ...], ...] = (
    ("binary", "count", "nonnegative", "real"),
    ("positive", "nonnegative", "real"),
)
_ARM_WORDS = ("arm", "treatment", "treat", "trt", "group")
_MEANS = np.linspace(0.1, 0.9, 9)
"""Means that every model allows, at which two models are compared."""


@attrs.frozen(kw_only=True, eq=False)
class Truth:
    """A design and a scenario that fit each other, with the scenario's values as arrays."""

    design: Design
    """With the levels of the scenario's categories declared."""
    scenario: Scenario
    layout: Layout
    model: ResponseModel
    """The model that generates responses."""
    encoder: Encoder
    """Gives the terms of `model`."""
    coefficients: Floats
    """Of `model`: `(arms, its terms)`."""
    estimand: Floats | None
    """What the design's fit estimates, `(arms, terms)`; None if its mean model is wrong."""
    dispersion: Floats
    dropout: Floats
    notes: tuple[str, ...]


def bind(design: Design, scenario: Scenario) -> Truth:
    """Check that the scenario gives all that the design needs, and nothing that it cannot use."""
    levels = _categories(scenario.covariates)
    drawn = [name for generator in scenario.covariates for name in generator.names]
    design = with_known_names(design, [n for n in drawn if n not in levels]).with_levels(levels)
    layout = design.layout()
    model = scenario.response or design.response
    with located("[scenario]"):
        formula = parse_formula(model.formula, design.covariates)
        found = {name: Covariate(levels=levels[name]) for name in formula.columns if name in levels}
        encoder = Encoder.of(formula, found | dict(design.covariates))
        _check_drawn(design, scenario, formula.columns)
        _check_columns(scenario, levels, encoder)
        _check_model(model, design.response)
        terms = [term.name for term in encoder.terms]
        coefficients = _coefficients(scenario, layout, terms)
        dispersion, notes = _dispersion(scenario, layout, model)
        dropout = layout.per_arm(scenario.dropout, "dropout")
    slips = design_warnings(design, levels_known=True)
    slips += formula_warnings(formula, encoder.covariates, levels_known=True)
    notes = (*dict.fromkeys(slips), *notes)
    estimand = _estimand(layout, model, terms, coefficients)
    if estimand is None:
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
        estimand=estimand,
        dispersion=dispersion,
        dropout=dropout,
        notes=notes,
    )


def require_same_truth(truths: Mapping[str, Truth]) -> None:
    """Refuse designs, by name, under which one scenario's coefficients give different responses."""
    (first, reference), *others = truths.items()
    model = reference.model
    for name, truth in others:
        lead = f"its coefficients mean one truth for {shown(first)} and another for {shown(name)}"
        if truth.model.support != model.support or not (
            _agree(truth.model.predictor, model.predictor)
            and _agree(truth.model.variance, model.variance)
        ):
            raise InputError(
                f"{lead}, since their response models differ ({model.kind}, {truth.model.kind}). "
                "Name the true model, for all designs, under [scenario.response]."
            )
        for column in parse_formula(model.formula).columns:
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


def draw_checked(
    generator: CovariateGenerator, rng: np.random.Generator, size: int
) -> Mapping[str, NDArray[Any]]:
    """A generator's columns, checked for their names and shapes."""
    with blame(generator):
        columns = generator.draw(rng, size)
        names = generator.names
    if not (
        isinstance(columns, Mapping)
        and len(columns) == len(names)
        and all(getattr(columns.get(name), "shape", None) == (size,) for name in names)
    ):
        raise PluginError(
            f"covariate generator {label(generator)} must return an array of shape ({size},) "
            f"for each of {shown(list(names))}, and no other."
        )
    return columns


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


def _check_model(true: ResponseModel, fitted: ResponseModel) -> None:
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


def _coefficients(scenario: Scenario, layout: Layout, terms: list[str]) -> Floats:
    values = np.full((len(layout.arms), len(terms)), np.nan)
    typed = {normalised(term): term for term in terms} | {term: term for term in terms}
    for arm, by_term in scenario.coefficients.items():
        with located(f"coefficients.{arm}"):
            for term, value in by_term.items():
                values[layout.arm_index(arm), position(typed.get(term, term), terms, "term")] = (
                    value
                )
    for row, column in np.argwhere(np.isnan(values)):
        raise InputError(
            f"coefficients gives arm {shown(layout.arms[row])} no value for the term "
            f"{shown(terms[column])}. Add one; 0 means no effect."
        )
    return values


def _dispersion(
    scenario: Scenario, layout: Layout, model: ResponseModel
) -> tuple[Floats, tuple[str, ...]]:
    given = scenario.dispersion
    if given is not None and not model.estimates_dispersion:
        raise InputError(
            f"dispersion is given, but {label(model)} has none. Leave it out, or name a "
            "[scenario.response] that has one, such as quasi_poisson."
        )
    if given is None and model.estimates_dispersion:
        note = "The scenario gives no dispersion, so responses are drawn with dispersion = 1."
        return layout.per_arm(1, "dispersion"), (note,)
    return layout.per_arm(given or 1, "dispersion"), ()


def _estimand(
    layout: Layout, model: ResponseModel, terms: list[str], coefficients: Floats
) -> Floats | None:
    if not _agree(model.predictor, layout.model.predictor):
        return None
    estimand = np.zeros((len(layout.arms), len(layout.terms)))
    for term, values in zip(terms, coefficients.T, strict=True):
        if term in layout.terms:
            estimand[:, layout.term_index(term)] = values
        elif values.any():
            return None
    return estimand


def _agree(first: Callable[[Floats], Floats], second: Callable[[Floats], Floats]) -> bool:
    return bool(np.allclose(first(_MEANS), second(_MEANS), rtol=1e-9, atol=1e-9))
