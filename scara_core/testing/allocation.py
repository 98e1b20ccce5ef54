"""What the engine relies on in an allocation rule, and the list of all its checks."""

from collections.abc import Sequence

import attrs
import numpy as np

from scara_core.interfaces.allocation import Limit, checked_departures
from scara_core.interfaces.arrays import Ints
from scara_core.interfaces.component import blame
from scara_core.interfaces.errors import shown
from scara_core.interfaces.fit import arm_estimates
from scara_core.interfaces.views import AllocationView
from scara_core.testing import conditions
from scara_core.testing.bench import TRIALS
from scara_core.testing.check import Check, Skip, Violation
from scara_core.testing.common import arrays_in, require_untouched
from scara_core.testing.direction import better_arm
from scara_core.testing.guarantees import READS_DISPERSION
from scara_core.testing.long_trials import long_trials
from scara_core.testing.search import Case, drawn
from scara_core.testing.short_trials import Script, play, with_fit
from scara_core.testing.subject import Subject


def declarations(subject: Subject) -> None:
    """Each declared departure is a known one, and has a reason."""
    with blame(subject.rule):
        checked_departures(subject.rule)


def inputs_untouched(subject: Subject) -> None:
    """It leaves the view, and its own state, as it found them."""
    bench = subject.bench
    require_untouched(dict, lambda: bench.recording)
    made = bench.view(bench.recording[1][-1], bench.probes(drawn(bench.arms)))
    past = made.history
    view = attrs.evolve(made, history=lambda: past)

    def ask() -> None:
        with blame(subject.rule):
            subject.rule.probabilities(view)

    require_untouched(lambda: arrays_in(view), ask)


def repeatable(subject: Subject) -> None:
    """The same trial gives the same probabilities."""
    bench = subject.bench
    again = _replayed(subject, bench.recording[0], bench.recording[1])

    def test(cases: Sequence[Case]) -> None:
        probes = bench.probes(cases)
        subject.require_same(
            "Asked twice, it gave two answers. Leave drawing to the engine, and keep any memory "
            "in the state.",
            probes,
            tolerance=0,
            moments=again,
            first=subject.ask(probes, bench.recording[1]),
            second=subject.ask(probes, again),
        )

    subject.search(test)


def batch(subject: Subject) -> None:
    """A batch gives what its trials give one by one."""
    bench = subject.bench
    script, views = bench.recording
    leak = "A trial's probabilities depend on the other trials in the batch. "
    company = drawn(bench.arms)

    def test(cases: Sequence[Case]) -> None:
        crowd = bench.probes([*cases, *company], untied=True)
        alone = [subject.ask(crowd.take([row])) for row in range(len(cases))]
        subject.require_same(
            leak + "Look for a sum, mean or maximum without axis=1.",
            crowd,
            alone=np.concatenate(alone),
            in_a_batch=subject.ask(crowd)[: len(cases)],
        )

    subject.search(test)
    for trial in (1, TRIALS - 2) if views[-1].state else ():
        rows = np.array([trial])
        single = _replayed(subject, script.only(rows), views, rows)
        probes = bench.probes(company, untied=True)._replace(trial=np.full(len(company), trial))
        subject.require_same(
            leak + "The state mixes them; look at record_assignment and record_outcomes.",
            probes,
            moments=views,
            alone=subject.ask(probes, single),
            in_a_batch=subject.ask(probes, views),
        )


def symmetric(subject: Subject) -> None:
    """Relabelling the arms permutes the probabilities."""
    arms = subject.bench.arms
    # A turn and a swap generate every permutation.
    for order in (np.roll(np.arange(arms), 1), np.r_[1, 0, 2:arms])[: arms - 1]:
        _require_same_in_order(subject, order)


def _require_same_in_order(subject: Subject, order: Ints) -> None:
    """Arm k of the relabelled trials is arm `order[k]` of the recorded ones."""
    bench, back = subject.bench, np.argsort(order)
    script, views = bench.recording
    relabelled = attrs.evolve(script, arms=back[script.arms], outcomes=script.outcomes[..., order])
    others = _replayed(subject, relabelled, views, arms=order)

    def test(cases: Sequence[Case]) -> None:
        probes = bench.probes(cases, untied=True)
        moved = subject.ask(probes._replace(theta=probes.theta[:, order]), others)
        subject.require_same(
            "The arms' order changes their probabilities. If that is meant, declare "
            '"symmetric" in departures().',
            probes,
            tolerance=1e-6,
            moments=views,
            as_listed=subject.ask(probes, views),
            in_another_order=moved[:, back],
        )

    subject.search(test)


