"""Planning: a design's limits, with no trial simulated."""

from collections.abc import Iterator
from typing import Annotated, Any

from scara_core.base.arrays import Floats
from scara_core.base.component import blame, label
from scara_core.base.errors import PluginError, shown
from scara_core.base.fields import Range, coerce
from scara_core.design.cautions import margins_in_words
from scara_core.design.closing import may_close_arms
from scara_core.design.design import Design, formula_of
from scara_core.design.few_events import few_events_notes
from scara_core.design.implied import implied
from scara_core.design.scenario import Scenario
from scara_core.design.size_limits import MAX_PATIENTS
from scara_core.design.truth import Truth, bind
from scara_core.interfaces.allocation import Limit
from scara_core.theory.effects import effect_name
from scara_core.theory.event_sizes import EventTrial
from scara_core.theory.forecast import Forecast, name_of
from scara_core.theory.ideal import NoHistoryError, NoLimitError, depends_on_history
from scara_core.theory.integration import Population, relative_error, standard_error
from scara_core.theory.large_trial import LargeTrial, needs_large_trial
from scara_core.theory.limiting import Limits
from scara_core.theory.limits import Integrals
from scara_core.theory.own_fitter import require_ordinary_fit
from scara_core.theory.result import Plan
from scara_core.theory.sizes import IdealTrial

__all__ = ["Plan", "plan"]

_Budget = Annotated[int, Range(at_least=1, at_most=MAX_PATIENTS)]
_NOTABLE_ERROR = 0.005
_MAX_COEFFICIENTS = 500


def plan(design: Design, scenario: Scenario, *, budget: int | None = None) -> Plan:
    """The limits of a design under a scenario as the trial grows, without simulating trials.

    ν_k = E π_k, V_k = φ (E[π_k w_k ξξ′])⁻¹, n_opt = ⌈χ² λmax(H′VH)/δ²⌉, and
    Σ = diag(ν) − νν′ + 2 Σ_k (∂ν/∂θ_k) V_k (∂ν/∂θ_k)′. The means are found by quasi-Monte Carlo.

    Args:
        design: The trial's protocol.
        scenario: The truth.
        budget: A number of patients. `half_axis` is then the δ that they can reach.

    Returns:
        n_opt, each arm's share ν, each arm's V `(terms, terms)`, and Σ `(arms, arms)`. A design
            without limits is not an error: see `Plan.available`.

    Examples:
        >>> from scara_core import plan
        >>> limits = plan(design, scenario, budget=1000)
        >>> limits.V["new"].shape, limits.Sigma.shape
        ((3, 3), (2, 2))
    """
    truth = bind(coerce(design, Design, "design"), coerce(scenario, Scenario, "scenario"))
    return plan_for(truth, coerce(budget, _Budget | None, "budget"))


def plan_for(truth: Truth, budget: int | None = None, seed: int = 0) -> Plan:
    """`plan`, with a `seed` for the scrambling."""
    arms, terms = truth.layout.arms, truth.layout.terms
    try:
        coefficients, limit = _estimand(truth), _limit(truth)
        population = Population(truth, seed)
        if depends_on_history(limit.rule, truth.layout, population.sample, coefficients):
            raise NoLimitError(
                f"the allocation rule {name_of(limit.rule)} depends on more than θ and the new "
                'patient\'s covariates. It should list "history" in departures(), and give its '
                "limit() if it has one"
            )
        integrals = Integrals(truth, limit.rule, coefficients, population)
        limits, forecast = _limits_and_forecast(integrals, budget)
    except NoLimitError as why:
        return Plan(
            arms=arms, terms=terms, implied=implied(truth), warnings=(_missing("limit", why),)
        )

    notes = [*truth.notes, *few_events_notes(truth), *_cautions(truth, limit, limits)]
    found = {"share": limits.share, "correct_allocation": limits.correct_allocation}
    found["V"] = limits.by_arm(limits.covariance)
    if limits.is_joint:
        free = truth.layout.free_coefficients()
        pick, size = free.weights.reshape(len(free.labels), -1), coefficients.size
        found["V_joint"] = pick @ limits.covariance[:, :size, :size] @ pick.T
        forecast.values["joint_terms"] = tuple(free.labels)
    try:
        found["Sigma"] = _share_covariance(integrals, limit, limits)
    except NoLimitError as why:
        notes.append(_missing("Σ", why))
    for name in ("V", "Sigma"):
        if name in found and (error := relative_error(found[name])) > _NOTABLE_ERROR:
            notes.append(
                f"The numerical error of {name} is {error:.1%}. Heavy tails, a rare level, a rule "
                "that jumps or a very large model can cause this."
            )

    def shaped(name: str, value: Floats) -> Any:
        plain = value.tolist() if value.ndim < 2 else value
        return dict(zip(arms, plain, strict=True)) if name in ("share", "V") else plain

    values = {name: shaped(name, value[0]) for name, value in found.items()}
    errors = {name: shaped(name, standard_error(value)) for name, value in found.items()}
    return Plan(
        arms=arms,
        terms=terms,
        implied=implied(truth),
        margins=tuple(margins_in_words(truth.design, truth.layout)),
        error=errors | forecast.errors,
        points=limits.points,
        effect=effect_name(truth.layout),
        warnings=(*notes, *forecast.notes),
        **values | forecast.values,
    )


