"""From the checks' results to which of the paper's guarantees apply."""

from collections.abc import Iterator, Sequence

from scara_core.design.design import Design, formula_of
from scara_core.design.scenario import Scenario
from scara_core.design.truth import bind
from scara_core.interfaces.allocation import AllocationRule, Limit
from scara_core.interfaces.family import is_glm
from scara_core.interfaces.model import Model
from scara_core.testing.results import CheckResult, Guarantee

_SHARES = "the arms' shares tend to ν, overall and given ξ (Theorem 1, iv and v)"
_VARIANCE = "the shares are asymptotically normal with variance Σ (Theorem 1, vi)"
_COVERAGE = "θ̂ is asymptotically normal, and coverage tends to 1 − α (Theorems 1 and 2, ii)"
_EFFICIENCY = "the trial ends, and τ/n_opt tends to 1 (Theorems 1 and 2, i and iii)"

READS_DISPERSION = "It also reads an estimated dispersion, whose error Σ leaves out."
_MET = (
    "No check found C1 or C2 broken. This is a limit as δ → 0, for bounded covariates and a true "
    "model."
)
_EVIDENCE = (
    'For the evidence that such a rule behaves like its limit, see "The theorems, by simulation" '
    "in the manual (docs/theorems.md). For this design, compare `scara simulate` with `scara plan`."
)
WRONG_ERRORS = "Its standard errors are not those of the information."
CLOSES_ARMS = "The stopping rule may close arms, and the theorems are for arms that stay open."
ON_AN_ESTIMAND = (
    "The stopping rule acts on an estimand, and the theorems are for a fixed contrast of the "
    "coefficients. The result may still hold: compare `scara simulate` with `scara plan`."
)
UNCHECKED = "First mend "
"""How the detail of a check begins if a failure kept it from being made."""

_CONDITIONS = {
    "shares": "C1",
    "positive": "C2",
    "continuous": "C2",
    "history": "the paper's class of functions of θ̂ and ξ",
}
_ALL = (_SHARES, _VARIANCE, _COVERAGE, _EFFICIENCY)
_RESTING_ON: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("pickles", "design_file", "same_seed", "draws", "draw_moments"), ()),
    **dict.fromkeys(("symmetric", "better_arm", "lowest_probability", "limit"), ()),
    **dict.fromkeys(("type_one_error", "closed_arms"), ()),
    "information": (_VARIANCE, _COVERAGE, _EFFICIENCY),
}
"""The guarantees that rest on each check, where that is not all that rest on its component."""


def resting_on(result: CheckResult) -> tuple[str, ...]:
    """The guarantees that need this check to pass."""
    if result.check in _RESTING_ON:
        return _RESTING_ON[result.check]
    if result.category in ("stopping", "estimand") or result.detail.startswith(WRONG_ERRORS):
        return (_COVERAGE, _EFFICIENCY)
    return _ALL


def undermines_all(result: CheckResult) -> bool:
    return result.status == "failed" and resting_on(result) == _ALL


