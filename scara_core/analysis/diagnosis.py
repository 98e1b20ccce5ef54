"""What is wrong with the fit of an arm that has its own GLM, in the names of the user's columns."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from scara_core.analysis.estimates import ArmFit
from scara_core.analysis.separation import has_boundary, separated_patients
from scara_core.base.arrays import Bools, Floats
from scara_core.base.component import blame
from scara_core.base.errors import shown
from scara_core.design.centring import centring_advice
from scara_core.design.design import model_formula
from scara_core.design.expression import Expression
from scara_core.fitting.problems import FitProblem
from scara_core.interfaces.family import as_glm
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.ranking import folded, is_monotone
from scara_core.interfaces.response import ResponseModel
from scara_core.tables.table import listed

_OVERDISPERSION_LEVEL = 0.01
_OVERDISPERSION_RATIO = 1.2
_NEARLY_DEPENDENT = 1e-4


class Finding(NamedTuple):
    flag: str
    message: str
    arm: str | None = None
    """None if it concerns every arm."""


def diagnose(arm: ArmFit) -> list[Finding]:
    categories, model = per_arm_categories(arm.layout), as_glm(arm.layout.model)
    found = list(_unseen_levels(arm, categories))
    if arm.undetermined and not found and arm.n and dependencies(arm.patients.x, arm.layout.terms):
        found.append(Finding("singular", f"has a singular fit: {_dependencies(arm)}."))
    found += _problems(arm, categories)
    if not arm.problem:
        df = arm.n - len(arm.layout.terms)
        found += [*overdispersion(model, arm.predictors, arm.responses, df), *_folded_link(arm)]
    return [Finding(flag, f"Arm {shown(arm.name)} {text}", arm.name) for flag, text, _ in found]


def per_arm_categories(layout: Layout) -> list[str]:
    """The categories for which each arm has its own coefficients."""
    formula = model_formula(layout.model, layout.columns)
    own = formula.products[: len(formula.products) - formula.shared]
    used = {name for p in own for f in p if isinstance(f, Expression) for name in f.columns}
    return [name for name in formula.columns if name in used and name in layout.levels]


def _unseen_levels(arm: ArmFit, categories: list[str]) -> Iterator[Finding]:
    for name in categories if arm.n else ():
        levels = arm.layout.levels[name]
        counts = np.bincount(arm.patients.codes(name), minlength=len(levels))
        if absent := [shown(levels[code]) for code in np.flatnonzero(counts == 0)]:
            yield Finding(
                "unseen_level",
                f"has no response from a patient whose {shown(name)} is {listed(absent)}. "
                f"Check the spelling. For a rare level, move {shown(name)} from the formula to "
                "shared, merge the level into another, or wait for such patients.",
            )


def _problems(arm: ArmFit, categories: list[str]) -> Iterator[Finding]:
    flag = arm.problem.name.lower()
    if arm.problem == FitProblem.TOO_FEW:
        needed = len(arm.layout.terms) + 1
        yield Finding(
            flag, f"has too few responses to fit: {arm.n}, and it needs at least {needed}."
        )
    elif arm.problem == FitProblem.SINGULAR:
        yield Finding(flag, f"has a singular fit: {_dependencies(arm)}.")
    elif arm.problem == FitProblem.NO_VARIATION:
        same = np.ptp(arm.responses) == 0
        why = f"every response is {arm.responses[0]:g}" if same else "the terms fit them exactly"
        yield Finding(flag, f"has no variation in its responses to estimate precision from: {why}.")
    else:
        x = arm.patients.x
        if arm.undetermined:  # The search needs full rank.
            x = scipy.linalg.orth(x / np.maximum(np.linalg.norm(x, axis=0), 1e-300))
        perfect = separated_patients(as_glm(arm.layout.model), x, arm.responses)
        if perfect.any():
            yield Finding("separated", _separation(arm, perfect, categories))
        # The fitter says "separated" whenever the information turns singular on its way.
        if arm.problem == FitProblem.NOT_CONVERGED or (arm.problem and not perfect.any()):
            yield _failure(arm)


def _failure(arm: ArmFit) -> Finding:
    """Why a fit was not reached, though the terms have full rank."""
    if scipy.linalg.svdvals(_unit_columns(arm.patients.x))[-1] < _NEARLY_DEPENDENT:
        return Finding("singular", f"has terms too nearly dependent to fit: {_dependencies(arm)}.")
    if has_boundary(as_glm(arm.layout.model), arm.responses):
        binary = arm.layout.model.support == "binary"
        return Finding(
            "not_converged",
            "has a fit that did not converge. Its link does not keep the mean "
            f"{'between 0 and 1' if binary else 'above 0'}, so the best fit probably lies on that "
            "boundary, where standard errors do not hold. Use fewer terms, or a link without a "
            f"boundary, such as kind = {'logistic' if binary else 'poisson'!r}.",
        )
    return Finding("not_converged", "has a fit that did not converge. Look for extreme values.")


def _unit_columns(x: Floats) -> Floats:
    """A small matrix whose columns have length 1 or 0, and the angles of those of `x`."""
    root = np.asarray(np.linalg.qr(x, mode="r"))
    return np.asarray(root / np.maximum(np.linalg.norm(root, axis=0), 1e-300))


def dependencies(x: Floats, terms: Sequence[str]) -> str:
    """Which columns of `x` are constant or combinations of earlier ones; empty if none is."""
    unit = _unit_columns(x)
    kept: list[int] = []
    reasons = []
    for index, term in enumerate(terms):
        weights = np.linalg.lstsq(unit[:, kept], unit[:, index])[0]
        if np.linalg.norm(unit[:, kept] @ weights - unit[:, index]) > _NEARLY_DEPENDENT:
            kept.append(index)
        elif np.ptp(x[:, index]) == 0:
            reasons.append(f"{shown(term)} is the same for every patient")
        else:
            others = [shown(terms[k]) for k, w in zip(kept, weights, strict=True) if abs(w) > 1e-6]
            reasons.append(f"{shown(term)} is, or is nearly, a combination of {listed(others)}")
    return "; ".join(reasons)


def _dependencies(arm: ArmFit) -> str:
    why = dependencies(arm.patients.x, arm.layout.terms) or "its terms are nearly dependent"
    if advice := "; ".join(_centring(arm)):
        return f"{why}. Centre what is far from 0, with {advice}; or drop such a term"
    return f"{why}. Drop such a term or, if its other values are only rare, list it under shared"


def _centring(arm: ArmFit) -> Iterator[str]:
    """How to centre each covariate whose distance from 0 dwarfs its spread."""
    layout = arm.layout
    formula = model_formula(layout.model, layout.columns)
    for term, values in zip(layout.terms, arm.patients.x.T, strict=True):
        if term in formula.columns and np.ptp(values) and abs(values.mean()) > 5 * values.std():
            raw = arm.patients[term]
            if advice := centring_advice(formula, term, raw.mean(), raw.std()):
                yield advice


def _separation(arm: ArmFit, perfect: Bools, categories: list[str]) -> str:
    groups = [
        f"all with {name} = {shown(level)}"
        for name in categories
        for code, level in enumerate(arm.layout.levels[name])
        if (among := arm.patients.codes(name) == code).any()
        if perfect[among].all() and np.ptp(arm.responses[among]) == 0
    ]
    text = (
        f"is separated: the model predicts {perfect.sum():,} of its {arm.n:,} responses perfectly"
        + (f" ({listed(groups)})" if groups and np.ptp(arm.responses) else "")
        + f", so maximum likelihood has no finite estimate of {_undetermined(arm, ~perfect)}"
    )
    if arm.problem == FitProblem.NONE and arm.layout.model.uses_firth:
        return f"{text}. Firth's estimates are finite and are used, but they depend on the penalty."
    return (
        f"{text}. Use estimator = 'firth', fewer terms or shared ones, or wait for more patients."
    )


def _undetermined(arm: ArmFit, rows: Bools) -> str:
    """The terms whose coefficients these rows alone do not fix."""
    terms = arm.layout.terms
    if rows.any():
        free = scipy.linalg.null_space(_unit_columns(arm.patients.x[rows]), rcond=1e-7)
        terms = tuple(t for t, part in zip(terms, free, strict=True) if np.any(abs(part) > 1e-6))
    return listed([shown(term) for term in terms]) or "some terms"


def _folded_link(arm: ArmFit) -> Iterator[Finding]:
    model, eta = as_glm(arm.layout.model), arm.predictors
    if is_monotone(model):
        return
    with blame(model):
        beyond = np.count_nonzero(folded(model, eta) != eta)
    if beyond:
        yield Finding(
            "not_monotone",
            f"has {beyond:,} patients whose linear predictor is past the point where the link "
            "turns. Allocation follows the fitted means, but a coefficient's sign does not show "
            "which arm is better. Use a monotone link, such as Log.",
        )


def overdispersion(model: ResponseModel, eta: Floats, y: Floats, df: int) -> Iterator[Finding]:
    if df < 1 or model.estimates_dispersion or model.support == "binary":
        return
    with blame(model):
        mean = model.mean(eta)
        pearson = np.sum((y - mean) ** 2 / np.maximum(model.variance(mean), 1e-100))
    ratio = pearson / df
    if ratio > _OVERDISPERSION_RATIO and scipy.special.chdtrc(df, pearson) < _OVERDISPERSION_LEVEL:
        advice = (
            "The sandwich covariance allows for that."
            if model.covariance == "sandwich"
            else f"Its standard errors are about {np.sqrt(ratio):.2f} times too small, so a trial "
            "would stop too soon. Use a quasi family (for counts, kind = 'quasi_poisson'), "
            "or kind = 'negative_binomial'."
        )
        yield Finding(
            "overdispersed",
            f"shows overdispersion: Pearson's statistic is {ratio:.2f} times its degrees of "
            f"freedom. {advice}",
        )
