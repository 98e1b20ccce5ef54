"""A quick simulation of false claims, for a stopping rule that gives each arm a verdict."""

from collections.abc import Callable

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.base.component import blame
from scara_core.base.errors import shown
from scara_core.engine.closed_arms import ending_lone_arms, with_earlier
from scara_core.interfaces.verdicts import CLAIMS, Verdicts, only_where
from scara_core.interfaces.views import TrialView
from scara_core.testing.check import Violation
from scara_core.testing.fixtures.large_sample import LargeSample, excess_rate
from scara_core.testing.fixtures.stopping import StoppingFixture


def true_nulls(looks: StoppingFixture, theta: Floats) -> Bools | None:
    """The arms for which a claim would be false, if the rule says."""
    with blame(looks.rule):
        found = looks.rule.null_holds_by_arm(looks.setup.layout, theta)
    if found is not None and np.shape(found) != (looks.setup.arms,):
        raise Violation(
            f"null_holds_by_arm gave {shown(found)}. Give one boolean for each arm, the first too."
        )
    return None if found is None else np.asarray(found, bool)


def require_familywise_level(
    looks: StoppingFixture,
    even: LargeSample,
    edges: list[Floats],
    sizes: list[int],
    alpha: float,
) -> str:
    """At the `edges` of the null hypothesis, and at each of them with one arm that works."""
    setup = looks.setup
    cases = [("With no effect", theta) for theta in edges]
    gain = 2 * setup.scale.unit * setup.layout.direction * setup.intercept
    if setup.arms > 2:
        last = np.eye(setup.arms)[:, -1:]
        cases += [("With one arm that works", theta + last * gain) for theta in edges]
    allowed = min(alpha * (1.25 if even.with_responses else 1.05), 0.999)
    remarks = []
    for name, theta in cases:
        count = _false_claims(looks, attrs.evolve(even, theta=theta), sizes)
        rate, tried, too_often = excess_rate(count, allowed, 1000, 4 if even.with_responses else 16)
        seen = (
            f"{name}, it made a false claim for some arm in {rate:.1%} of {tried:,} simulated "
            f"trials, for a stated α of {alpha:g}."
        )
        if too_often:
            raise Violation(
                f"{seen} Spread α over the arms and the looks, as multi_arm does.",
                {"familywise_error": rate, "stated": alpha, "trials": tried},
            )
        remarks.append((rate, seen))
    return max(remarks)[1]


def _false_claims(
    looks: StoppingFixture, trials: LargeSample, sizes: list[int]
) -> Callable[[int, np.random.Generator], int]:
    nulls, whole = true_nulls(looks, trials.theta), looks.within or looks.rule
    assert nulls is not None

    def look(view: TrialView, looking: Bools) -> tuple[Bools, Verdicts | None, Bools]:
        """Which trials end, all verdicts so far, and which trials make a false claim."""
        with blame(looks.rule):
            ending = ending_lone_arms(whole.evaluate(view, looking), view.verdicts)
            wrong = _claims(only_where(ending.verdicts, looking), view) & nulls
            if whole is not looks.rule and wrong.any():
                wrong &= _claims(looks.rule.evaluate(view, looking).verdicts, view)
        verdicts = with_earlier(view.verdicts, ending.verdicts)
        return ending.stop, verdicts, np.asarray(wrong.any(axis=1))

    def count(replicates: int, rng: np.random.Generator) -> int:
        going, wrong = np.ones(replicates, bool), np.zeros(replicates, bool)
        verdicts = None
        for made in trials.views(sizes, replicates, rng):
            view = attrs.evolve(made, verdicts=verdicts)
            due = view.layout.looks_at(np.array([view.enrolled]))[0]
            ended, verdicts, false = look(view, going & due)
            # A trial that is ended by a head count gets one more look, at its final analysis.
            counted = ~ended & (view.enrolled == sizes[-1])
            if looks.within and ended.any():
                counted |= look(view, np.zeros_like(going))[0]
            if (counted := counted & going).any():
                false |= look(attrs.evolve(view, final=True, verdicts=verdicts), counted)[2]
            wrong |= false
            if not (going := going & ~ended).any():
                break
        return int(wrong.sum())

    return count


def _claims(verdicts: Verdicts | None, view: TrialView) -> Bools:
    if verdicts is None:
        return np.zeros(view.assigned.shape, bool)
    return np.asarray(np.any([verdicts == word for word in CLAIMS], axis=0))
