"""What a test sees when an arm has no events, or the responses separate the arms in another way.

Such data are the strongest evidence that a trial can have, and maximum likelihood has no estimate
for them. A rule that waits for precision waits on, but a test is given a penalised fit.
"""

from collections.abc import Callable

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Ints
from scara_core.base.component import blame
from scara_core.engine.checks import ask_confidence_set
from scara_core.engine.estimability import determined_quantities
from scara_core.fitting.coordinates import UNITLESS
from scara_core.fitting.fit import Fit, is_partial, replace_rows, with_arrays
from scara_core.fitting.penalised import penalised_fit
from scara_core.fitting.problems import FitProblem
from scara_core.fitting.sample import Sample, differ, known_by_arm
from scara_core.interfaces.comparisons import judges_arms, null_at_zero
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.stopping import StoppingRule, single_rules
from scara_core.interfaces.views import TrialView, take_rows

_VAGUE_SD = 3.0
"""A wider prior gives an arm without events less information than one event would."""
_OF_A_JOINT_FIT = (FitProblem.SEPARATED, FitProblem.NOT_CONVERGED, FitProblem.NO_VARIATION)


def may_need_penalty(rule: StoppingRule, layout: Layout) -> bool:
    """Whether the design tests an effect that its own fit cannot always judge."""
    model = layout.model
    if layout.is_joint:
        is_finite = model.uses_firth and layout.is_glm
        can_be_infinite = model.support in (*UNITLESS, "nonnegative") and not is_finite
    else:
        # Arms that are fitted apart have Firth's penalty, unless the design declines it. But an
        # arm of zero counts has no fit even then.
        can_be_infinite = model.support in ("count", "nonnegative")
    with blame(rule):
        tests = null_at_zero(rule, layout) is not None or judges_arms(rule, layout)
    tests = tests or any(each.needs_estimand for each in single_rules(rule))
    return tests and (can_be_infinite or _misjudges_equal_responses(layout))


def with_finite_effects(
    rule: StoppingRule, view: TrialView, among: Bools, sample_of: Callable[[Ints], Sample]
) -> TrialView:
    """`view`, with a penalised fit in those trials `among` where that judges more, or better."""
    misjudged = np.zeros(view.replicates, bool)
    if _misjudges_equal_responses(view.layout) and (asked := among & view.fit.usable).any():
        misjudged[asked] = _has_arm_without_variation(view.layout, sample_of(np.flatnonzero(asked)))
    rows = np.flatnonzero(misjudged | (among & _may_be_infinite(view.layout, view.fit)))
    if not len(rows):
        return view
    known = _determined(rule, take_rows(view, rows))
    wanted = misjudged[rows] | ~known.all(axis=1)
    rows = rows[wanted]
    if not len(rows):
        return view
    with blame(view.layout.model):
        penalised = penalised_fit(view.layout, sample_of(rows))
    fit = replace_rows(view.fit, rows, penalised)
    now_known = _determined(rule, take_rows(attrs.evolve(view, fit=fit), rows))
    gain = now_known.sum(axis=1) - known[wanted].sum(axis=1)
    better = (gain > 0) | (misjudged[rows] & (gain == 0))
    if not better.any():
        return view
    fit = replace_rows(view.fit, rows[better], penalised.take(better))
    marks = np.isin(np.arange(view.replicates), rows[better])
    return attrs.evolve(view, fit=with_arrays(fit, penalised=marks))


def _misjudges_equal_responses(layout: Layout) -> bool:
    """For an arm without events, a sandwich is near 0, and a vague prior's variance is huge."""
    model = layout.model
    if model.support not in UNITLESS or (model.declared_prior and model.declared_prior.beta):
        return False
    is_vague = any(sd > _VAGUE_SD for _, sd in layout.prior.values())
    return is_vague or model.covariance == "sandwich"


def _has_arm_without_variation(layout: Layout, sample: Sample) -> Bools:
    members = known_by_arm(sample, len(layout.arms))
    if layout.model.support == "time":
        varies = np.asarray((members & sample.events[:, None]).any(axis=2))
    else:
        varies = differ(sample.responses, members)
    return np.asarray(np.any(members.any(axis=2) & ~varies, axis=1))


def _may_be_infinite(layout: Layout, fit: Fit) -> Bools:
    if layout.is_joint:
        return is_partial(fit) | np.isin(fit.problems, _OF_A_JOINT_FIT).any(axis=1)
    has_counts = layout.model.support != "binary"
    return np.asarray((fit.problems == FitProblem.NO_VARIATION).any(axis=1) & has_counts)


def _determined(rule: StoppingRule, view: TrialView) -> Bools:
    return determined_quantities(rule, view, ask_confidence_set(rule, view))
