"""What the engine relies on in an allocation rule, and the list of all its checks."""

from collections.abc import Sequence

import attrs
import numpy as np

from scara_core.base.arrays import Ints
from scara_core.base.component import blame
from scara_core.base.errors import shown
from scara_core.fitting.fit import is_partial
from scara_core.interfaces.allocation import Limit, checked_departures
from scara_core.interfaces.views import AllocationView
from scara_core.testing.check import Check, Skip, Violation
from scara_core.testing.checks import conditions
from scara_core.testing.checks.closed_arms import closed_arms
from scara_core.testing.checks.direction import better_arm
from scara_core.testing.checks.inputs import arrays_in, require_untouched
from scara_core.testing.checks.long_trials import long_trials
from scara_core.testing.fixtures.allocation import AllocationFixture
from scara_core.testing.fixtures.short_trials import Script, play, with_errors_of, with_fit
from scara_core.testing.fixtures.trial_setup import TRIALS
from scara_core.testing.guarantees import READS_DISPERSION
from scara_core.testing.search.cases import Case, drawn


def declarations(fixture: AllocationFixture) -> None:
    """Each declared departure is a known one, and has a reason."""
    with blame(fixture.rule):
        checked_departures(fixture.rule)


def inputs_untouched(fixture: AllocationFixture) -> None:
    """It leaves the view, and its own state, as it found them."""
    setup = fixture.setup
    require_untouched(dict, lambda: setup.recording)
    made = setup.view(setup.recording[1][-1], setup.probes(drawn(setup.arms)))
    past = made.history
    view = attrs.evolve(made, history=lambda: past)

    def ask() -> None:
        with blame(fixture.rule):
            fixture.rule.probabilities(view)

    require_untouched(lambda: arrays_in(view), ask)


def repeatable(fixture: AllocationFixture) -> None:
    """The same trial gives the same probabilities."""
    setup = fixture.setup
    again = _replayed(fixture, setup.recording[0], setup.recording[1])

    def test(cases: Sequence[Case]) -> None:
        probes = setup.probes(cases)
        fixture.require_same(
            "Asked twice, it gave two answers. Leave drawing to the engine, and keep any memory "
            "in the state.",
            probes,
            tolerance=0,
            moments=again,
            first=fixture.ask(probes, setup.recording[1]),
            second=fixture.ask(probes, again),
        )

    fixture.search(test)


def batch(fixture: AllocationFixture) -> None:
    """A batch gives what its trials give one by one."""
    setup = fixture.setup
    script, views = setup.recording
    leak = "A trial's probabilities depend on the other trials in the batch. "
    company = drawn(setup.arms)

    def test(cases: Sequence[Case]) -> None:
        crowd = setup.probes([*cases, *company], untied=True)
        alone = [fixture.ask(crowd.take([row])) for row in range(len(cases))]
        fixture.require_same(
            leak + "Look for a sum, mean or maximum without axis=1.",
            crowd,
            alone=np.concatenate(alone),
            in_a_batch=fixture.ask(crowd)[: len(cases)],
        )

    fixture.search(test)
    for trial in (1, TRIALS - 2) if views[-1].state else ():
        rows = np.array([trial])
        single = _replayed(fixture, script.only(rows), views, rows)
        probes = setup.probes(company, untied=True)._replace(trial=np.full(len(company), trial))
        fixture.require_same(
            leak + "The state mixes them; look at record_assignment and record_outcomes.",
            probes,
            moments=views,
            alone=fixture.ask(probes, single),
            in_a_batch=fixture.ask(probes, views),
        )


def symmetric(fixture: AllocationFixture) -> None:
    """Relabelling the arms permutes the probabilities."""
    arms = fixture.setup.arms
    # A turn and a swap generate every permutation.
    for order in (np.roll(np.arange(arms), 1), np.r_[1, 0, 2:arms])[: arms - 1]:
        _require_same_in_order(fixture, order)


def _require_same_in_order(fixture: AllocationFixture, order: Ints) -> None:
    """Arm k of the relabelled trials is arm `order[k]` of the recorded ones."""
    setup, back = fixture.setup, np.argsort(order)
    script, views = setup.recording
    relabelled = attrs.evolve(script, arms=back[script.arms], outcomes=script.outcomes[..., order])
    if setup.layout.has_baseline:
        _require_same_with_another_reference(fixture, relabelled, back)
        return
    others = _replayed(fixture, relabelled, views, arms=order)

    def test(cases: Sequence[Case]) -> None:
        probes = setup.probes(cases, untied=True)
        moved = fixture.ask(probes._replace(theta=probes.theta[:, order]), others)
        fixture.require_same(
            "The arms' order changes their probabilities. If that is meant, declare "
            '"symmetric" in departures().',
            probes,
            tolerance=1e-6,
            moments=views,
            as_listed=fixture.ask(probes, views),
            in_another_order=moved[:, back],
        )

    fixture.search(test)


