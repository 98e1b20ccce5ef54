"""Running the checks of a component or of a whole design."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np

from scara_core.base.component import Component, blame
from scara_core.base.errors import InputError, ScaraError, shown
from scara_core.design.closing import may_close_arms
from scara_core.design.design import Design
from scara_core.design.estimands import default_estimand
from scara_core.design.scenario import Scenario
from scara_core.interfaces.allocation import AllocationRule
from scara_core.interfaces.estimand import Estimand
from scara_core.interfaces.likelihood import LikelihoodModel
from scara_core.interfaces.response import ResponseModel
from scara_core.interfaces.stopping import AllOf, AnyOf, StoppingRule, single_rules
from scara_core.registry.hooks import category_of
from scara_core.testing.check import Check, Skip, Violation
from scara_core.testing.checks import (
    allocation,
    covariates,
    estimand,
    likelihood,
    response,
    serialization,
    stopping,
)
from scara_core.testing.fixtures.allocation import AllocationFixture
from scara_core.testing.fixtures.effects import on_effects
from scara_core.testing.fixtures.estimand import EstimandFixture, without_prior
from scara_core.testing.fixtures.likelihood import LikelihoodFixture
from scara_core.testing.fixtures.response import ResponseFixture
from scara_core.testing.fixtures.standard_designs import built_in, standard_designs
from scara_core.testing.fixtures.stopping import StoppingFixture
from scara_core.testing.fixtures.trial_setup import TrialSetup, setup_for
from scara_core.testing.guarantees import (
    CLOSES_ARMS,
    ON_AN_ESTIMAND,
    UNCHECKED,
    beyond_strata,
    beyond_the_model,
    guarantees,
    outside_the_setting,
    resting_on,
    stated_limit,
    undermines_all,
)
from scara_core.testing.results import CheckResult, Report, Status
from scara_core.testing.search.cases import require_hypothesis


def check_component(
    component: Component, *, design: Design | None = None, scenario: Scenario | None = None
) -> Report:
    """Check a response model, allocation rule, stopping rule, estimand or covariate generator.

    A rule or estimand is tried in standard trials: two and three arms; binary, count and normal
    responses; a number `x` and a category `group`. One that needs other arms or covariates takes
    its place in `design`, with patients from `scenario` if there is one.
    """
    require_hypothesis()
    with _quiet():
        results = _with_members(component, design, scenario)
        if not isinstance(component, AllocationRule):
            return Report(checks=tuple(results))
        sound = _limit_is_sound(results, component, design, scenario)
        model = (design or standard_designs(component)[0]).response
    found = guarantees(
        results, component, design, sound_limit=sound, of_design=beyond_the_model(model)
    )
    return Report(checks=tuple(results), guarantees=found)


def check_design(design: Design, scenario: Scenario | None = None) -> Report:
    """Check every component of a design and of its scenario, with the design's arms and model."""
    require_hypothesis()
    given: list[Component] = [design.response]
    if scenario is not None:
        given += [*filter(None, [scenario.response]), *scenario.covariates]
    with _quiet():
        results = [result for each in given for result in _results(each, design, scenario)]
        # The rules' trials need the model's functions, its draws and its estimates.
        broken = (
            r for r in results if undermines_all(r) or (r.check, r.status) == ("draws", "failed")
        )
        blocked = next((f"{UNCHECKED}the {r.category} check {r.check}." for r in broken), None)
        results += _with_members(design.allocation, design, scenario, blocked)
        waiting = blocked
        needed = any(rule.needs_estimand for rule in single_rules(design.stopping))
        if effect := design.estimand or (default_estimand() if needed else None):
            own = _results(effect, design, scenario, blocked)
            gates = [check.name for check in estimand.CHECKS if check.gate]
            broken = (r for r in own if r.status == "failed" and r.check in gates)
            waiting = next((f"{UNCHECKED}the estimand check {r.check}." for r in broken), blocked)
            results += own
        results += _with_members(design.stopping, design, scenario, waiting)
        setting, unlike = beyond_the_model(design.response), []
        if not blocked:
            setting += list(outside_the_setting(design, scenario))
        failed = [r for r in results if r.category == "stopping" and r.status == "failed"]
        closing = may_close_arms(design)
        if not waiting and not any(map(resting_on, failed)):
            looks = StoppingFixture(design.stopping, setups(design.stopping, design, scenario)[0])
            unlike = [*filter(None, [stopping.unlike_the_papers(looks)])]
            closing = closing or stopping.closes_arms(looks)
        setting += [CLOSES_ARMS] if closing else []
        unlike = [ON_AN_ESTIMAND] if effect else unlike
        sound = _limit_is_sound(results, design.allocation, design, scenario)
    found = guarantees(
        results,
        design.allocation,
        design,
        sound_limit=sound,
        of_design=setting,
        of_stopping=unlike,
    )
    return Report(checks=tuple(results), guarantees=found)