def _limits_and_forecast(integrals: Integrals, budget: int | None) -> tuple[Limits, Forecast]:
    truth, forecast = integrals.truth, Forecast()
    if truth.model.support == "time":
        events = EventTrial(LargeTrial(integrals), budget)
        limits = events.final.limits
    elif needs_large_trial(truth):
        limits = LargeTrial(integrals).limits()
    else:
        require_ordinary_fit(truth, integrals.population, integrals.coefficients)
        limits = integrals.limits()
    try:
        if truth.model.support == "time":
            limits = forecast.add_events(events, budget)
        else:
            forecast.add_sizes(IdealTrial(truth, limits), budget)
    except NoLimitError as why:
        forecast.notes.append(_missing("sample size", why))
    except NoHistoryError:
        forecast.notes.append(_missing("sample size", "the stopping rule reads past patients"))
    return limits, forecast


def _estimand(truth: Truth) -> Floats:
    drift = truth.scenario.drift
    if drift and (drift.response or drift.population or any(drift.covariates.values())):
        raise NoLimitError(
            "the scenario drifts, and the limits are for patients and responses that do not change"
        )
    if truth.estimand is None:
        raise NoLimitError(
            "the fitted model's mean is not the scenario's true one, so the coefficients that it "
            "estimates depend on the allocation"
        )
    if truth.estimand.size > _MAX_COEFFICIENTS:
        raise NoLimitError(
            f"the arms have {truth.estimand.size:,} coefficients in all, and planning takes at "
            f"most {_MAX_COEFFICIENTS}"
        )
    return truth.estimand


def _limit(truth: Truth) -> Limit:
    rule = truth.design.allocation
    with blame(rule):
        limit, departures = rule.limit(), rule.departures()
    if limit is None:
        reasons = "; ".join(dict.fromkeys(why for k, why in departures.items() if k != "symmetric"))
        raise NoLimitError(
            f"the allocation rule {name_of(rule)} is not known to tend to a function of θ and the "
            f"new patient's covariates{f' ({reasons})' if reasons else ''}"
        )
    if not isinstance(limit, Limit):
        raise PluginError(f"allocation rule {label(rule)} gave {shown(limit)}, not a Limit.")
    columns = formula_of(truth.design).columns
    if limit.strata is not None and (extra := [c for c in columns if c not in limit.strata]):
        raise NoLimitError(
            f"the allocation rule {name_of(rule)} treats all patients of a stratum alike, but the "
            f"formula also uses {shown(extra[0])}"
        )
    return limit


def _share_covariance(integrals: Integrals, limit: Limit, limits: Limits) -> Floats:
    if not limit.same_variance:
        raise NoLimitError(
            f"under {name_of(integrals.truth.design.allocation)} the shares do not vary as they do "
            "under the rule that it tends to"
        )
    with blame(limit.rule):
        rough = limit.rule.departures().get("smooth")
    if rough:
        raise NoLimitError(f"it needs a rule that is smooth in θ ({rough})")
    return integrals.share_covariance(limits)


def _cautions(truth: Truth, limit: Limit, limits: Limits) -> Iterator[str]:
    with blame(limit.rule):
        departures = limit.rule.departures()
    reasons = [departures[name] for name in ("shares", "positive", "smooth") if name in departures]
    if reasons:
        yield (
            f"The rule is outside conditions C1 and C2 ({'; '.join(dict.fromkeys(reasons))}), so "
            "the theorems do not promise that trials reach these limits."
        )
    if limits.reported_covariance is not limits.covariance:
        yield (
            "The fitted variance function is not the true one. V is the estimates' true "
            "covariance, but n_opt and the half axis follow the one that the fit reports, so "
            'coverage will be off. Set covariance = "sandwich" under [response].'
        )
    if may_close_arms(truth.design):
        yield (
            "The stopping rule may close arms. The shares, V and the half axis are those of a "
            "trial in which all arms stay open."
        )
    if truth.layout.model.declared_prior:
        yield (
            "The limits leave out the prior, whose weight vanishes as the trial grows. With a "
            "strong prior, a trial reports narrower sets and needs fewer patients than this."
        )
    if truth.model.support == "time" and truth.design.allocation.uses_fit:
        yield (
            "The shares are those of a rule that knows the truth. Events come late, so a real "
            "trial assigns many patients on little information, and its shares can be far from "
            "these. The events and patients needed change with them. Simulate to see how far."
        )
    updates = truth.design.schedule.update_at
    if updates and truth.design.allocation.uses_fit:
        yield (
            f"The limits assume that the fit keeps being updated, but update_at ends at "
            f"{updates[-1]:,} responses. They are a guide only if few patients come after that."
        )


def _missing(what: str, why: object) -> str:
    return f"No {what} is available: {why}. Simulate the design instead."
