"""What is wrong with an arm's fit, in the names of the user's columns."""

from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
import scipy

from scara_core.analysis.separation import has_boundary, separated_patients
from scara_core.base.arrays import Bools, Floats
from scara_core.base.component import blame
from scara_core.base.errors import shown
from scara_core.design.centring import centring_advice
from scara_core.design.formula import parse_formula
from scara_core.fitting.fit import arm_estimates
from scara_core.fitting.problems import FitProblem
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.interfaces.ranking import folded, is_monotone
from scara_core.interfaces.views import TrialView
from scara_core.tables.table import listed

_OVERDISPERSION_LEVEL = 0.01
_OVERDISPERSION_RATIO = 1.2
_NEARLY_DEPENDENT = 1e-4


class Finding(NamedTuple):
    flag: str
    message: str


@attrs.frozen(kw_only=True, eq=False)
class ArmFit:
    """One arm's estimates, which are NaN if unusable, and the observed patients behind them."""

    name: str
    layout: Layout
    enrolled: int
    patients: Patients
    responses: Floats
    problem: FitProblem
    coefficients: Floats
    covariance: Floats
    dispersion: float

    @classmethod
    def of(cls, view: TrialView, arm: int) -> "ArmFit":
        """From the first trial of an exact view."""
        history, problem = view.history, FitProblem(view.fit.problems[0, arm])
        used = np.flatnonzero((history.arms[0] == arm) & ~np.isnan(history.responses[0]))
        coefficients, covariance = arm_estimates(view.fit)
        unless_unusable = np.nan if problem else 1.0
        return cls(
            name=view.layout.arms[arm],
            layout=view.layout,
            enrolled=int(view.assigned[0, arm]),
            patients=history.patients.take((0, used)),
            responses=history.responses[0, used],
            problem=problem,
            coefficients=coefficients[0, arm] * unless_unusable,
            covariance=covariance[0, arm] * unless_unusable,
            dispersion=float(view.fit.dispersion[0, arm]) * unless_unusable,
        )

    @property
    def n(self) -> int:
        return len(self.responses)

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


def diagnose(arm: ArmFit) -> list[Finding]:
    used = parse_formula(arm.layout.model.formula, arm.layout.columns).columns
    categories = [name for name in used if name in arm.layout.levels]
    found = [*_unseen_levels(arm, categories), *_problems(arm, categories)]
    found += [*_overdispersion(arm), *_folded_link(arm)]
    return [Finding(flag, f"Arm {shown(arm.name)} {text}") for flag, text in found]


def _unseen_levels(arm: ArmFit, categories: list[str]) -> Iterator[Finding]:
    for name in categories if arm.n else ():
        levels = arm.layout.levels[name]
        counts = np.bincount(arm.patients.codes(name), minlength=len(levels))
        if absent := [shown(levels[code]) for code in np.flatnonzero(counts == 0)]:
            yield Finding(
                "unseen_level",
                f"has no response from a patient whose {shown(name)} is {listed(absent)}. "
                "Check the spelling, merge a rare level into another, or wait for such patients.",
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
        perfect = separated_patients(arm.layout.model, arm.patients.x, arm.responses)
        if perfect.any():
            yield Finding("separated", _separation(arm, perfect, categories))
        # The fitter says "separated" whenever the information turns singular on its way.
        if arm.problem == FitProblem.NOT_CONVERGED or (arm.problem and not perfect.any()):
            yield _failure(arm)


def _failure(arm: ArmFit) -> Finding:
    """Why a fit was not reached, though the terms have full rank."""
    if scipy.linalg.svdvals(_unit_columns(arm.patients.x))[-1] < _NEARLY_DEPENDENT:
        return Finding("singular", f"has terms too nearly dependent to fit: {_dependencies(arm)}.")
    if has_boundary(arm.layout.model, arm.responses):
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


def _dependencies(arm: ArmFit) -> str:
    x, terms = arm.patients.x, arm.layout.terms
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
    why = "; ".join(reasons) or "its terms are nearly dependent"
    if advice := "; ".join(_centring(arm)):
        return f"{why}. Centre what is far from 0, with {advice}; or drop such a term"
    return f"{why}. Drop such a term"


def _centring(arm: ArmFit) -> Iterator[str]:
    """How to centre each covariate whose distance from 0 dwarfs its spread."""
    layout = arm.layout
    formula = parse_formula(layout.model.formula, layout.columns)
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
        return f"{text}. Firth's estimates are finite and are used, but they lean on the penalty."
    return f"{text}. Use estimator = 'firth' or fewer terms, or wait for more patients."


def _undetermined(arm: ArmFit, rows: Bools) -> str:
    """The terms whose coefficients these rows alone do not fix."""
    terms = arm.layout.terms
    if rows.any():
        free = scipy.linalg.null_space(_unit_columns(arm.patients.x[rows]), rcond=1e-7)
        terms = tuple(t for t, part in zip(terms, free, strict=True) if np.any(abs(part) > 1e-6))
    return listed([shown(term) for term in terms]) or "some terms"


def _folded_link(arm: ArmFit) -> Iterator[Finding]:
    model = arm.layout.model
    if arm.problem or is_monotone(model):
        return
    eta = arm.patients.x @ arm.coefficients
    with blame(model):
        beyond = np.count_nonzero(folded(model, eta) != eta)
    if beyond:
        yield Finding(
            "not_monotone",
            f"has {beyond:,} patients whose linear predictor is past the point where the link "
            "turns. Allocation follows the fitted means, but a coefficient's sign does not show "
            "which arm is better. Use a monotone link, such as Log.",
        )


def _overdispersion(arm: ArmFit) -> Iterator[Finding]:
    model = arm.layout.model
    if arm.problem or model.estimates_dispersion or model.support == "binary":
        return
    with blame(model):
        mean = model.mean(arm.patients.x @ arm.coefficients)
        pearson = np.sum((arm.responses - mean) ** 2 / np.maximum(model.variance(mean), 1e-100))
    df = arm.n - len(arm.layout.terms)
    ratio = pearson / df
    if ratio > _OVERDISPERSION_RATIO and scipy.special.chdtrc(df, pearson) < _OVERDISPERSION_LEVEL:
        advice = (
            "The sandwich covariance allows for that."
            if model.covariance == "sandwich"
            else f"Its standard errors are about {np.sqrt(ratio):.2f} times too small, so a trial "
            "would stop too soon. Use a quasi family (for counts, kind = 'quasi_poisson')."
        )
        yield Finding(
            "overdispersed",
            f"shows overdispersion: Pearson's statistic is {ratio:.2f} times its degrees of "
            f"freedom. {advice}",
        )
