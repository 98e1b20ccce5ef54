"""Whether a model's own fitter gives the ordinary fit, which is what the limits describe."""

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.component import blame, label
from scara_core.base.errors import PluginError
from scara_core.design.truth import Truth
from scara_core.fitting.fit import Fit
from scara_core.fitting.fitter import Fitter
from scara_core.fitting.joint_fitter import JointFitter
from scara_core.fitting.numpy_fitter import NumpyFitter
from scara_core.theory.ideal import NoLimitError
from scara_core.theory.integration import Population
from scara_core.theory.large_trial import has_own_fitter, true_responses

_PATIENTS = 60_000
# At this size, observed and expected information differ by about 1%, and penalties by less.
_VARIANCE_TOLERANCE = 0.04
_ESTIMATE_TOLERANCE = 0.5


def require_ordinary_fit(truth: Truth, population: Population, coefficients: Floats) -> None:
    """Fit one large trial both ways. scara's own fitters are known to agree, and skip this."""
    model = truth.layout.model
    if truth.layout.is_joint or not has_own_fitter(model):
        return
    layout, rng = attrs.evolve(truth.layout, max_n=_PATIENTS), np.random.default_rng(0)
    x = population.draw(rng, _PATIENTS).x
    arms = np.arange(_PATIENTS) % len(layout.arms)
    eta = (x * coefficients[arms]).sum(axis=1)
    responses = true_responses(truth, eta, rng.uniform(1e-12, 1, _PATIENTS), arms)

    def fitted(fitter: Fitter | JointFitter) -> Fit:
        assert not isinstance(fitter, JointFitter)
        fitter.add(np.arange(1), arms[None], x[None], responses[None])
        return fitter.fit(np.arange(1), exact=True)

    with blame(model):
        own = fitted(model.fitter(layout, 1))
    try:
        with blame(model):
            ordinary = fitted(NumpyFitter(layout, 1))
    except PluginError:  # A model with its own fitter may leave out what only Newton's method uses.
        ordinary = None
    if ordinary and own.usable[0] and ordinary.usable[0]:
        theta = layout.coefficients()
        whiten = np.linalg.inv(np.linalg.cholesky(ordinary.covariance(theta)[0]))
        ratios = np.linalg.eigvalsh(whiten @ own.covariance(theta)[0] @ whiten.T)
        shift = whiten @ (own.estimate(theta) - ordinary.estimate(theta))[0]
        if abs(ratios - 1).max() < _VARIANCE_TOLERANCE and abs(shift).max() < _ESTIMATE_TOLERANCE:
            return
    raise NoLimitError(
        f"the response model {label(model)} has its own fitter, whose estimates or standard errors "
        "are not those of a separate GLM in each arm, and the formulas are for such a GLM"
    )
