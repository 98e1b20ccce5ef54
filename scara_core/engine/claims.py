"""What a simulated trial claims: its tests' rejections, its verdicts, and the arm it selects."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools, Floats
from scara_core.base.component import blame, label
from scara_core.base.errors import PluginError, shown
from scara_core.design.truth import Truth
from scara_core.fitting.fit import arm_estimates
from scara_core.interfaces.comparisons import EFFICACY, includes, null_at_zero
from scara_core.interfaces.effects_view import effects_view
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.stopping import StoppingRule, decisions_by_rule, single_rules
from scara_core.interfaces.verdicts import BETTER, CLAIMS, Verdicts
from scara_core.interfaces.views import TrialView

MOST_LOOKS = 20
"""Results are given look by look for a design with at most so many."""
_NOT_DROPPED = ("", "equivalent")


def null_arms(rule: StoppingRule, layout: Layout, values: Floats | None = None) -> Bools | None:
    """The rule's `null_holds_by_arm`, checked. The default `values` are those of equal arms."""
    layout = layout.for_stopping
    values = np.zeros((len(layout.arms), len(layout.terms))) if values is None else values
    with blame(rule), np.errstate(all="ignore"):
        answer = rule.null_holds_by_arm(layout, values)
    if answer is not None and np.shape(answer) != (len(layout.arms),):
        raise PluginError(
            f"stopping rule {label(rule)} answered null_holds_by_arm with {shown(answer)}. "
            "Give one truth value for each arm, or None."
        )
    return None if answer is None else np.asarray(answer, bool)


@lru_cache(maxsize=16)
def judges_arms(truth: Truth) -> bool:
    """Whether the design is known in advance to give verdicts."""
    rules = single_rules(truth.design.stopping)
    return any(rule.needs_estimand or null_arms(rule, truth.layout) is not None for rule in rules)


@lru_cache(maxsize=16)
def whole_tests(truth: Truth) -> list[StoppingRule]:
    """The rules that test one hypothesis, and not one for each arm."""
    layout = truth.layout
    with blame(truth.design.stopping):
        rules = single_rules(truth.design.stopping)
        tests = [rule for rule in rules if null_at_zero(rule, layout) is not None]
    return [rule for rule in tests if null_arms(rule, layout) is None]


@lru_cache(maxsize=16)
def interim_looks(truth: Truth) -> list[int]:
    """The known responses at each look before the last; none if the looks are too many."""
    layout, rule = truth.layout, truth.design.stopping
    if planned := list(rule.responses_at_looks()):
        return planned[:-1]
    schedule = truth.design.schedule
    if not rule.uses_fit or not (schedule.look_every or schedule.look_at):
        return []
    sizes = np.arange(max(layout.first_look, rule.min_n, 1), layout.max_n)
    looks = sizes[layout.looks_at(sizes)]
    return looks.tolist() if len(looks) <= MOST_LOOKS else []


def rejections(truth: Truth, view: TrialView, efficacy: Bools) -> dict[str, Bools]:
    """Which test rejected, counted from 1, if the design has several hypotheses.

    `efficacy` marks the trials whose rule found that in `view`.
    """
    tests, rule = whole_tests(truth), truth.design.stopping
    if len(tests) + judges_arms(truth) < 2:
        return {}
    found = {id(test): efficacy for test in tests}
    with blame(rule):
        for part, decision in decisions_by_rule(rule, view) if efficacy.any() else ():
            found[id(part)] = efficacy & includes(decision.reasons(), EFFICACY)
    return {f"rejected[{i}]": found[id(test)] for i, test in enumerate(tests, start=1)}


def directions_of_verdicts(truth: Truth, verdicts: Verdicts) -> dict[str, Bools]:
    """Benefit and harm of each arm against the control or, if there is none, the first arm."""
    if (reference := _reference(truth)) is None:
        return {}
    (base, is_control), arms = reference, truth.layout.arms
    better, found = np.isin(verdicts.astype(str), BETTER), {}
    for k in (k for k in range(len(arms)) if k != base):
        # Among several arms, an inferior one need not be worse than the first.
        worse = verdicts[:, k] == "inferior" if is_control else better[:, base]
        found[f"benefit[{arms[k]} - {arms[base]}]"] = better[:, k]
        found[f"harm[{arms[k]} - {arms[base]}]"] = worse
    return found


@lru_cache(maxsize=16)
def _reference(truth: Truth) -> tuple[int, bool] | None:
    """Its place, and whether it is a control: an arm for which no claim could be right.

    None unless a claim says that an arm is better.
    """
    layout, rule = truth.layout.for_stopping, truth.design.stopping
    at_zero = null_arms(rule, layout)
    if at_zero is None or not at_zero.all():
        return None
    for k, alone in enumerate(np.eye(len(layout.arms))):
        far_ahead = np.outer(1e6 * layout.direction * alone, np.ones(len(layout.terms)))
        if (nulls := null_arms(rule, layout, far_ahead)) is not None and nulls[k]:
            return k, True
    return 0, False


def selection(view: TrialView, verdicts: Verdicts) -> dict[str, NDArray[Any]]:
    """1 for the arm that each trial selects, shared if estimates tie. It needs an estimand.

    That is the best estimate among the arms with a claim or, if none has, among those not dropped.
    """
    if view.layout.estimand is None:
        return {}
    view, words = effects_view(view), verdicts.astype(str)
    layout, claimed = view.layout, np.isin(words, CLAIMS)
    among = np.where(claimed.any(axis=1, keepdims=True), claimed, np.isin(words, _NOT_DROPPED))
    known = view.fit.estimable(layout.coefficients()) & view.fit.usable[:, None]
    benefit = np.where(
        known & among, layout.direction * arm_estimates(view.fit)[0][..., 0], -np.inf
    )
    best = among & np.isclose(benefit, benefit.max(axis=1, keepdims=True), rtol=0, atol=1e-7)
    shares = best / np.maximum(best.sum(axis=1, keepdims=True), 1)
    return {f"selected[{arm}]": shares[:, k] for k, arm in enumerate(layout.arms)}
