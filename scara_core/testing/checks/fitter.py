"""Whether a response model's fitter finds known coefficients, and states their errors truly."""

from functools import partial

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.component import blame
from scara_core.fitting.fit import Fit, arm_estimates
from scara_core.fitting.joint_fitter import JointFitter
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.response import ResponseModel
from scara_core.testing.check import Violation
from scara_core.testing.checks.joint_fitter import added_fields_left_out, require_sound_fits
from scara_core.testing.fixtures.response import ResponseFixture
from scara_core.testing.fixtures.standard_designs import standard_design
from scara_core.testing.guarantees import WRONG_ERRORS

_TRIALS, _SIZE = 4, 2400
_LEAST = 0.93
"""Of the expected variance. The observed information, or another estimate of φ, is nearer."""


def fitter(family: ResponseFixture) -> None:
    """Its fitter finds known coefficients and their covariance, trial by trial."""
    model = attrs.evolve(family.model, formula="y ~ x", **added_fields_left_out(family.model))
    layout = standard_design(model).layout()
    joint = isinstance(model.fitter(layout, 1), JointFitter)
    if not joint:
        _require_sound_arms(family, model, layout)
    if joint or added_fields_left_out(family.model):
        draw = partial(family.draw, dispersion=min(family.dispersions))
        require_sound_fits(family.model, family.scale, draw)


def _require_sound_arms(family: ResponseFixture, model: ResponseModel, layout: Layout) -> None:
    scale, rng, shape = family.scale, np.random.default_rng(0), (_TRIALS, _SIZE)
    # Unequal arms and an uncentred x, so that a shortcut in the covariance shows.
    x = layout.patients({"x": rng.uniform(-0.5, 1.5, shape), "group": np.full(shape, "a")}).x
    arms = np.tile(np.arange(_SIZE) % 3 // 2, (_TRIALS, 1))
    theta, phi = np.array([scale.centre, scale.unit / 2]), min(family.dispersions)
    responses = family.draw(x @ theta, rng.uniform(1e-9, 1 - 1e-9, shape), phi)

    def fitted(trials: list[int], steps: list[int], *, exact: bool = True) -> Fit:
        rows, made = np.arange(len(trials)), model.fitter(layout, len(trials))
        assert not isinstance(made, JointFitter)
        for part in np.split(np.arange(_SIZE), steps):
            at = np.ix_(np.array(trials), part)
            made.add(rows, arms[at], x[at], responses[at])
            fit = made.fit(rows, exact=exact)
        return fit

    with blame(model):
        together, alone = fitted(list(range(_TRIALS)), []), fitted([2], [100])
        quick = fitted([2], [100, _SIZE - 2, _SIZE - 1], exact=False)
    if not together.usable.all():
        raise Violation(f"It finds no usable fit to {_SIZE:,} of its own draws.")
    estimates, covariance = arm_estimates(together)
    by_arm = [(x[:, arms[0] == arm], responses[:, arms[0] == arm]) for arm in (0, 1)]
    with blame(model):
        true = [phi * np.linalg.inv(_products(z, model.weight(z @ theta))) for z, _ in by_arm]
    errors = np.sqrt(np.stack(true, axis=1).diagonal(0, 2, 3))
    if not np.abs((estimates - theta) / errors).max() < 5:
        found = {"true": theta.tolist(), "estimates": estimates[:, 0].tolist()}
        raise Violation("Its estimates are over five standard errors from the truth.", found)
    stated = np.sqrt(covariance.diagonal(0, 2, 3))
    if not np.abs(np.log(stated / errors)).max() < 0.3:
        found = {"expected": errors[0].tolist(), "stated": stated[0].tolist()}
        raise Violation(WRONG_ERRORS, found)
    for other, tolerance in ((alone, 1e-3), (quick, 0.02)):
        if not np.abs((arm_estimates(other)[0][0] - estimates[2]) / errors[2]).max() < tolerance:
            raise Violation("A trial's fit depends on the other trials, or on the fits before it.")
    for arm, (terms, values) in enumerate(by_arm):
        with blame(model):
            expected = _covariance(model, terms, values, estimates[:, arm])
        _require_near(covariance[:, arm], expected, _LEAST, "")
        for other, when in ((alone, "in steps"), (quick, "in steps, with exact=False")):
            where = f" It was given the responses {when}."
            _require_near(arm_estimates(other)[1][:, arm], covariance[2:3, arm], 0.98, where)


def _products(x: Floats, weights: Floats) -> Floats:
    """Σ w ξξ′ in each trial."""
    return (x * weights[..., None]).mT @ x


def _covariance(model: ResponseModel, x: Floats, responses: Floats, estimates: Floats) -> Floats:
    """What one arm's responses imply at these estimates: φ̂I⁻¹, or the sandwich."""
    eta = (x @ estimates[..., None])[..., 0]
    mean, weight = model.mean(eta), model.weight(eta)
    squares = (responses - mean) ** 2 / model.variance(mean)
    inverse: Floats = np.linalg.inv(_products(x, weight)).astype(float)
    if model.covariance == "sandwich":
        return inverse @ _products(x, weight * squares) @ inverse
    return inverse * (squares.mean(axis=1)[:, None, None] if model.estimates_dispersion else 1)


def _require_near(stated: Floats, expected: Floats, least: float, where: str) -> None:
    """In every direction, on average over the trials. Too large a variance does less harm."""
    ratio = np.linalg.solve(expected, stated).mean(axis=0)
    ratios = np.linalg.eigvals(np.nan_to_num(ratio)).real
    if least <= ratios.min() and ratios.max() <= 1.8:
        return
    worst = ratios.min() if ratios.min() < least else ratios.max()
    raise Violation(
        f"{WRONG_ERRORS} A variance is {worst:.3g} times what it should be.{where}",
        {"expected": expected[0].tolist(), "stated": stated[0].tolist()},
    )