def _require_same_with_another_reference(
    fixture: AllocationFixture, relabelled: Script, back: Ints
) -> None:
    """The baseline moves with the first arm, so both orders keep the fits that they really get."""
    setup, compared = fixture.setup, 0
    if setup.layout.prior:
        raise Skip("The prior is about differences from the first arm, so the order matters.")
    others = play(setup.design, setup.layout, relabelled, setup.moment_numbers)
    for view, other in zip(setup.recording[1], others, strict=True):
        sound = view.fit.usable & other.fit.usable & ~is_partial(view.fit) & ~is_partial(other.fit)
        sound &= np.diff(np.sort(view.benefit()), axis=1).min(axis=1) > 1e-4
        with blame(fixture.rule):
            listed, moved = (fixture.rule.probabilities(each) for each in (view, other))
        compared += int(sound.sum())
        for row in np.flatnonzero(sound & (np.abs(listed - moved[:, back]).max(axis=1) > 1e-4)):
            raise Violation(
                "The arms' order changes their probabilities. In this model η and its variance "
                "are measured from the first arm, so use differences, means or "
                'predictor_covariance. If it is meant, declare "symmetric" in departures().',
                {
                    "as_listed": setup.by_arm(listed[row]),
                    "in_another_order": setup.by_arm(moved[row, back]),
                },
            )
    if not compared:
        raise Skip("None of the short trials had a usable fit.")


def history(fixture: AllocationFixture) -> str | None:
    """It is a function of θ̂ and the new patient's covariates alone."""
    _require_no_history(
        fixture,
        "The same θ̂ and patient give other probabilities in another trial or at another time. "
        'If that is meant, declare "history" in departures().',
    )
    return _reads_dispersion(fixture)


def _reads_dispersion(fixture: AllocationFixture) -> str | None:
    setup, view = fixture.setup, fixture.setup.recording[1][-1]
    if not setup.layout.model.estimates_dispersion:
        return None
    probes = setup.probes(drawn(setup.arms), untied=True)
    other = with_fit(view, dispersion=view.fit.dispersion * np.arange(2, setup.arms + 2))
    unmoved = np.allclose(fixture.ask(probes, [view]), fixture.ask(probes, [other]), 0, 1e-9)
    return None if unmoved else READS_DISPERSION


def limit(fixture: AllocationFixture) -> str | None:
    """The limit that it states is a function of θ and ξ."""
    setup = fixture.setup
    with blame(fixture.rule):
        found, has_history = fixture.rule.limit(), "history" in fixture.rule.departures()
    if found is None:
        raise Skip("The rule states no limit.")
    if not isinstance(found, Limit):
        raise Violation(f"limit() gave {shown(found)}, not None or Limit(rule=...).")
    if found.rule is fixture.rule and not has_history:
        return None
    stated = AllocationFixture(found.rule, setup)
    _require_no_history(stated, "The rule that limit() gives still depends on history.")

    def test(cases: Sequence[Case]) -> None:
        probes = setup.probes(cases, untied=True)
        message = "limit() gives another rule, though this one does not depend on history."
        fixture.require_same(message, probes, rule=fixture.ask(probes), limit=stated.ask(probes))

    if has_history:
        return _reads_dispersion(stated)
    fixture.search(test)
    return None


def uses_fit(fixture: AllocationFixture) -> None:
    """If it says that it does not use the fit, it does not."""
    if fixture.rule.uses_fit:
        return
    setup, views = fixture.setup, fixture.setup.recording[1]
    others = [with_fit(view, spread=3.0) for view in views]

    def test(cases: Sequence[Case]) -> None:
        probes = setup.probes(cases)
        fixture.require_same(
            "uses_fit is False, so it would be given stale and unusable fits, yet it reads them.",
            probes,
            moments=views,
            with_this_fit=fixture.ask(probes, views),
            with_another=fixture.ask(probes._replace(theta=setup.ends(cases)), others),
        )

    fixture.search(test)


def _require_no_history(fixture: AllocationFixture, message: str) -> None:
    setup = fixture.setup
    # An estimated dispersion is part of θ̂, so it is held fixed too.
    dispersion = np.tile(setup.dispersion, (TRIALS, 1))
    moments = [with_fit(v, dispersion=dispersion) for v in (*setup.recording[1], *fixture.late(8))]

    def test(cases: Sequence[Case]) -> None:
        probes = setup.probes(cases, untied=True)
        first = fixture.ask(probes._replace(trial=0 * probes.trial), moments[:1])
        for moment in moments:
            here = fixture.ask(probes, [moment])
            fixture.require_same(message, probes, moments=[moment], here=here, elsewhere=first)

    fixture.search(test)


def _replayed(
    fixture: AllocationFixture,
    script: Script,
    originals: Sequence[AllocationView],
    trials: Ints | None = None,
    arms: Ints | None = None,
) -> list[AllocationView]:
    """The moments of a changed script, with the original fits so that rounding plays no part."""
    setup = fixture.setup
    views = play(setup.design, setup.layout, script, setup.moment_numbers)
    return [
        with_errors_of(view, original.fit if trials is None else original.fit.take(trials), arms)
        for view, original in zip(views, originals, strict=True)
    ]


CHECKS = (
    Check(declarations, gate=True),
    Check(inputs_untouched, gate=True),
    Check(conditions.sums_to_one, gate=True),
    Check(repeatable, gate=True),
    Check(batch, gate=True),
    Check(long_trials),
    Check(uses_fit),
    Check(closed_arms),
    Check(symmetric, exempt_by="symmetric"),
    Check(better_arm),
    Check(history, exempt_by="history"),
    Check(limit),
    Check(conditions.lowest_probability),
    Check(conditions.shares, exempt_by="shares"),
    Check(conditions.positive, exempt_by="positive"),
    Check(conditions.continuous, exempt_by="smooth"),
    Check(conditions.differentiable, exempt_by="smooth"),
    Check(conditions.expansion, exempt_by="smooth"),
)
OF_A_LIMIT = (Check(conditions.positive), Check(conditions.differentiable))
"""What C1 and C2 ask of a stated limit, beyond `shares` and `expansion`, which are made on it."""
