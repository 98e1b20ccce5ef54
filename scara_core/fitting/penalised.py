"""A finite fit for data in which maximum likelihood puts an effect at infinity.

The penalty is log det I, twice Firth's, which acts as one more event in each arm. Under Firth's
own, a Wald test would find an arm without events much less convincing than an arm with one.
"""

from functools import lru_cache
from typing import Any

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.fitting.fit import Fit, arrays_of, with_arrays
from scara_core.fitting.glm_fitter import GlmFitter
from scara_core.fitting.joint_fitter import JointFitter
from scara_core.fitting.sample import Sample, differ, known_by_arm

_WEIGHT = 2.0


def penalised_fit(layout: Any, sample: Sample) -> Fit:
    """The fit of each trial of `sample`, for a `Layout`."""
    fit = _fitter(layout).fit(sample)
    if not layout.model.estimates_dispersion:
        return fit
    least = _dispersion_of_arms_that_vary(fit, sample)
    # A few events can show no more than that counts are at least as variable as Poisson's.
    return _with_dispersion(fit, np.maximum(least, float(layout.model.support == "count")))


def is_penalised(fit: Fit) -> Bools:
    """Where a `penalised_fit` stands in for the design's own: `(replicates,)`."""
    return arrays_of(fit).get("penalised", np.zeros(len(fit.usable), bool))


@lru_cache(maxsize=8)
def _fitter(layout: Any) -> JointFitter:
    # An arm without events has no residuals to speak of, so its sandwich would be near 0.
    model = attrs.evolve(layout.model, covariance="model")
    layout = attrs.evolve(layout, model=model)
    fitter: JointFitter = model.fitter(layout, 1) if layout.is_joint else GlmFitter(layout)
    fitter._penalty_weight = _WEIGHT
    return fitter


def _dispersion_of_arms_that_vary(fit: Fit, sample: Sample) -> Floats:
    """Pearson's statistic has next to nothing from the other arms: `(trials,)`."""
    members = known_by_arm(sample, fit.dispersion.shape[1])
    sizes = members.sum(axis=2)
    varies = differ(sample.responses, members)
    squares = (fit.dispersion * sizes).sum(axis=1)
    return np.asarray(squares / np.maximum((sizes * varies).sum(axis=1), 1))


def _with_dispersion(fit: Fit, least: Floats) -> Fit:
    """The fit in which no arm's dispersion is below `least`."""
    arrays = arrays_of(fit)
    factor = np.maximum(least[:, None] / fit.dispersion, 1.0)
    root = np.repeat(np.sqrt(factor), arrays["coefficients"].shape[2], axis=1)
    return with_arrays(
        fit,
        dispersion=fit.dispersion * factor,
        covariance=arrays["covariance"] * factor[..., None, None],
        model_covariance=arrays["model_covariance"] * factor[..., None, None],
        joint_covariance=arrays["joint_covariance"] * root[:, :, None] * root[:, None, :],
    )
