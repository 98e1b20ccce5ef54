"""What the tests in a combination of stopping rules compare, and their joint confidence set."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Protocol

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.fitting.contrast import Contrast
from scara_core.fitting.fit import Fit
from scara_core.interfaces.confidence import ConfidenceSet, Ellipsoid
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.views import TrialView

EFFICACY, FUTILITY = "efficacy", "futility"
REJECTING = (EFFICACY, "non_inferiority", "within_margin")
"""The reasons with which a test rejects its null hypothesis. Each counts as efficacy."""


class Test(Protocol):
    """What is asked here of a stopping rule."""

    def null_holds(self, layout: Layout, coefficients: Floats) -> bool | None: ...

    def null_holds_by_arm(self, layout: Layout, coefficients: Floats) -> Bools | None: ...

    def confidence_set(self, view: TrialView) -> ConfidenceSet | None: ...

    def responses_at_looks(self) -> Sequence[int]: ...


def includes(reasons: Sequence[str] | np.ndarray, word: str) -> Bools:
    """Whether each reason is `word`, alone or joined with others by `all`."""
    words = set(REJECTING if word == EFFICACY else [word])
    return np.array([not words.isdisjoint(reason.split(" & ")) for reason in reasons], bool)


def null_at_zero(rule: Test, layout: Layout) -> bool | None:
    """Whether equal arms are in the rule's null hypothesis; None if it tests nothing."""
    layout = layout.for_stopping
    with np.errstate(all="ignore"):  # Zero may be outside the link's domain.
        answer = rule.null_holds(layout, np.zeros((len(layout.arms), len(layout.terms))))
    return None if answer is None else bool(answer)


def judges_arms(rule: Test, layout: Layout) -> bool:
    """Whether the rule says that it gives verdicts on single arms."""
    layout = layout.for_stopping
    equal = np.zeros((len(layout.arms), len(layout.terms)))
    with np.errstate(all="ignore"):
        return rule.null_holds_by_arm(layout, equal) is not None


def tested_coefficients(rule: Test, layout: Layout) -> Bools:
    """Those on which the rule's null hypothesis depends: `(arms, terms)`."""
    layout = layout.for_stopping
    tested = np.zeros((len(layout.arms), len(layout.terms)), bool)
    at_zero = null_at_zero(rule, layout)
    for cell in np.ndindex(tested.shape) if at_zero is not None else ():
        for value in (-10, 10, -1e6, 1e6):  # Past any margin, though a plugin may overflow.
            coefficients = np.zeros(tested.shape)
            coefficients[cell] = value
            with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
                tested[cell] |= bool(rule.null_holds(layout, coefficients)) != at_zero
    return tested


def subjects(rule: Test, view: TrialView) -> frozenset[Hashable]:
    """The arms that a rule tests and, if it has planned looks, its contrast up to a factor."""
    arms = np.flatnonzero(tested_coefficients(rule, view.layout).any(axis=1)).tolist()
    found = rule.confidence_set(view) if arms and rule.responses_at_looks() else None
    if not isinstance(found, Ellipsoid):
        return frozenset(arms)
    rows = found.contrast.weights.reshape(len(found.labels), -1)
    scaled = (row / row[np.argmax(row != 0)] for row in rows)
    return frozenset([*arms, *(tuple(row.round(9).tolist()) for row in scaled)])


def joined(contrasts: Sequence[Contrast]) -> Contrast:
    """Every component of these contrasts, each label once."""
    rows = {k: row for each in contrasts for k, row in zip(each.labels, each.weights, strict=True)}
    return Contrast(np.array(list(rows.values())), rows)


@attrs.frozen(kw_only=True, eq=False)
class JointSet(ConfidenceSet):
    """Several comparisons, each in its own set. By Bonferroni, α is the sum of theirs."""

    parts: Sequence[Ellipsoid]
    contrast: Contrast

    @classmethod
    def of(cls, fit: Fit, parts: Sequence[Ellipsoid]) -> "JointSet":
        contrast = joined([part.contrast for part in parts])
        return cls(
            labels=contrast.labels,
            estimate=fit.estimate(contrast),
            covariance=fit.covariance(contrast),
            alpha=min(sum(part.alpha for part in parts), 1.0),
            parts=parts,
            contrast=contrast,
        )

    def target(self, coefficients: Floats) -> Floats:
        return self.contrast.of(coefficients)

    def contains(self, point: Floats) -> Bools:
        ends = np.cumsum([len(part.labels) for part in self.parts])
        each = zip(self.parts, np.split(point, ends[:-1], axis=-1), strict=True)
        return np.asarray(np.all([part.contains(piece) for part, piece in each], axis=0))

    def half_widths(self) -> Floats:
        return np.hstack([part.half_widths() for part in self.parts])

    def half_axis(self) -> Floats:
        return np.asarray(np.max([part.half_axis() for part in self.parts], axis=0))
