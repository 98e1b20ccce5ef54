"""Whether a stopping rule's confidence set is as large as its level and its own measures say."""

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.component import blame
from scara_core.engine.checks import ask_confidence_set
from scara_core.fitting.fit import arm_estimates
from scara_core.interfaces.confidence import ConfidenceSet, Ellipsoid
from scara_core.interfaces.stopping import AllOf, AnyOf
from scara_core.interfaces.views import AllocationView, TrialView
from scara_core.testing.check import Skip, Violation
from scara_core.testing.fixtures.large_sample import (
    LargeSample,
    excess_rate,
    with_responses_if_read,
)
from scara_core.testing.fixtures.stopping import StoppingFixture, stated_alpha, trial_view

_TINY = 1e-3
"""Standard errors this much smaller make any smooth function of θ̂ as good as linear."""


def require_one_size(looks: StoppingFixture, found: ConfidenceSet, view: AllocationView) -> None:
    """`contains`, `half_widths` and `half_axis` must describe one set."""
    half_axis, widths = found.half_axis(), found.half_widths()
    finite = np.where(np.isfinite(widths), widths, 0)
    reach = finite.max(axis=1)
    first, estimate = np.arange(view.replicates) == 0, found.estimate[0]
    # An ellipsoid goes furthest along a quantity in the direction of its row of the covariance.
    for index, row in enumerate(found.covariance[0]):
        step = 1.01 * finite[0, index] * row / row[index]
        if step.any() and np.isfinite(step).all():
            beyond = found.contains(estimate + step)[0] or found.contains(estimate - step)[0]
            looks.fail_where(first & beyond, "The set reaches beyond its half widths.", view)
    message = "Its half axis is shorter than the set, so δ would promise too much."
    short = half_axis < reach * (1 - 1e-6)
    looks.fail_where(short, message, view, half_axis=half_axis, half_width=reach)
    if isinstance(found, Ellipsoid) and np.isfinite(half_axis[0]):
        longest = np.linalg.eigh(found.covariance[0])[1][:, -1]
        beyond = found.contains(estimate + 1.001 * half_axis[0] * longest)[0]
        looks.fail_where(first & beyond, message, view, half_axis=half_axis)


def coverage(looks: StoppingFixture) -> str | None:
    """Its set holds the truth as often as its level says."""
    if isinstance(looks.rule, AnyOf | AllOf):
        raise Skip("Each of the combined rules is checked on its own.")
    with blame(looks.rule):
        if all(looks.rule.confidence_set(trial_view(view)) is None for view in looks.moments):
            return "It has no set of its own, so the usual 95% ellipsoid is reported."
    with_responses_if_read(lambda drawn: _require_coverage(looks, with_responses=drawn))
    return None


def _require_coverage(looks: StoppingFixture, *, with_responses: bool) -> None:
    setup = looks.setup
    theta = setup.flat(np.linspace(-0.3, 0.6, setup.arms))
    even = LargeSample(setup=setup, theta=theta, with_responses=with_responses)
    # A careless formula may be right for equal arms and independent estimates.
    kinds = [attrs.evolve(even, largest_arm=arm) for arm in (0, setup.arms - 1, None)]
    first, last = even.first_look, even.max_n
    spread = np.geomspace(first, last, 4).round().astype(int).tolist()
    sizes = sorted({*spread, *(n for n in setup.sizes_in(looks.rule)[:3] if first < n < last)})
    _require_at(looks, even, last, final=True)
    for index, size in enumerate(reversed(sizes)):
        _require_at(looks, kinds[index % 3], size)
    if not with_responses:
        _require_at(looks, kinds[1], last, spread=_TINY)


def _require_at(
    looks: StoppingFixture,
    trials: LargeSample,
    size: int,
    *,
    final: bool = False,
    spread: float = 1.0,
) -> None:
    def sets(count: int, rng: np.random.Generator) -> tuple[TrialView, ConfidenceSet]:
        (view,) = trials.views([size], count, rng, spread=spread)
        return view, ask_confidence_set(looks.rule, attrs.evolve(view, final=final))

    def misses(count: int, rng: np.random.Generator) -> int:
        found = sets(count, rng)[1]
        with blame(looks.rule):
            return count - int(np.count_nonzero(found.contains(found.target(trials.theta))))

    view, few = sets(8, np.random.default_rng(0))
    alpha = _level(looks, few)
    with blame(looks.rule):
        widths = few.half_widths()
    # A set whose size is itself estimated is only promised its level in large samples.
    roughness = 0.0 if np.allclose(widths, widths[0], 1e-9, 0) else _roughness(trials, view)
    if roughness > 0.25:
        return
    allowed = min(alpha * (1.02 + 4 * roughness + 0.15 * trials.with_responses), 0.999)
    each = max(size if trials.with_responses else 0, trials.theta.size**2, len(few.labels) ** 2)
    count = int(np.clip(2_000_000 // each, 64, 2048))
    rate, tried, too_often = excess_rate(misses, allowed, count, 4 if trials.with_responses else 16)
    if too_often:
        raise Violation(
            f"Its set is too small: it holds the truth in {1 - rate:.1%} of trials, for a stated "
            f"level of {100 * (1 - alpha):g}%. Check the quantile's tail, its degrees of freedom, "
            "and the covariance.",
            {"patients": size, "trials": tried, "coverage": 1 - rate, "stated": 1 - alpha},
        )


def _level(looks: StoppingFixture, found: ConfidenceSet) -> float:
    """The set's α, which must be the one that the rule's fields ask for."""
    asked = stated_alpha(looks.rule)
    # A one-sided test at α goes with a two-sided set at 2α.
    most = 0.5 if asked is None else asked * (1 if found.delta is not None else 2)
    if not 0 < found.alpha <= most * (1 + 1e-9):
        wanted = "" if asked is None else f", though the rule's fields ask for α = {asked:g}"
        raise Violation(
            f"Its set has alpha = {found.alpha:g}, a confidence level of "
            f"{100 * (1 - found.alpha):g}%{wanted}. alpha is the chance of missing the truth."
        )
    return found.alpha


def _roughness(trials: LargeSample, view: TrialView) -> float:
    """The largest variance of a patient's linear predictor, in squared sizeable effects."""
    x: Floats = trials.setup.pool.x
    variances = np.einsum("ip,kpq,iq->ki", x, arm_estimates(view.fit)[1][0], x)
    return float(variances.max() / trials.setup.scale.unit**2)
