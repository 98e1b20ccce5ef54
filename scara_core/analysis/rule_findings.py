"""What each of a design's stopping rules finds in one trial, contrast by contrast."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from scara_core.analysis.verdicts import by_arm
from scara_core.base.arrays import Bools
from scara_core.base.component import blame, label
from scara_core.base.errors import PluginError, shown
from scara_core.engine.checks import ask_confidence_set
from scara_core.engine.closed_arms import with_earlier
from scara_core.engine.estimability import unmoved_quantities
from scara_core.engine.favoured import favoured, own_set, pairs_of, takes_part
from scara_core.fitting.fit import is_partial
from scara_core.interfaces.comparisons import EFFICACY, includes, judges_arms, null_at_zero
from scara_core.interfaces.confidence import ConfidenceSet
from scara_core.interfaces.stopping import Decision, StoppingRule, decisions_by_rule, single_rules
from scara_core.interfaces.verdicts import BETTER
from scara_core.interfaces.views import TrialView, with_other_estimates


def comparisons(
    rule: StoppingRule, view: TrialView, looking: Bools, *, stops: bool, past: Decision | None
) -> list[dict[str, Any]]:
    """The JSON's `comparisons`, from the rule's own view. `stops` says that the trial ends here.

    A `past` decision, which stopped the trial, replaces today's if just one rule can have made it.
    """
    if not view.fit.usable[0]:
        return []
    rows: list[dict[str, Any]] = []
    with blame(rule):
        tests = null_at_zero(rule, view.layout) is not None or judges_arms(rule, view.layout)
        alone = sum(part.uses_fit for part in single_rules(rule)) == 1
        for part, today in decisions_by_rule(rule, view, looking):
            decision = past if past and alone and part.uses_fit else today
            reason = str(decision.reasons()[0])
            is_test = null_at_zero(part, view.layout) is not None
            efficacy = bool(includes([reason], EFFICACY)[0])
            if decision.verdicts is not None or judges_arms(part, view.layout):
                found, known = _with_determined(partial(own_set, part), view)
                words = by_arm(view.layout.arms, with_earlier(view.verdicts, decision.verdicts))
                rows += _rows(part, found, known, view, reason, is_test, False, words)
            elif is_test or efficacy or (part.uses_fit and part.confidence_set(view)):
                found, known = _with_determined(partial(own_set, part), view)
                rejects = efficacy or (not tests and stops and _excludes_zero(found, known))
                rows += _rows(part, found, known, view, reason, is_test, rejects)
        if not rows:
            found, known = _with_determined(partial(ask_confidence_set, rule), view)
            rows += _rows(
                rule, found, known, view, "", False, stops and _excludes_zero(found, known)
            )
    return rows


def statistics(rule: StoppingRule, view: TrialView) -> dict[str, float]:
    """The rule's further numbers, with NaN for those that rest on something undetermined."""
    if not view.fit.usable[0]:
        return {}
    with blame(rule), np.errstate(all="ignore"):
        found = rule.statistics(view)
        other = rule.statistics(with_other_estimates(view)) if is_partial(view.fit)[0] else found
    if not isinstance(found, Mapping) or not all(
        isinstance(name, str) and isinstance(value, Real) for name, value in found.items()
    ):
        raise PluginError(
            f"stopping rule {label(rule)} gave the statistics {shown(found)}. "
            "Give a dict of names and numbers."
        )
    return {
        name: float(value) if np.isclose(value, other.get(name, math.nan), 1e-4) else math.nan
        for name, value in found.items()
    }


def _with_determined(
    ask: Callable[[TrialView], ConfidenceSet], view: TrialView
) -> tuple[ConfidenceSet, Bools]:
    """A set, and which of its quantities have an estimate."""
    found = ask(view)
    return found, unmoved_quantities(ask, view, found)[0]


def _excludes_zero(found: ConfidenceSet, known: Bools) -> bool:
    return bool(known.all()) and not found.contains(np.zeros(len(found.labels)))[0]


def _rows(
    rule: StoppingRule,
    found: ConfidenceSet,
    known: Bools,
    view: TrialView,
    reason: str,
    is_test: bool,
    rejects: bool,
    verdicts: Mapping[str, str | None] | None = None,
) -> Iterator[dict[str, Any]]:
    """A rule that judges arms one by one finds no more than its `verdicts` say."""
    own_limits = rule.confidence_set(view) is not None
    sides: dict[int, dict[str, str | None]] = {}
    for pair in pairs_of(rule, found, view.layout):
        if known[pair.components].all() and (sign := int(favoured(pair, found, view)[0])):
            better, worse = (pair.compared, pair.reference)[::sign]
            holds = rejects and takes_part(pair, found)[0]
            holds = holds or (verdicts is not None and verdicts.get(better) in BETTER)
            finding = ("benefit" if sign > 0 else "harm") if holds else None
            for index, own in zip(pair.components, pair.signs, strict=True):
                if not pair.signs.all() or own * found.estimate[0, index] * sign > 0:
                    sides[index] = {"favours": better, "over": worse, "finding": finding}
    reference, *others = view.layout.arms
    reasons = {f"{arm} - {reference}": verdicts[arm] for arm in others} if verdicts else {}
    for index, (name, width) in enumerate(zip(found.labels, found.half_widths()[0], strict=True)):
        void = 0.0 if known[index] else math.nan
        estimate = float(found.estimate[0, index]) + void
        yield {
            "contrast": name,
            "rule": rule.kind or type(rule).__name__,
            "test": is_test,
            "estimate": estimate,
            "se": math.sqrt(max(found.covariance[0, index, index], 0)) + void,
            "lower": estimate - float(width),
            "upper": estimate + float(width),
            "alpha": found.alpha,
            "own_limits": own_limits,
            "reason": reasons.get(name, reason) or None,
            **sides.get(index, dict.fromkeys(("favours", "over", "finding"))),
        }