def assert_conforms(
    component: Component, *, design: Design | None = None, scenario: Scenario | None = None
) -> None:
    """`check_component` for a test suite: raises `AssertionError` with the failed checks."""
    __tracebackhide__ = True
    report = check_component(component, design=design, scenario=scenario)
    if not report.ok:
        raise AssertionError(f"\n{Report(checks=report.failures)}")


def setups(
    rule: AllocationRule | StoppingRule | Estimand, design: Design | None, scenario: Scenario | None
) -> list[TrialSetup]:
    """Trials for a rule, with a plain rule of the other kind so that any fault is its own."""
    if design is None:
        if scenario is not None:
            raise InputError("a scenario is given without its design. Give design=... too.")
        designs = standard_designs(rule)
    else:
        parts = {
            "allocation": built_in("allocation", "equal"),
            "stopping": built_in("stopping", "fixed", n=1),
            str(category_of(type(rule))): rule,
        }
        designs = [attrs.evolve(design, **parts)]
    if isinstance(rule, Estimand):
        # Its trials are really fitted, so one of each standard model must do.
        return [setup_for(without_prior(each), scenario) for each in designs[-3:]]
    found = [setup_for(each, scenario) for each in designs]
    return found if isinstance(rule, AllocationRule) else [on_effects(each) for each in found]


@contextmanager
def _quiet() -> Iterator[None]:
    """The searches go where NumPy warns, and build many copies of a design that may warn."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def _members(rule: StoppingRule) -> Iterator[StoppingRule]:
    yield rule
    for member in rule.rules if isinstance(rule, AnyOf | AllOf) else ():
        yield from _members(member)


def _limit_is_sound(
    results: Sequence[CheckResult],
    rule: AllocationRule,
    design: Design | None,
    scenario: Scenario | None,
) -> bool:
    """Whether the rule's stated limit holds here and meets C1 and C2."""
    limit = stated_limit(results, rule)
    if limit is None or (beyond_strata(limit, design) if design else limit.strata is not None):
        return False
    try:
        setup = setups(limit.rule, design, scenario)[0]
        with blame(limit.rule):
            if set(limit.rule.departures()) - {"symmetric"}:
                return False
    except ScaraError:
        return False
    outcomes = _run(allocation.OF_A_LIMIT, limit.rule, [AllocationFixture(limit.rule, setup)], None)
    return all(status == "passed" for status, _, _ in outcomes)


def _with_members(
    component: Any, design: Design | None, scenario: Scenario | None, blocked: str | None = None
) -> list[CheckResult]:
    """A combination of stopping rules is followed by each of its members."""
    if not isinstance(component, AnyOf | AllOf):
        return _results(component, design, scenario, blocked)
    shared = [] if blocked else setups(component, design, scenario)
    return [
        result
        for member in _members(component)
        for result in _results(
            member,
            design,
            scenario,
            blocked,
            [StoppingFixture(member, each, component) for each in shared],
        )
    ]


