"""Whether a stopping rule's set allows for what the arms have in common."""

import attrs
import numpy as np
import scipy

from scara_core.base.arrays import Floats
from scara_core.engine.checks import ask_confidence_set
from scara_core.fitting.fit import arm_estimates, with_arrays
from scara_core.interfaces.confidence import Ellipsoid
from scara_core.interfaces.views import take_rows
from scara_core.testing.check import Skip, Violation
from scara_core.testing.fixtures.large_sample import LargeSample, with_responses_if_read
from scara_core.testing.fixtures.stopping import StoppingFixture


def joint_fit(looks: StoppingFixture) -> None:
    """Its set allows for the covariance between arms, and for coefficients that are not free."""
    with_responses_if_read(lambda drawn: _require_joint(looks, with_responses=drawn))


def _require_joint(looks: StoppingFixture, *, with_responses: bool) -> None:
    setup = looks.setup
    theta = setup.flat(np.linspace(-0.3, 0.6, setup.arms))
    trials = LargeSample(setup=setup, theta=theta, with_responses=with_responses, largest_arm=0)
    (view,) = trials.views_at([trials.max_n], theta[None])
    if view.fit.independent_arms:
        raise Skip("The arms of this model have nothing in common.")
    found = ask_confidence_set(looks.rule, view)
    stated = found.covariance[0]
    sizes = np.sqrt(stated.diagonal())
    if isinstance(found, Ellipsoid) and not (
        sizes.all() and np.linalg.eigvalsh(stated / np.outer(sizes, sizes))[0] > 1e-12
    ):
        raise Violation(
            "Its ellipsoid has a singular covariance: it holds a shared term twice, or something "
            "that the model fixes at 0. Use Ellipsoid.wald, or layout.free_coefficients().",
            {"quantities": list(found.labels)},
        )
    # The estimate's slope in each coefficient gives its variance, with and without covariances.
    coefficients, by_arm = arm_estimates(view.fit)
    steps = 1e-3 * np.sqrt(by_arm[0].diagonal(0, 1, 2)).ravel()
    many = take_rows(view, np.zeros(len(steps), np.int64))
    moved = coefficients + np.diag(steps).reshape(-1, *theta.shape)
    many = attrs.evolve(many, fit=with_arrays(many.fit, coefficients=moved))
    change = ask_confidence_set(looks.rule, many).estimate - found.estimate
    slopes = change / np.where(steps > 0, steps, np.inf)[:, None]

    def variances(covariance: Floats) -> Floats:
        return np.asarray((slopes * (covariance @ slopes)).sum(axis=0))

    true = variances(view.fit.covariance(setup.layout.coefficients())[0])
    apart = variances(scipy.linalg.block_diag(*by_arm[0]))
    ignored = np.isclose(sizes**2, apart, 2e-3, 0) & ~np.isclose(apart, true, 0.01, 0)
    for at in np.flatnonzero(ignored):
        raise Violation(
            f"The variance of {found.labels[at]} is that of independent arms, but these share "
            "terms or a baseline. Use fit.covariance(contrast), or fit.predictor_covariance(x).",
            {"stated": float(sizes[at] ** 2), "expected": float(true[at])},
        )