def history(subject: Subject) -> str | None:
    """It is a function of θ̂ and the new patient's covariates alone."""
    _require_no_history(
        subject,
        "The same θ̂ and patient give other probabilities in another trial or at another time. "
        'If that is meant, declare "history" in departures().',
    )
    return _reads_dispersion(subject)


def _reads_dispersion(subject: Subject) -> str | None:
    bench, view = subject.bench, subject.bench.recording[1][-1]
    if not bench.layout.model.estimates_dispersion:
        return None
    probes = bench.probes(drawn(bench.arms), untied=True)
    other = with_fit(view, dispersion=view.fit.dispersion * np.arange(2, bench.arms + 2))
    unmoved = np.allclose(subject.ask(probes, [view]), subject.ask(probes, [other]), 0, 1e-9)
    return None if unmoved else READS_DISPERSION


def limit(subject: Subject) -> str | None:
    """The limit that it states is a function of θ and ξ."""
    bench = subject.bench
    with blame(subject.rule):
        found, has_history = subject.rule.limit(), "history" in subject.rule.departures()
    if found is None:
        raise Skip("The rule states no limit.")
    if not isinstance(found, Limit):
        raise Violation(f"limit() gave {shown(found)}, not None or Limit(rule=...).")
    if found.rule is subject.rule and not has_history:
        return None
    stated = Subject(found.rule, bench)
    _require_no_history(stated, "The rule that limit() gives still depends on history.")

    def test(cases: Sequence[Case]) -> None:
        probes = bench.probes(cases, untied=True)
        message = "limit() gives another rule, though this one does not depend on history."
        subject.require_same(message, probes, rule=subject.ask(probes), limit=stated.ask(probes))

    if has_history:
        return _reads_dispersion(stated)
    subject.search(test)
    return None


def uses_fit(subject: Subject) -> None:
    """If it says that it does not use the fit, it does not."""
    if subject.rule.uses_fit:
        return
    bench, views = subject.bench, subject.bench.recording[1]
    others = [with_fit(view, covariance=3 * arm_estimates(view.fit)[1]) for view in views]

    def test(cases: Sequence[Case]) -> None:
        probes = bench.probes(cases)
        subject.require_same(
            "uses_fit is False, so it would be given stale and unusable fits, yet it reads them.",
            probes,
            moments=views,
            with_this_fit=subject.ask(probes, views),
            with_another=subject.ask(probes._replace(theta=bench.ends(cases)), others),
        )

    subject.search(test)


def _require_no_history(subject: Subject, message: str) -> None:
    bench = subject.bench
    # An estimated dispersion is part of θ̂, so it is held fixed too.
    dispersion = np.tile(bench.dispersion, (TRIALS, 1))
    moments = [with_fit(v, dispersion=dispersion) for v in (*bench.recording[1], *subject.late(8))]

    def test(cases: Sequence[Case]) -> None:
        probes = bench.probes(cases, untied=True)
        first = subject.ask(probes._replace(trial=0 * probes.trial), moments[:1])
        for moment in moments:
            here = subject.ask(probes, [moment])
            subject.require_same(message, probes, moments=[moment], here=here, elsewhere=first)

    subject.search(test)


def _replayed(
    subject: Subject,
    script: Script,
    originals: Sequence[AllocationView],
    trials: Ints | slice = slice(None),
    arms: Ints | slice = slice(None),
) -> list[AllocationView]:
    """The moments of a changed script, with the original fits so that rounding plays no part."""
    bench = subject.bench
    views = play(bench.design, bench.layout, script, bench.moment_numbers)
    return [
        with_fit(
            view,
            covariance=arm_estimates(original.fit)[1][trials][:, arms],
            dispersion=original.fit.dispersion[trials][:, arms],
        )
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
