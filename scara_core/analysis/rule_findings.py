"""What each of a design's stopping rules finds in one trial, contrast by contrast."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from scara_core.base.arrays import Bools
from scara_core.base.component import blame
from scara_core.engine.checks import ask_confidence_set
from scara_core.engine.favoured import favoured, own_set, pairs_of, takes_part
from scara_core.interfaces.comparisons import EFFICACY, includes, null_at_zero
from scara_core.interfaces.confidence import ConfidenceSet
from scara_core.interfaces.stopping import StoppingRule, decisions_by_rule
from scara_core.interfaces.views import TrialView


def comparisons(
    rule: StoppingRule, view: TrialView, looking: Bools, *, stops: bool
) -> list[dict[str, Any]]:
    """The JSON's `comparisons`, for a batch of one. `stops` says that the trial ends here."""
    if not view.fit.usable[0]:
        return []
    rows: list[dict[str, Any]] = []
    with blame(rule):
        tests = null_at_zero(rule, view.layout) is not None
        for part, decision in decisions_by_rule(rule, view, looking):
            reason = str(decision.reasons()[0])
            is_test = null_at_zero(part, view.layout) is not None
            efficacy = bool(includes([reason], EFFICACY)[0])
            if is_test or efficacy or (part.uses_fit and part.confidence_set(view)):
                found = own_set(part, view)
                rejects = efficacy or (not tests and stops and _excludes_zero(found))
                rows += _rows(part, found, view, reason, is_test, rejects)
        if not rows:
            found = ask_confidence_set(rule, view)
            rows += _rows(rule, found, view, "", False, stops and _excludes_zero(found))
    return rows


def _excludes_zero(found: ConfidenceSet) -> bool:
    return not found.contains(np.zeros(len(found.labels)))[0]


def _rows(
    rule: StoppingRule,
    found: ConfidenceSet,
    view: TrialView,
    reason: str,
    is_test: bool,
    rejects: bool,
) -> Iterator[dict[str, Any]]:
    sides: dict[int, dict[str, str | None]] = {}
    for pair in pairs_of(rule, found, view.layout):
        if sign := int(favoured(pair, found, view)[0]):
            better, worse = (pair.compared, pair.reference)[::sign]
            shown = rejects and takes_part(pair, found)[0]
            finding = ("benefit" if sign > 0 else "harm") if shown else None
            for index, own in zip(pair.components, pair.signs, strict=True):
                if not pair.signs.all() or own * found.estimate[0, index] * sign > 0:
                    sides[index] = {"favours": better, "over": worse, "finding": finding}
    for index, (label, width) in enumerate(zip(found.labels, found.half_widths()[0], strict=True)):
        estimate = float(found.estimate[0, index])
        yield {
            "contrast": label,
            "rule": rule.kind or type(rule).__name__,
            "test": is_test,
            "estimate": estimate,
            "se": math.sqrt(max(found.covariance[0, index, index], 0)),
            "lower": estimate - float(width),
            "upper": estimate + float(width),
            "alpha": found.alpha,
            "reason": reason or None,
            **sides.get(index, dict.fromkeys(("favours", "over", "finding"))),
        }
