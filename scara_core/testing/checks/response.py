"""Checks that a response model's functions agree with each other."""

from functools import partial

import numpy as np
import scipy

from scara_core.base.arrays import Floats
from scara_core.base.component import blame
from scara_core.engine.checks import ask_responses
from scara_core.testing.check import Check, Violation
from scara_core.testing.checks.fitter import fitter
from scara_core.testing.checks.inputs import require_untouched, same
from scara_core.testing.fixtures.response import ResponseFixture


def elementwise(family: ResponseFixture) -> None:
    """Its functions act on each element, and leave their input untouched."""
    model, eta = family.model, family.scale.at(np.linspace(-2, 2, 6).reshape(2, 3))
    with blame(model):
        mean = np.array(model.mean(eta.copy()))
        response = family.responses_near(mean.copy())[1]
    calls: dict[str, tuple[Floats, ...]] = {
        **dict.fromkeys(("mean", "mean_slope", "weight"), (eta,)),
        **dict.fromkeys(("predictor", "variance"), (mean,)),
        "log_likelihood": (response, mean),
    }
    for name, arrays in calls.items():
        function = getattr(model, name)
        with blame(model):
            given = [array.copy() for array in arrays]
            whole = function(*given)
            if not all(map(same, given, arrays)):
                raise Violation(f"{name} changes its input. Work on a copy.")
            if np.shape(whole) != eta.shape:
                raise Violation(f"{name} gave shape {np.shape(whole)} for one of {eta.shape}.")
            apart = [function(*(a.ravel()[[i]] for a in arrays)) for i in range(eta.size)]
        if not np.allclose(np.ravel(apart), whole.ravel(), rtol=1e-12, atol=1e-14):
            raise Violation(f"{name} gives an element another value on its own, or no number.")


def link(family: ResponseFixture) -> None:
    """`predictor` undoes `mean`."""
    model = family.model
    family.compare(
        "predictor(mean(η)) is not η.",
        lambda eta: {
            "expected": eta,
            "found": model.predictor(model.mean(eta)),
            "_size": np.full_like(eta, family.scale.unit),
        },
    )


def mean_slope(family: ResponseFixture) -> None:
    """`mean_slope` is the derivative of `mean`."""
    model = family.model
    family.compare(
        "mean_slope is not the derivative of mean.",
        lambda eta: {
            "mean_slope": model.mean_slope(eta),
            "numerical": family.slope(model.mean, eta),
        },
        tolerance=1e-4,
    )


def _numerical_score(family: ResponseFixture, response: Floats, eta: Floats) -> Floats:
    model = family.model
    return family.slope(lambda at: model.log_likelihood(response, model.mean(at)), eta)


def score(family: ResponseFixture) -> None:
    """The log-likelihood's derivative in η is (y − m) m′ / V(m)."""
    model = family.model

    def sides(which: int, eta: Floats) -> dict[str, Floats]:
        mean = model.mean(eta)
        responses = family.responses_near(mean)
        y, ratio = responses[which], family.slope(model.mean, eta) / model.variance(mean)
        return {
            "from_variance": (y - mean) * ratio,
            "from_log_likelihood": _numerical_score(family, y, eta),
            "response": y,
            "_size": (responses[1] - responses[0]) * ratio,
        }

    for which in (0, 1):
        message = "variance and log_likelihood give different scores, so one of them is wrong."
        family.compare(message, partial(sides, which), tolerance=1e-4)


def information(family: ResponseFixture) -> None:
    """`weight` is the information that the log-likelihood implies."""
    model = family.model

    def sides(eta: Floats) -> dict[str, Floats]:
        # The score is linear in y, so its mean is known from two responses; and since that mean
        # is 0 at every η, minus its slope in η is its slope in y times m′.
        low, high = family.responses_near(model.mean(eta))
        change = _numerical_score(family, high, eta) - _numerical_score(family, low, eta)
        numerical = change / (high - low) * family.slope(model.mean, eta)
        return {"weight": model.weight(eta), "numerical": numerical}

    message = "weight, which is m′²/V(m) unless overridden, is not the likelihood's information."
    family.compare(message, sides, tolerance=1e-3)


def draws(family: ResponseFixture) -> None:
    """Draws are possible responses, each set by its own arguments."""
    model, rng = family.model, np.random.default_rng(0)
    mean = model.mean(family.scale.at(np.linspace(-2, 2, 24)))
    uniform = np.append([2.0**-54, 1 - 2.0**-53], rng.uniform(0.01, 0.99, 22))
    for dispersion in family.dispersions:
        given = {"mean": mean, "uniform": uniform, "dispersion": np.full(24, dispersion)}
        whole = ask_responses(model, *(array.copy() for array in given.values()))
        require_untouched(given.copy, partial(ask_responses, model, *given.values()))
        apart = [ask_responses(model, *(a[[i]] for a in given.values())) for i in range(24)]
        if not np.allclose(np.ravel(apart), whole, rtol=1e-12, atol=0):
            raise Violation("A draw changes when it is made on its own. Use only `uniform`.")


def draw_moments(family: ResponseFixture) -> None:
    """Draws have the mean m and the variance φV(m)."""
    for phi in family.dispersions:
        for eta in family.scale.at(np.array([[0.0], [1], [-1], [-2]])):
            try:
                _require_moments(family, eta, phi, cells=2_001)
            except Violation:  # Draws that jump about need a finer grid.
                _require_moments(family, eta, phi, cells=100_001)


def _require_moments(family: ResponseFixture, eta: Floats, phi: float, cells: int) -> None:
    """Integrates over the quantiles, in cells that narrow toward the tails."""
    model, edges = family.model, np.linspace(-6, 6, cells + 1)
    mass = np.diff(scipy.special.ndtr(edges))
    responses = family.draw(eta, scipy.special.ndtr((edges[1:] + edges[:-1]) / 2), phi)
    mean = float(model.mean(eta)[0])
    variance = phi * float(model.variance(model.mean(eta))[0])
    centre = float(np.average(responses, weights=mass))
    spread = float(np.average((responses - centre) ** 2, weights=mass))
    at = {"mean": mean, "dispersion": phi}
    if abs(centre - mean) > 0.01 * variance**0.5:
        raise Violation("The draws have another mean.", at | {"mean_of_draws": centre})
    if abs(spread / variance - 1) > 0.03:
        found = {"variance": variance, "variance_of_draws": spread}
        raise Violation("The draws' variance is not φV(m).", at | found)


CHECKS = (
    Check(elementwise, gate=True),
    Check(link),
    Check(mean_slope),
    Check(score),
    Check(information),
    Check(draws, gate=True),
    Check(draw_moments),
    Check(fitter),
)
