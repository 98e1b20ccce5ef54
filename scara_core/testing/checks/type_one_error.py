"""A quick simulation under the null hypothesis, for a stopping rule that tests."""

from typing import NoReturn

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.base.component import blame
from scara_core.interfaces.stopping import AllOf, AnyOf, Decision
from scara_core.interfaces.views import TrialView
from scara_core.testing.check import Skip, Violation
from scara_core.testing.checks.familywise_error import require_familywise_level, true_nulls
from scara_core.testing.fixtures.large_sample import (
    LargeSample,
    excess_rate,
    with_responses_if_read,
)
from scara_core.testing.fixtures.short_trials import with_fit
from scara_core.testing.fixtures.stopping import StoppingFixture, stated_alpha, trial_view
from scara_core.testing.fixtures.trial_setup import whole_numbers_in
from scara_core.testing.search.cases import drawn

_NOT_CHECKED = "The level was not checked"
_NO_FINDING = ("precis", "futil", "equivalen")
_NULL_ROWS = 8
_DEFAULT_ALPHA = 0.05
"""Of the set that is reported for a rule that has none."""
_CALIBRATE = (
    "Simulate equal arms to see its familywise_error, and set a threshold with `scara calibrate`."
)


class _WithoutPosterior(TrialView):
    """Ends the check if the rule asks for a posterior probability."""

    def _posterior(self) -> NoReturn:
        raise Skip(f"{_NOT_CHECKED}: a Bayesian rule promises no type I error. {_CALIBRATE}")


def type_one_error(looks: StoppingFixture) -> str | None:
    """Over all its looks, it finds an effect where there is none at most as often as it says."""
    if isinstance(looks.rule, AnyOf | AllOf):
        raise Skip(f"{_NOT_CHECKED} for the combination, but for each of its rules.")
    for moment in looks.moments:
        with blame(looks.rule):
            looks.rule.evaluate(trial_view(with_fit(moment), _WithoutPosterior))
    return with_responses_if_read(lambda drawn: _simulate(looks, with_responses=drawn))


def _simulate(looks: StoppingFixture, *, with_responses: bool) -> str:
    setup = looks.setup
    equal = setup.flat(np.zeros(setup.arms))
    by_arm = true_nulls(looks, equal) is not None
    with blame(looks.rule):
        declared = by_arm or looks.rule.null_holds(setup.layout, equal) is not None
    nulls = _nulls(looks) if declared else [equal]
    if not nulls:
        raise Skip(f"{_NOT_CHECKED}: no coefficients were found at which null_holds is true.")
    # Where there is a dispersion, a careless test may take it to be 1, or the arms to be equal.
    uneven = 0 if setup.layout.model.estimates_dispersion else None
    if by_arm:
        if (alpha := stated_alpha(looks.rule)) is None:
            raise Skip(f"{_NOT_CHECKED}, as it states none in a field named alpha. {_CALIBRATE}")
        trials = LargeSample(
            setup=setup, theta=equal, with_responses=with_responses, largest_arm=uneven
        )
        sizes = _sizes(looks, trials)
        if not looks.within and (planned := looks.rule.responses_at_looks()):
            sizes = [size for size in sizes if size in planned or size == sizes[-1]]
        return require_familywise_level(looks, trials, nulls, sizes, alpha)
    remarks = []
    for theta in nulls:
        trials = LargeSample(
            setup=setup, theta=theta, with_responses=with_responses, largest_arm=uneven
        )
        sizes = _sizes(looks, trials)
        words = _findings(looks, trials, sizes, declared=declared)
        if words:
            remarks.append(_require_level(looks, trials, sizes, words))
        elif declared or trials.max_n < setup.given.max_n:
            raise Skip(f"{_NOT_CHECKED}: it found no effect in {trials.max_n:,} patients.")
    return max(remarks, default="It was not seen to test anything, so it has no level to check.")