def _results(
    component: Any,
    design: Design | None,
    scenario: Scenario | None,
    blocked: str | None = None,
    looks: list[StoppingFixture] | None = None,
) -> list[CheckResult]:
    category = category_of(type(component))
    if category is None:
        mend = "Make one first, with its fields." if isinstance(component, type) else ""
        raise InputError(
            f"{shown(component)} is not an instance of a response model, allocation rule, "
            f"stopping rule, estimand or covariate generator. {mend}".strip()
        )
    fixtures: list[Any] = [component]
    checks: Sequence[Check] = covariates.CHECKS if category == "covariates" else ()
    if isinstance(component, ResponseModel):
        checks, fixtures = response.CHECKS, [ResponseFixture(component)]
    elif isinstance(component, LikelihoodModel):
        checks, fixtures = likelihood.CHECKS, [LikelihoodFixture(component)]
    elif isinstance(component, Estimand):
        checks, by_covariates = estimand.CHECKS, design is None or design.allocation.uses_fit
        found = [] if blocked else setups(component, design, scenario)
        fixtures = [EstimandFixture(component, setup, by_covariates) for setup in found]
    elif isinstance(component, AllocationRule | StoppingRule):
        is_allocation = isinstance(component, AllocationRule)
        checks = allocation.CHECKS if is_allocation else stopping.CHECKS
        fixture: Any = AllocationFixture if is_allocation else StoppingFixture
        found = [] if blocked or looks else setups(component, design, scenario)
        fixtures = looks or [fixture(component, setup) for setup in found]
        layouts = (each.setup.layout for each in fixtures)
        if not is_allocation and any(each.is_joint or each.on_effects for each in layouts):
            checks = stopping.OF_A_JOINT_FIT
        if all(each.setup.arms == 2 for each in fixtures):
            checks = [check for check in checks if check.name != "closed_arms"]
    own = vars(type(component)).get("kind")
    name = own if own and isinstance(own, str) else type(component).__name__
    outcomes = [
        *_run(checks, component, fixtures, blocked),
        *_run(serialization.CHECKS, component, [component], None),
    ]
    return [
        CheckResult(
            category=category,
            component=name,
            check=check.name,
            meaning=check.meaning,
            status=status,
            detail=detail,
            counterexample=example,
        )
        for check, (status, detail, example) in zip(
            (*checks, *serialization.CHECKS), outcomes, strict=True
        )
    ]


_REFUSE_EARLY = (
    " A rule must refuse a design in validate_model or validate_layout, before a trial starts."
)
_Outcome = tuple[Status, str, Mapping[str, Any] | None]


def _run(
    checks: Sequence[Check], component: Any, fixtures: list[Any], blocked: str | None
) -> Iterator[_Outcome]:
    for check in checks:
        if blocked:
            yield "skipped", blocked, None
        elif check.exempt_by and check.exempt_by in component.departures():
            yield "exempt", component.departures()[check.exempt_by].rstrip("."), None
        else:
            outcome = _outcome(check, component, fixtures)
            if check.gate and outcome[0] == "failed":
                blocked = f"{UNCHECKED}{check.name}."
            yield outcome


def _outcome(check: Check, component: Component, fixtures: list[Any]) -> _Outcome:
    remarks, skips = [], []
    for fixture in fixtures:
        try:
            with blame(component):
                remarks.append(check.run(fixture) or "")
        except Skip as skip:
            skips.append(str(skip))
        except ScaraError as fault:
            example = fault.counterexample if isinstance(fault, Violation) else None
            trial = {"trial": fixture.setup.name} if hasattr(fixture, "setup") else {}
            mend = _REFUSE_EARLY if trial and isinstance(fault, InputError) else ""
            return "failed", f"{fault}{mend}", {**trial, **(example or {})} or None
    return ("passed", max(remarks, key=len), None) if remarks else ("skipped", skips[0], None)
