"""The paper's conditions C1 and C2 on an allocation rule."""

from collections.abc import Sequence

import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.base.component import blame
from scara_core.testing.check import Skip, Violation
from scara_core.testing.fixtures.allocation import AllocationFixture, between
from scara_core.testing.fixtures.joint import constrained
from scara_core.testing.fixtures.patients import PATIENTS
from scara_core.testing.fixtures.trial_setup import Probes
from scara_core.testing.guarantees import beyond_strata
from scara_core.testing.search import smoothness
from scara_core.testing.search.cases import Case, drawn


def sums_to_one(fixture: AllocationFixture) -> None:
    """C1: the probabilities are finite, not negative, and sum to one."""
    setup = fixture.setup

    def test(cases: Sequence[Case]) -> None:
        probes = setup.probes(cases)
        fixture.ask(probes)
        fixture.along(probes, setup.ends(cases))(*_grid(len(cases)))

    fixture.search(test)


def shares(fixture: AllocationFixture) -> str | None:
    """C1: each arm's limiting share ν is above 0 and below 1."""
    setup, limit = fixture.setup, _limit_of(fixture)
    if limit is None:
        script = setup.recording[0]
        counts = np.bincount(script.arms[setup.layout.burn_in :].ravel(), minlength=setup.arms)
        best = fixture.ask(setup.probes(drawn(setup.arms))).max(axis=0)
        for arm in np.flatnonzero((counts == 0) & (best == 0)):
            raise Violation(f"Arm {setup.layout.arms[arm]} gets no patient.{_mend('shares')}")
        return "The rule states no limit for this design. In short trials, no arm is starved."

    def test(cases: Sequence[Case]) -> None:
        probes = setup.probes(cases)
        nu = limit.shares(probes)
        index, arms = np.nonzero(nu == 0)
        if not len(index):
            return
        # One patient whose zero is an underflow is enough to make the share positive.
        for at in np.flatnonzero(_true_zeros(limit, probes.take(index), arms))[:1]:
            everyone = probes.take(np.full(PATIENTS, index[at]))
            everyone = everyone._replace(patient=np.arange(PATIENTS))
            if _true_zeros(limit, everyone, np.full(PATIENTS, arms[at])).all():
                message = f"Arm {setup.layout.arms[arms[at]]} has a limiting share of 0."
                limit.fail(message + _mend("shares"), probes, index[at], shares=nu[index[at]])

    fixture.search(test)
    return None


def positive(fixture: AllocationFixture) -> None:
    """C2: every probability is above 0, underflow in a tail aside."""
    setup = fixture.setup

    def test(cases: Sequence[Case]) -> None:
        probes, ends = setup.probes(cases), setup.ends(cases)
        line, arms, places = smoothness.lowest_points(fixture.along(probes, ends), len(cases))
        if not len(line):
            return
        zeros = probes.take(line).at(between(probes.theta[line], ends[line], places))
        for at in np.flatnonzero(_true_zeros(fixture, zeros, arms)):
            fixture.fail(
                f"The probability of arm {setup.layout.arms[arms[at]]} reaches 0, and not by "
                f"underflow in a tail.{_mend('positive')}",
                zeros,
                at,
                probabilities=fixture.ask(zeros.take([at]))[0],
            )

    fixture.search(test)


def lowest_probability(fixture: AllocationFixture) -> None:
    """No probability is below the bound that `lowest_probability` states."""
    setup = fixture.setup
    with blame(fixture.rule):
        bound = float(fixture.rule.lowest_probability(setup.layout))

    def test(cases: Sequence[Case]) -> None:
        probes = setup.probes(cases)
        given = fixture.ask(probes)
        for at in np.flatnonzero(given.min(axis=1) < bound * (1 - 1e-9)):
            message = f"A probability is below the stated bound of {bound:g}."
            fixture.fail(message, probes, at, probabilities=given[at])

    fixture.search(test)


def continuous(fixture: AllocationFixture) -> None:
    """C2: the probabilities are continuous in θ."""
    _search_lines(fixture, {"jump"})


def differentiable(fixture: AllocationFixture) -> None:
    """C2: the probabilities are differentiable in θ."""
    _search_lines(fixture, {"jump", "kink"})