def _nulls(looks: StoppingFixture) -> list[Floats]:
    """Where the declared null hypothesis ends, as the later arms move away from the first."""
    setup = looks.setup

    def at(shift: float) -> Floats:
        return setup.flat(shift * np.minimum(np.arange(setup.arms), 1.0))

    def holds(shift: float) -> bool:
        if (by_arm := true_nulls(looks, at(shift))) is not None:
            return bool(by_arm.all())
        with blame(looks.rule):
            return bool(looks.rule.null_holds(setup.layout, at(shift)))

    edges = set()
    for far in (-4.0, 4.0):
        if holds(far) != holds(0):
            inside, outside = (0.0, far) if holds(0) else (far, 0.0)
            for _ in range(16):
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if holds(middle) else (inside, middle)
            edges.add(inside)
    return [at(shift) for shift in sorted(edges or ({0.0} if holds(0) else ()))]


def _sizes(looks: StoppingFixture, trials: LargeSample) -> list[int]:
    """The sizes to look at: the first ones, round ones, and those that the fields suggest.

    Leaving out looks can only hide an excess, unless one of them is a look for futility.
    """
    first, last, given = trials.first_look, trials.max_n, looks.setup.given
    sizes = {last, *range(first, first + 20)}
    for step, end in ((5, 100), (10, 300), (25, 600), (50, 1000), (250, 3000), (1000, 10_000)):
        sizes.update(range(step, end + 1, step))
    sizes.update(np.geomspace(first, last, 24).astype(int).tolist())
    named = whole_numbers_in(looks.within or looks.rule) | whole_numbers_in(given.schedule)
    sizes.update(named)
    for size in sorted(n for n in named | {last} if n > 1)[-8:]:
        sizes.update(size * k for k in range(1, 21))
        sizes.update(size * k // parts for parts in (3, 4, 10) for k in range(1, parts))
    if every := given.schedule.look_every:
        sizes = {-(-size // every) * every for size in sizes}
    found = np.array(sorted(n for n in sizes if first <= n < last), np.int64)
    due = looks.setup.layout.looks_at(found) | np.isin(found, sorted(named))
    return [*found[due].tolist(), last]


def _findings(
    looks: StoppingFixture, trials: LargeSample, sizes: list[int], *, declared: bool
) -> set[str]:
    """The reasons that the rule gives for large effects, and not for none."""
    setup = looks.setup
    apart = np.concatenate([np.eye(setup.arms) * shift for shift in (2, -2, 8, -8)])
    others = setup.probes(drawn(setup.arms)[-16:]).theta
    thetas = np.concatenate([[trials.theta] * _NULL_ROWS, setup.flat(apart), others])
    words: set[str] = set()
    for view in trials.views_at(sizes, thetas):
        for final in (False, True) if view.enrolled == sizes[-1] else (False,):
            with blame(looks.rule):
                decided = looks.rule.evaluate(attrs.evolve(view, final=True) if final else view)
            if decided.verdicts is not None and not declared and not decided.stop.all():
                raise Skip(
                    f"{_NOT_CHECKED}: it gives verdicts. Define null_holds_by_arm, to say when "
                    "one is a type I error."
                )
            if not decided.stop.any():
                continue
            reasons = decided.reasons()
            regardless = set(reasons[:1]) if len(set(reasons[:_NULL_ROWS])) == 1 else set()
            if "efficacy" in regardless and not declared:
                raise Skip(
                    f'{_NOT_CHECKED}: it stops for "efficacy" where the arms are equal. '
                    "Define null_holds, to say what it tests."
                )
            words |= set(reasons) - (regardless - {"efficacy"})
        if "efficacy" in words and declared:
            break
    if "efficacy" in words:
        return {"efficacy"}
    # Precision, or the lack of an effect, may depend on the estimates too.
    with blame(looks.rule):
        own = looks.rule.confidence_set(trial_view(looks.moments[-1]))
    if own is not None and own.delta is not None:
        words = {word for word in words if not _is_precise(looks, trials, sizes, thetas, word)}
    return {w for w in words if w and not any(part in w.lower() for part in _NO_FINDING)}


def _is_precise(
    looks: StoppingFixture, trials: LargeSample, sizes: list[int], thetas: Floats, word: str
) -> bool:
    """Whether the rule gives this reason only where its set is as small as δ."""
    for view in trials.views_at(sizes, thetas):
        with blame(looks.rule):
            given = looks.rule.evaluate(view).reasons() == word
            found = looks.rule.confidence_set(view) if given.any() else None
            if found is not None and (found.half_axis()[given] > (found.delta or 0) * 1.5).any():
                return False
    return True


def _require_level(
    looks: StoppingFixture, trials: LargeSample, sizes: list[int], words: set[str]
) -> str:
    alpha = stated_alpha(looks.rule)
    if alpha is None:
        with blame(looks.rule):
            own = looks.rule.confidence_set(trial_view(looks.moments[-1]))
        alpha = None if own is None else own.alpha
    worst_look, reached = [0.0], [0]

    def errors(count: int, rng: np.random.Generator) -> int:
        going, wrong = np.ones(count, bool), 0
        for view in trials.views(sizes, count, rng):
            ended, found = _look(looks, view, words, last=view.enrolled == sizes[-1])
            worst_look.append(float(found.mean()))
            reached.append(view.enrolled)
            wrong += int(np.count_nonzero(going & found))
            going &= ~ended
            if not going.any():
                break
        return wrong

    # Real responses are not quite normal, which moves a sound test's level a little.
    allowed = min((alpha or _DEFAULT_ALPHA) * (1.25 if trials.with_responses else 1.05), 0.999)
    count = int(np.clip(400_000 // trials.theta.size**2, 100, 1000))
    rate, tried, too_often = excess_rate(errors, allowed, count, 4 if trials.with_responses else 16)
    reasons = " or ".join(f'"{word}"' for word in sorted(words))
    seen = (
        f"With no effect, it stopped for {reasons} in {rate:.1%} of {tried:,} simulated trials of "
        f"up to {max(reached):,} patients"
    )
    example = {"type_one_error": rate, "stated": alpha, "trials": tried, "patients": max(reached)}
    mend = "Spread α over the looks, as group_sequential and anytime do."
    if alpha is not None and too_often:
        raise Violation(f"{seen}, for a stated α of {alpha:g}. {mend}", example)
    if alpha is not None:
        return f"{seen}, for a stated α of {alpha:g}."
    if too_often and rate > 1.5 * max(worst_look):
        raise Violation(
            f"{seen}, though in at most {max(worst_look):.1%} at any one look. {mend} If that "
            "rate is meant, state it in a field named alpha.",
            example,
        )
    raise Skip(f"{_NOT_CHECKED}, as the rule states none in a field named alpha. {seen}.")


def _look(
    looks: StoppingFixture, view: TrialView, words: set[str], *, last: bool
) -> tuple[Bools, Bools]:
    """Which trials end at this look, and which of them with one of the rule's findings."""
    whole = looks.within or looks.rule

    def ask(view: TrialView, looking: Bools) -> tuple[Decision, Bools]:
        with blame(looks.rule):
            ending = whole.evaluate(view, looking)
            if not ending.stop.any():
                return ending, ending.stop
            own = ending if whole is looks.rule else looks.rule.evaluate(view, looking)
        said = np.logical_or.reduce([np.asarray(own.reason) == word for word in words])
        return ending, ending.stop & own.stop & said

    due = bool(view.layout.looks_at(np.array([view.enrolled]))[0])
    ending, found = ask(view, np.full(view.replicates, due))
    # A trial that is ended by a head count gets one more look, at its final analysis.
    counted = ~ending.stop if last else np.zeros_like(found)
    if looks.within and ending.stop.any():
        counted |= ask(view, np.zeros_like(found))[0].stop
    if counted.any():
        found = found | (counted & ask(attrs.evolve(view, final=True), np.ones_like(found))[1])
    return ending.stop, found
