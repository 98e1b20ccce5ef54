"""Checks of an estimand, on trials that are really drawn and fitted."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.base.errors import shown
from scara_core.interfaces.effects_view import ask_effects, usable_arms
from scara_core.interfaces.views import TrialView, take_rows
from scara_core.testing.check import Check, Skip, Violation
from scara_core.testing.fixtures.estimand import EstimandFixture, Experiment

_FEW = 4


class _Effect(NamedTuple):
    """A later arm less an earlier one, over the usable trials of an experiment."""

    estimates: Floats
    variances: Floats
    true: float | None
    where: dict[str, Any]


def shapes(fixture: EstimandFixture) -> None:
    """Its effects and true values have the stated shapes, in very short trials too."""
    estimand, layout, trials = fixture.estimand, fixture.setup.layout, fixture.alike
    for size in (2, layout.burn_in, None):
        view = trials.run(_FEW, size)
        if view.fit.usable.any():
            ask_effects(estimand, view)
    values = fixture.true_values(trials.population)
    if values is not None and np.shape(values) != (len(layout.arms),):
        raise Violation(f"true_values gave {shown(values)}. Give one number for each arm, or None.")
    if not (isinstance(name := estimand.name(layout), str) and name):
        raise Violation(f'name gave {shown(name)}. Give a few words, such as "risk difference".')


def batch(fixture: EstimandFixture) -> None:
    """A batch gives what its trials give one by one, and the same each time."""
    trials = fixture.alike
    rows = np.arange(_FEW)
    together = _summary(fixture, take_rows(trials.view, rows))
    alone = np.concatenate([_summary(fixture, take_rows(trials.view, rows[[r]])) for r in rows])
    if not np.allclose(alone, together, 0, 1e-6 * _size(together), equal_nan=True):
        raise Violation(
            "A trial's effects depend on the other trials in the batch, or change when it is asked "
            "again. Look for a sum or mean without an axis, and for random numbers."
        )


def covariance(fixture: EstimandFixture) -> None:
    """Its covariance is symmetric, and gives every effect a variance above 0."""
    for trials in fixture.experiments:
        matrices = trials.effects.covariance[_usable(trials)]
        size = np.abs(matrices).max(axis=(1, 2))
        _refuse(~np.isfinite(size), "Its covariance is not finite.", matrices)
        lopsided = np.abs(matrices - matrices.mT).max(axis=(1, 2)) > 1e-8 * size
        _refuse(lopsided, "Its covariance is not symmetric.", matrices)
        contrast = trials.setup.layout.for_stopping.differences().weights[..., 0]
        negative = np.linalg.eigvalsh(matrices)[:, 0] < -1e-8 * size
        singular = np.linalg.eigvalsh(contrast @ matrices @ contrast.T)[:, 0] <= 1e-12 * size
        message = "Its covariance gives some combination of the arms a variance of 0 or less."
        _refuse(negative | singular, message, matrices)


def symmetric(fixture: EstimandFixture) -> None:
    """Listing the arms in another order gives the same effects."""
    trials, order = fixture.experiments[-1], np.roll(np.arange(fixture.setup.arms), 1)
    listed = _summary(fixture, take_rows(trials.view, np.arange(_FEW)))
    moved = _summary(fixture, trials.run(_FEW, order=order), np.argsort(order))
    if not np.allclose(moved, listed, 0, 1e-3 * _size(listed), equal_nan=True):
        raise Violation(
            "The arms' order changes the effects or their standard errors. Treat all arms alike, "
            "or take a special arm's name in a field."
        )


def direction(fixture: EstimandFixture) -> None:
    """An arm that is better for every patient has the better value."""
    layout, trials = fixture.setup.layout, fixture.alike
    sign = fixture.estimand.direction(layout)
    if sign not in (1, -1):
        raise Violation(f"direction gave {shown(sign)}. Give 1 or -1.")
    effect = list(_effects(fixture, trials))[fixture.setup.arms - 2]
    if abs(mean := effect.estimates.mean()) <= np.sqrt(np.median(effect.variances)) / 2:
        raise Skip("It shows no effect of an arm that is better for every patient.")
    if np.sign(sign * mean) != layout.direction:
        raise Violation(
            "It calls an arm worse that is better for every patient. direction must be 1 if a "
            "larger value is better, and -1 if a smaller one is. Heed layout.model.better.",
            effect.where | {"mean_estimate": float(mean), "direction": float(sign)},
        )


def true_values(fixture: EstimandFixture) -> None:
    """In large trials its effects are centred on those of `true_values`."""
    for trials in fixture.experiments:
        for effect in _effects(fixture, trials):
            if effect.true is None:
                raise Skip("It states no true values, so a simulation gives no bias or coverage.")
            mean, spread = effect.estimates.mean(), effect.estimates.std()
            # A sound estimate may have a bias of order 1/n.
            allowed = spread * (0.35 + 4 / np.sqrt(len(effect.estimates)))
            if not abs(mean - effect.true) <= allowed:
                raise Violation(
                    "Its estimates are not centred on its true values. Both must be on one scale "
                    "and for the same patients, and the estimate must allow for probabilities that "
                    "depend on covariates.",
                    effect.where | {"mean_estimate": float(mean), "true": effect.true},
                )


def coverage(fixture: EstimandFixture) -> None:
    """Its standard errors are those of its estimates, so intervals have their stated level."""
    for trials in fixture.experiments:
        for effect in _effects(fixture, trials):
            # About the mean, as a bias is the fault of the check before.
            squares = (effect.estimates - effect.estimates.mean()) ** 2 / effect.variances
            ratio, error = float(squares.mean()), 4 * np.sqrt(2 / len(squares))
            if 0.85 * (1 - error) <= ratio <= 1.1 + error:
                continue
            held = float((squares <= 1.96**2).mean())
            mend = (
                "Check the delta method, and add the variance that comes from the covariates."
                if ratio > 1
                else "Check the delta method, and keep the covariance between arms."
            )
            raise Violation(
                f"Its standard errors are {ratio**-0.5:.2g} times what they should be, so a 95% "
                f"interval covers in {held:.1%} of trials. {mend}",
                effect.where | {"coverage": held},
            )


def mean_transform(fixture: EstimandFixture) -> None:
    """The function that it gives for a Beta posterior is the one behind its values."""
    layout, population = fixture.setup.layout, fixture.alike.population
    pair = fixture.estimand.mean_transform(layout) if layout.model.support == "binary" else None
    if pair is None or population.predictors is None:
        raise Skip("It gives none, or the response is not binary.")
    means, eta = (np.tile(a[0], (len(a), 1)) for a in (population.means, population.predictors))
    values = pair[0](means[0])
    if not np.allclose(pair[1](values), means[0]):
        raise Violation("The second function of mean_transform does not undo the first.")
    true = fixture.true_values(attrs.evolve(population, means=means, predictors=eta))
    if true is not None and not np.allclose(np.diff(true), np.diff(values)):
        raise Violation("For patients who are all alike, its true values are not g(mean).")


def _usable(trials: Experiment) -> Bools:
    if trials.usable.mean() < 0.9:
        raise Skip(
            f"Only {trials.usable.mean():.0%} of trials of {trials.view.enrolled:,} patients gave "
            "an estimate for every arm."
        )
    return trials.usable


def _effects(fixture: EstimandFixture, trials: Experiment) -> Iterator[_Effect]:
    """Each pair of arms, those with the first arm first."""
    rows, names = _usable(trials), fixture.setup.layout.arms
    values, matrices = trials.effects.values[rows], trials.effects.covariance[rows]
    true = fixture.true_values(trials.population)
    for j, k in combinations(range(len(names)), 2):
        known = true is not None and np.isfinite(true).all()
        yield _Effect(
            estimates=values[:, k] - values[:, j],
            variances=matrices[:, j, j] + matrices[:, k, k] - 2 * matrices[:, j, k],
            true=float(true[k] - true[j]) if true is not None and known else None,
            where={
                "effect": f"{names[k]} - {names[j]}",
                "truth": trials.name,
                "patients": trials.view.enrolled,
                "trials": len(values),
            },
        )


def _summary(fixture: EstimandFixture, view: TrialView, order: Ints | None = None) -> Floats:
    """All differences and then their standard errors, or NaN: `(trials, 2, arms, arms)`."""
    found = ask_effects(fixture.estimand, view)
    values = np.where(usable_arms(found, view), found.values, np.nan)
    own = np.diagonal(found.covariance, 0, 1, 2) + 0 * values
    errors = np.sqrt(np.abs(own[:, None] + own[..., None] - found.covariance - found.covariance.mT))
    both = np.stack([values[:, None] - values[..., None], errors], axis=1)
    return both if order is None else both[:, :, order][..., order]


def _size(summary: Floats) -> float:
    return float(np.nan_to_num(summary[:, 1]).max())


def _refuse(wrong: Bools, message: str, matrices: Floats) -> None:
    if wrong.any():
        raise Violation(message, {"covariance": matrices[wrong.argmax()].tolist()})


CHECKS = (
    Check(shapes, gate=True),
    Check(batch, gate=True),
    Check(covariance, gate=True),
    Check(symmetric),
    Check(direction),
    Check(true_values),
    Check(coverage),
    Check(mean_transform),
)