def expansion(fixture: AllocationFixture) -> None:
    """C2: ν(θ + h) = ν(θ) + h′∂ν/∂θ + o(‖h‖^(1+ζ)) for some ζ > 0."""
    setup, limit = fixture.setup, _limit_of(fixture)
    if limit is None:
        raise Skip("The rule depends on history and states no limit for this design.")
    steps = np.array([1e-3, 1e-5, 1e-7, 1e-9, 1e-11])
    # Central differences along two directions predict a step along their sum.
    moves = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1]])

    def test(cases: Sequence[Case]) -> None:
        probes = setup.probes(cases)
        directions = np.array([_directions(fixture, case) for case in cases])
        offsets = np.einsum("md,cdkp->cmkp", moves, directions)
        going, before = np.arange(len(cases)), np.zeros(len(cases))
        for step in steps:
            near = probes.take(going).at(probes.theta[going, None] + step * offsets[going])
            nu = limit.shares(near, patients=16).reshape(len(going), len(moves), -1)
            first, second = (nu[:, 1] - nu[:, 2]) / 2, (nu[:, 3] - nu[:, 4]) / 2
            remainder = np.abs(nu[:, 5] - nu[:, 0] - first - second).max(axis=1)
            change = np.abs(nu - nu[:, :1]).max(axis=(1, 2))
            # A remainder that is not yet negligible must fall like a power of the step, to the
            # last. One that is only o(h), such as h/log h, falls ever more slowly.
            falling = (step <= 1e-9) & (remainder / step <= 0.55 * before)
            left = (remainder > 1e-4 * change + 1e-6 * step) & ~falling
            going, before = going[left], remainder[left] / step
            if not len(going):
                return
        limit.fail(
            "However small the step in θ, ν does not follow its gradient as closely as C2 asks."
            + _mend("smooth"),
            probes,
            going[0],
            shares=limit.shares(probes.take(going[:1]))[0],
        )

    fixture.search(test)


def _limit_of(fixture: AllocationFixture) -> AllocationFixture | None:
    """The function of θ and ξ whose mean is ν."""
    with blame(fixture.rule):
        if "history" not in fixture.rule.departures():
            return fixture
        limit = fixture.rule.limit()
    if limit is None or beyond_strata(limit, fixture.setup.design):
        return None
    return AllocationFixture(limit.rule, fixture.setup)


def _mend(departure: str) -> str:
    return f' If that is meant, declare "{departure}" in departures().'


def _grid(count: int) -> tuple[Ints, Floats]:
    return np.arange(count), np.tile(np.linspace(0, 1, 33), (count, 1))


def _directions(fixture: AllocationFixture, case: Case) -> Floats:
    """Two directions in θ, each of which moves no linear predictor by much more than a unit."""
    setup = fixture.setup
    x = setup.pool.x
    rng = np.random.default_rng([case.end.slopes, *case.end.levels])
    sizes = np.maximum(np.abs(x).max(axis=0), 1e-300) * x.shape[1]
    directions = rng.standard_normal((2, setup.arms, x.shape[1])) * setup.scale.unit / sizes
    return constrained(setup.layout, directions)


def _true_zeros(fixture: AllocationFixture, zeros: Probes, arms: Ints) -> Bools:
    """Walk to each zero from equal arms or, if the arm has no chance there, from where it has."""
    setup, rows = fixture.setup, np.arange(len(arms))
    apart = 2 * (np.arange(setup.arms) == arms[:, None]) - 1
    starts = setup.flat(apart[:, None, :] * np.array([0, 1, -1, 64, -64.0])[:, None])
    chances = fixture.ask(zeros.at(starts)).reshape(len(arms), -1, setup.arms)[rows, :, arms]
    chosen = starts[rows, np.minimum(chances, 1e-3).argmax(axis=1)]
    return smoothness.truly_zero(fixture.along(zeros.at(chosen), zeros.theta), arms)


def _search_lines(fixture: AllocationFixture, kinds: set[str]) -> None:
    setup = fixture.setup

    def test(cases: Sequence[Case]) -> None:
        probes, ends = setup.probes(cases), setup.ends(cases)
        key = tuple(cases)
        if key not in fixture.flaws:
            fixture.flaws[key] = smoothness.flaws(fixture.along(probes, ends), len(cases))
        for flaw in fixture.flaws[key]:
            if flaw.kind in kinds:
                one = [flaw.line]
                spot = probes.take(one).at(
                    between(probes.theta[one], ends[one], np.array([flaw.place]))
                )
                what = f"jumps by {flaw.size:.3g}" if flaw.kind == "jump" else "has a kink"
                fixture.fail(
                    f"The probability of arm {setup.layout.arms[flaw.arm]} {what} as θ passes "
                    f"this point.{_mend('smooth')}",
                    spot._replace(theta=spot.theta.round(9) + 0.0),
                    0,
                )

    fixture.search(test)
