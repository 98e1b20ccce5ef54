"""Whether an allocation rule has the direction of "better" right.

A rule need not favour the better arm: it may seek balance, or follow the variance. But it must
not favour the worse arm throughout, where the variance cannot be the reason.
"""

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.errors import InputError
from scara_core.testing.check import Skip, Violation
from scara_core.testing.fixtures.allocation import AllocationFixture
from scara_core.testing.fixtures.patients import PATIENTS
from scara_core.testing.fixtures.short_trials import Script, play, with_errors_of, with_fit
from scara_core.testing.fixtures.trial_setup import Probes, TrialSetup

_PAIRS = np.array([[-2, -0.5], [-1, 1], [0.5, 2]])
"""Two arms' distances from the centre. The first pair mirrors the last."""


def better_arm(fixture: AllocationFixture) -> str | None:
    """It does not steer to the worse arm, whichever direction is better."""
    if not np.allclose(fixture.setup.pool.x @ fixture.setup.intercept, 1):
        raise Skip("Without an intercept, no arm can be made better for every patient.")
    gains = {}
    for better in ("higher", "lower"):
        if setup := _with_direction(fixture.setup, better):
            gains[better] = _gains(AllocationFixture(fixture.rule, setup))
    worse = [better for better, gain in gains.items() if gain.max() < 1e-9 and gain.min() < -1e-3]
    if not worse:
        return None
    if len(worse) < len(gains) and not _variance_is_mirrored(fixture.setup):
        return (
            f'With better = "{worse[0]}" it favours the worse arm. A rule that follows the '
            "variance may; any other should use view.benefit()."
        )
    raise Violation(
        f'With better = "{worse[0]}", an arm gets fewer patients whenever it is the better one. '
        "Use view.benefit(), which is signed so that larger is better.",
        {"change in an arm's probability when it is the better one": gains[worse[0]].tolist()},
    )


def _with_direction(setup: TrialSetup, better: str) -> TrialSetup | None:
    try:
        model = attrs.evolve(setup.design.response, better=better)  # type: ignore[arg-type]
        design = attrs.evolve(setup.design, response=model)
        return attrs.evolve(setup, design=design, layout=design.layout())
    except InputError:  # The rule refuses this direction.
        return None


def _variance_is_mirrored(setup: TrialSetup) -> bool:
    eta, population = setup.scale.at(np.array([-2, -1, 1, 2.0])), setup.population
    variance = population.variance(eta) if population else setup.glm.variance(setup.glm.mean(eta))
    both = np.array([variance, setup.weight(eta)])
    return bool(np.allclose(both, both[:, ::-1], rtol=1e-6, atol=0))


def _gains(fixture: AllocationFixture) -> Floats:
    """For each pair, what the last arm gains by being the better of the last two.

    The arms take turns, on the same patients and random numbers, so only their effects differ.
    """
    setup, layout = fixture.setup, fixture.setup.layout
    levels = np.tile(_PAIRS.mean(axis=1)[None, :, None], (2, 1, setup.arms))
    levels[0, :, -2:], levels[1, :, -2:] = _PAIRS, _PAIRS[:, ::-1]
    theta = setup.flat(levels.reshape(-1, setup.arms))
    trials, rounds = len(theta), max(12, -(-layout.burn_in // setup.arms))
    size = min(rounds, (layout.max_n - 1) // setup.arms) * setup.arms
    turn, arms = np.divmod(np.tile(np.arange(size)[:, None], trials), setup.arms)
    patients = setup.pool.take(turn % PATIENTS)
    evenly_spread = (0.5 + turn[..., None] * (5**0.5 - 1) / 2) % 1
    eta = np.einsum("ntp,tkp->ntk", patients.x, theta)
    outcomes = setup.outcomes(eta, evenly_spread, patients)
    script = Script(
        patients=setup.pool.take(np.vstack([turn, turn[:1]]) % PATIENTS),
        outcomes=np.vstack([outcomes, outcomes[:1]]),
        arms=np.vstack([arms, arms[:1]]),
        late=np.zeros(trials, bool),
        follow_up=setup.follow_up,
    )
    (view,) = play(setup.design, layout, script, [size])
    # Every trial gets the same errors and, where the arms are fitted apart, so does every arm.
    alike = None if layout.is_joint else np.full(setup.arms, setup.arms - 1)
    view = with_errors_of(view, view.fit.take(np.ones(trials, np.int64)), alike)
    view = with_fit(view, dispersion=np.full_like(view.fit.dispersion, setup.dispersion.mean()))
    trial, patient = np.indices((trials, 16)).reshape(2, -1)
    given = fixture.ask(Probes(theta[trial], patient, trial, 0 * trial), [view])
    larger, smaller = given[:, -1].reshape(2, len(_PAIRS), -1).mean(axis=2)
    gains: Floats = layout.direction * (larger - smaller)
    return gains
