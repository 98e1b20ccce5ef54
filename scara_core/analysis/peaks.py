"""Whether Firth's penalised likelihood has another peak than the one that is reported."""

from collections.abc import Iterator

import attrs
import numpy as np

from scara_core.analysis.diagnosis import Finding
from scara_core.analysis.estimates import sample_of
from scara_core.base.component import blame
from scara_core.base.errors import shown
from scara_core.fitting.fit import arm_estimates
from scara_core.fitting.glm_fitter import GlmFitter
from scara_core.fitting.joint_estimation import estimate
from scara_core.fitting.penalised import is_penalised
from scara_core.fitting.sample import Sample
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.views import TrialView

_APART = 1.0
"""In standard errors. Peaks that are nearer than this lead to much the same conclusions."""


def peak_findings(view: TrialView) -> Iterator[Finding]:
    """Where the two starts of `fitting.peaks` lead to estimates that are far apart."""
    layout = view.layout
    if not (layout.is_glm and layout.model.uses_firth and view.fit.usable[0]):
        return
    if is_penalised(view.fit)[0]:
        return
    sample = sample_of(view)
    if layout.is_joint:
        yield from _compared(layout, sample)
        return
    for place, arm in enumerate(layout.arms):
        own = sample.take((slice(None), sample.known[0] & (sample.arms[0] == place)))
        alone = attrs.evolve(own, arms=np.zeros_like(own.arms))
        yield from _compared(attrs.evolve(layout, arms=(arm,)), alone)


def _compared(layout: Layout, sample: Sample) -> Iterator[Finding]:
    fitter = GlmFitter(layout)
    with blame(layout.model), np.errstate(all="ignore"):
        chosen = estimate(fitter, sample, None, exact=True)
        other = estimate(fitter, sample, None, exact=True, other_start=True)
    if not (chosen.usable[0] and other.usable[0]):
        return
    ours, our_covariance = arm_estimates(chosen)
    theirs, their_covariance = arm_estimates(other)
    variance = np.minimum(our_covariance[0], their_covariance[0]).diagonal(axis1=1, axis2=2)
    known = chosen.estimable(layout.coefficients()).reshape(variance.shape)
    gaps = known * np.abs(ours[0] - theirs[0]) / np.sqrt(variance)
    if gaps.max() <= _APART:
        return
    place, column = np.unravel_index(gaps.argmax(), gaps.shape)
    term = layout.terms[column]
    arm = None if term in layout.shared else layout.arms[place]
    subject = "The model" if arm is None else f"Arm {shown(arm)}"
    yield Finding(
        "several_peaks",
        f"{subject} has two fits under Firth's penalty: the coefficient of {shown(term)} is "
        f"{ours[0, place, column]:.3g} in the one that is used, and {theirs[0, place, column]:.3g} "
        "in the other. A few patients with extreme covariates cause that. Check their values, or "
        "transform such a covariate.",
        arm,
    )