def guarantees(
    results: Sequence[CheckResult],
    rule: AllocationRule,
    design: Design | None,
    *,
    sound_limit: bool,
    of_design: Sequence[str] = (),
    of_stopping: Sequence[str] | None = None,
) -> tuple[Guarantee, ...]:
    """`sound_limit` is whether the rule's stated limit holds here, and meets C1 and C2.

    The last two say how a design, and its stopping rule, leave the paper's setting.
    """
    left: dict[str, list[str]] = {}
    for result in results:
        if result.status == "exempt" and result.check in _CONDITIONS:
            left.setdefault(_CONDITIONS[result.check], []).append(result.detail)
    departures = [
        f"The rule is outside {condition}: {'; '.join(dict.fromkeys(whys))}."
        for condition, whys in left.items()
    ]
    limit = stated_limit(results, rule)
    remarks = [_tends_to(limit, design)] if limit else []
    of_variance = [r.detail for r in results if r.detail == READS_DISPERSION][:1]
    if limit and not limit.same_variance and not (design and beyond_strata(limit, design)):
        of_variance.append("Its shares do not vary as its limit's do.")
    needs = [] if of_stopping is not None else ["It needs one of the paper's stopping rules."]

    def guarantee(name: str, more: Sequence[str] | None) -> Guarantee:
        against = [*_failures_under(name, results), *of_design, *(more or ())]
        if not against and not departures:
            return Guarantee(name=name, applies=True, detail=" ".join([_MET, *needs]))
        if against or not sound_limit:
            detail = " ".join([*against, *departures, *remarks])
            return Guarantee(name=name, applies=False, detail=detail)
        detail = " ".join([*departures, *remarks, *needs, _EVIDENCE])
        return Guarantee(name=name, applies=False, detail=detail, verdict="holds_for_limit")

    return (
        guarantee(_SHARES, ()),
        guarantee(_VARIANCE, of_variance),
        guarantee(_COVERAGE, of_stopping),
        guarantee(_EFFICIENCY, of_stopping),
    )


def stated_limit(results: Sequence[CheckResult], rule: AllocationRule) -> Limit | None:
    """The limit of a rule that depends on history, unless a check casts doubt on it."""
    statuses = {r.check: r.status for r in results if r.category == "allocation"}
    stated = statuses.get("history") == "exempt" and statuses.get("limit") == "passed"
    return rule.limit() if stated and not any(map(undermines_all, results)) else None


def _failures_under(name: str, results: Sequence[CheckResult]) -> list[str]:
    under = [result for result in results if name in resting_on(result)]
    failed = [f"The {r.category} check {r.check} fails." for r in under if r.status == "failed"]
    unchecked = [
        f"The {r.category} check {r.check} could not be made. {r.detail}"
        for r in under
        if r.status == "skipped" and r.detail.startswith(UNCHECKED)
    ]
    return list(dict.fromkeys(failed)) or unchecked[:1]


def beyond_the_model(model: Model) -> list[str]:
    """Why the theorems do not cover this model, if they do not."""
    features = {
        "is given by its own likelihood": not is_glm(model),
        "has censored times": model.support == "time",
        "has shared terms": model.declared_shared is not None,
        "has an offset": model.declared_offset is not None,
        "has a prior": model.declared_prior is not None,
    }
    found = " and ".join(words for words, present in features.items() if present)
    sentence = (
        "The paper's theorems are for a GLM whose coefficients are fitted freely in each arm. This "
        f"model {found}, so they do not cover it. The result may still hold: use `scara simulate` "
        "to see."
    )
    return [sentence] if found else []


def outside_the_setting(design: Design, scenario: Scenario | None) -> Iterator[str]:
    """What the theorems assume of a trial besides its rules."""
    if design.schedule.update_at and design.allocation.uses_fit:
        yield "The allocation's fit is no longer updated after the last of update_at."
    if scenario is not None and bind(design, scenario).estimand is None:
        yield "The fitted model is not the scenario's true one."
    if scenario is not None and scenario.drift:
        yield "The scenario drifts over time."


def beyond_strata(limit: Limit, design: Design) -> list[str]:
    """The formula's covariates that keep a limit from holding in this design."""
    if limit.strata is None:
        return []
    return [name for name in formula_of(design).columns if name not in limit.strata]


def _tends_to(limit: Limit, design: Design | None) -> str:
    name = vars(type(limit.rule)).get("kind") or type(limit.rule).__name__
    if design is not None and (extra := beyond_strata(limit, design)):
        return (
            "It states no limit for this design: it treats all patients of a stratum alike, but "
            f"the formula also uses {extra[0]!r}."
        )
    if limit.strata is None or design is not None:
        return f"It states that it tends to the rule {name}. `scara plan` works from that limit."
    allowed = f"no covariates but {', '.join(limit.strata)}" if limit.strata else "no covariates"
    return f"It states that it tends to the rule {name}, but only if the formula has {allowed}."
