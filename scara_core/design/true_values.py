"""A scenario's coefficients and parameters as arrays, and what the design's fit makes of them."""

from collections.abc import Callable

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.component import label
from scara_core.base.errors import InputError, located, shown
from scara_core.design.intercepts import Statements, fields_for
from scara_core.design.names import normalised
from scara_core.design.scenario import Scenario
from scara_core.fitting.parameters import starting_values
from scara_core.interfaces.family import COMMON_MEANS, as_glm, family_of, is_glm
from scara_core.interfaces.layout import Layout, position
from scara_core.interfaces.model import Model


def true_coefficients(
    scenario: Scenario, layout: Layout, model: Model, terms: list[str], stated: Statements
) -> Floats:
    """`(arms, terms)`, for the terms of the true model. An intercept yet to be solved is 0."""
    values = np.full((len(layout.arms), len(terms)), np.nan)
    typed = {normalised(term): term for term in terms} | {term: term for term in terms}
    with located("shared"):
        for term, value in (scenario.shared or {}).items():
            values[:, position(typed.get(term, term), terms, "term")] = value
    for arm, by_term in scenario.coefficients.items():
        with located(f"coefficients.{arm}"):
            for term, value in by_term.items():
                cell = layout.arm_index(arm), position(typed.get(term, term), terms, "term")
                if term in (scenario.shared or ()):
                    raise InputError(f"{shown(term)} is under shared too. Give it in one place.")
                values[cell] = value
    for row in stated:
        values[row, terms.index("Intercept")] = 0
    if family_of(model).has_baseline:
        first = 0, terms.index("Intercept")
        values[first] = np.nan_to_num(values[first])
    for row, column in np.argwhere(np.isnan(values)):
        if terms[column] in layout.shared and np.isnan(values[:, column]).all():
            raise InputError(
                f"shared gives no value for the term {shown(terms[column])}. "
                "Add one under [scenario.shared]; 0 means no effect."
            )
        mend = "Add one; 0 means no effect."
        if terms[column] == "Intercept":
            fields = [name for name in fields_for(model) if row or not name.endswith("ratio")]
            mend = f"Add one, or give that arm's {' or '.join(fields)}."
        raise InputError(
            f"coefficients gives arm {shown(layout.arms[row])} no value for the term "
            f"{shown(terms[column])}. {mend}"
        )
    return values


def true_dispersion(
    scenario: Scenario, layout: Layout, model: Model
) -> tuple[Floats, tuple[str, ...]]:
    """φ by arm, and a note if it was not given."""
    given = scenario.dispersion
    if given is not None and not model.estimates_dispersion:
        mend = "Leave it out, or name a [scenario.response] that has one, such as quasi_poisson."
        if names := list(family_of(model).estimated_parameters):
            mend = f"Give parameters = {{ {names[0]} = ... }} in its place."
        raise InputError(f"dispersion is given, but {label(model)} has none. {mend}")
    if given is None and model.estimates_dispersion:
        note = "The scenario gives no dispersion, so responses are drawn with dispersion = 1."
        return layout.per_arm(1, "dispersion"), (note,)
    return layout.per_arm(given or 1, "dispersion"), ()


def true_parameters(scenario: Scenario, model: Model) -> tuple[Floats, tuple[str, ...]]:
    """The true model's parameters in a row, `(r,)`, and a note on each that was not given."""
    declared, given = family_of(model).estimated_parameters, scenario.parameters or {}
    values, notes = [], []
    with located("parameters"):
        for name in given:
            position(name, list(declared), f"parameter of {label(model)} called")
        for name, parameter in declared.items():
            value = given.get(name, parameter.start)
            if np.shape(value) != np.shape(parameter.start):
                size = np.size(parameter.start)
                wanted = f"a list of {size} numbers" if np.ndim(parameter.start) else "one number"
                raise InputError(f"{name} = {np.array(value).tolist()} must be {wanted}.")
            if parameter.positive and np.min(value) <= 0:
                raise InputError(f"{name} = {np.array(value).tolist()} must be above 0.")
            if name not in given and scenario.level_probabilities is None:
                notes.append(
                    f"The scenario's parameters give no {name}, so responses are drawn with "
                    f"{name} = {np.round(value, 3).tolist()}."
                )
            values += np.ravel(value).tolist()
        family_of(model).validate_parameters(np.array(values))
    return np.array(values, dtype=float), tuple(notes)


def fitted_coefficients(
    layout: Layout, model: Model, terms: list[str], coefficients: Floats, parameters: Floats
) -> Floats | None:
    """What the design's fit estimates, `(arms, terms)`; None if its model of the mean is wrong."""
    if not _has_true_form(layout.model, model, parameters):
        return None
    found = np.zeros((len(layout.arms), len(layout.terms)))
    for term, values in zip(terms, coefficients.T, strict=True):
        if term in layout.terms and not (term in layout.shared and np.ptp(values)):
            found[:, layout.term_index(term)] = values
        elif values.any():
            return None
    if layout.has_baseline:
        found[:, layout.term_index("Intercept")] -= found[0, layout.term_index("Intercept")]
    return found


def same_family(first: Model, second: Model) -> bool:
    """Whether the same coefficients give the same responses under both."""
    if is_glm(first) and is_glm(second):
        one, other = as_glm(first), as_glm(second)
        return (
            one.support == other.support
            and _agree(one.predictor, other.predictor)
            and _agree(one.variance, other.variance)
        )
    return type(first) is type(second) and family_of(first).scores == family_of(second).scores


def _has_true_form(fitted: Model, true: Model, parameters: Floats) -> bool:
    if "".join((fitted.declared_offset or "").split()) != "".join(
        (true.declared_offset or "").split()
    ):
        return False
    ours, theirs = family_of(fitted), family_of(true)
    if fitted.support not in ("ordinal", "time") and true.support not in ("ordinal", "time"):
        # Such a fit needs only the right mean.
        if ours.link and theirs.link:
            return _agree(ours.link.predictor, theirs.link.predictor)
        eta = np.concatenate([np.log(COMMON_MEANS), COMMON_MEANS])
        with np.errstate(all="ignore"):
            return type(fitted) is type(true) or np.allclose(ours.mean(eta), theirs.mean(eta))
    if is_glm(fitted) or is_glm(true):
        return False
    if type(fitted) is type(true):
        return True
    if not ours.predictor_name or ours.predictor_name != theirs.predictor_name:
        return False
    # A simpler model is right if what it lacks has the value that it assumes.
    lacks = set(theirs.estimated_parameters) - set(ours.estimated_parameters)
    usual = np.array_equal(parameters, starting_values(theirs.estimated_parameters))
    return ours.has_baseline or not lacks or usual


def _agree(first: Callable[[Floats], Floats], second: Callable[[Floats], Floats]) -> bool:
    return bool(np.allclose(first(COMMON_MEANS), second(COMMON_MEANS), rtol=1e-9, atol=1e-9))
