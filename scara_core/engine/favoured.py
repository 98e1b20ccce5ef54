"""Which arm a confidence set favours: the compared one (benefit) or its reference (harm)."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.base.errors import located
from scara_core.design.population import draw_columns
from scara_core.design.true_effects import tested_values
from scara_core.design.truth import Truth
from scara_core.fitting.contrast import Contrast
from scara_core.fitting.fit import arm_estimates
from scara_core.interfaces.comparisons import JointSet, null_at_zero, tested_coefficients
from scara_core.interfaces.confidence import ConfidenceSet, Ellipsoid
from scara_core.interfaces.effects_view import effects_view
from scara_core.interfaces.family import family_of
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.stopping import StoppingRule
from scara_core.interfaces.views import TrialView

MOST_PATIENTS = 0.8
"""Where a set also holds slopes, an arm is favoured if it is the better for this share."""


class Pair(NamedTuple):
    """The components of a set that compare the same arms."""

    compared: str
    reference: str
    components: list[int]
    signs: Floats
    """+1 where a positive component favours `compared`, −1 where `reference`, 0 for a slope."""
    weights: Floats
    """Of each arm's linear predictor in the advantage of `compared`: `(arms,)`."""

    @property
    def name(self) -> str:
        return f"{self.compared} - {self.reference}"


def own_set(rule: StoppingRule, view: TrialView) -> ConfidenceSet:
    """The rule's set or, if it has none, a 95% one for the differences that it tests."""
    view = effects_view(view)
    if found := rule.confidence_set(view):
        return found
    layout, tested = view.layout, tested_coefficients(rule, view.layout)
    arms = np.array(layout.arms)[tested.any(axis=1)].tolist()
    terms = np.array(layout.terms)[tested.any(axis=0)].tolist()
    contrast = layout.differences(arms, terms) if len(arms) > 1 else layout.differences()
    return Ellipsoid.wald(view.fit, contrast, alpha=0.05)


def pairs_of(rule: StoppingRule, found: ConfidenceSet, layout: Layout) -> list[Pair]:
    """The comparisons in which an arm can be favoured.

    A test with a margin has none: its efficacy can go with an estimate on either side of zero.
    """
    layout = layout.for_stopping
    if null_at_zero(rule, layout) is False:
        return []
    if isinstance(found, Ellipsoid | JointSet):
        return _linear_pairs(found.contrast, layout)
    level = _constant(layout)
    link = family_of(layout.model).link
    middle = link.predictor(np.array([0.5])) if link else 0
    equal = np.tile(level * middle, (len(layout.arms), 1))
    with np.errstate(all="ignore"):
        at_equal = found.target(equal)
        steps = np.eye(len(layout.arms))[:, :, None] * level * 1e-3
        shifts = np.array([found.target(equal + step) - at_equal for step in steps]).T
    shifts = np.where((np.abs(at_equal) < 1e-12)[:, None] & (np.abs(shifts) > 1e-12), shifts, 0)
    # The link may have turned the component over, so the label or the arms' order must tell.
    turned = [
        any(
            f"{label}:".startswith(f"{a} - {b}:")
            for a in _arms(layout, -s)
            for b in _arms(layout, s)
        )
        if " - " in label
        else bool(s[np.argmax(s != 0)] > 0)
        for label, s in zip(found.labels, shifts, strict=True)
    ]
    return list(_grouped(layout, shifts, shifts != 0, np.where(turned, -1.0, 1.0)))


def favoured(
    pair: Pair, found: ConfidenceSet, view: TrialView, truth: Truth | None = None
) -> Floats:
    """+1 where the estimates favour the compared arm, −1 its reference, else 0: `(replicates,)`.

    Where a simulation's `truth` makes the better arm depend on the patient, neither is.
    """
    if pair.signs.all():
        if truth is not None and _groups_disagree(pair, found, truth):
            return np.zeros(view.replicates)
        signs = pair.signs * np.sign(found.estimate[:, pair.components])
        clear = _standing_out(found, pair.components)
        return np.asarray(1.0 * (clear & (signs > 0)).any(1) - (clear & (signs < 0)).any(1))
    if truth is not None and depends_on_the_patient(truth, tuple(pair.weights.tolist())):
        return np.zeros(view.replicates)
    return _for_most(view.history.patients.x, pair.weights @ arm_estimates(view.fit)[0])


def _groups_disagree(pair: Pair, found: ConfidenceSet, truth: Truth) -> bool:
    """Whether each of the two arms is truly the better in one of the groups that are compared."""
    if len(pair.components) < 2 or (values := tested_values(truth)) is None:
        return False
    gains = pair.signs * found.target(values)[pair.components]
    return bool(min(gains.max(), -gains.min()) > 1e-6 * np.abs(gains).max())


@lru_cache(maxsize=64)
def depends_on_the_patient(truth: Truth, weights: tuple[float, ...]) -> bool:
    values = tested_values(truth)
    if values is None or not (gain := np.array(weights) @ values).any():
        return False
    # Plain draws give this share to 0.002, and spare each worker the loading of Sobol′ points.
    size, rng = 2**16, np.random.default_rng(0)
    columns = draw_columns(truth.scenario.covariates, rng, size)
    with located("[scenario] covariates"):
        x = truth.layout.patients(columns, (size,)).x
    return not _for_most(x[None], gain[None])[0]


def _for_most(x: Floats, gain: Floats) -> Floats:
    """The sign that ξ′gain has for most of each trial's patients, or 0: `(replicates,)`."""
    gains, most = (x @ gain[..., None])[..., 0], MOST_PATIENTS * x.shape[1]
    return np.asarray(1.0 * ((gains > 0).sum(axis=1) >= most) - ((gains < 0).sum(axis=1) >= most))


def takes_part(pair: Pair, found: ConfidenceSet) -> Bools:
    """Whether a set that excludes zero owes that to this pair: `(replicates,)`."""
    everything = list(range(len(found.labels)))
    return np.asarray(_standing_out(found, everything)[:, pair.components].any(axis=1))


def _standing_out(found: ConfidenceSet, components: list[int]) -> Bools:
    """The components whose limits exclude zero or, if none does, the nearest to that."""
    with np.errstate(all="ignore"):
        size = (np.abs(found.estimate) / found.half_widths())[:, components]
    return np.asarray(size >= np.minimum(size.max(axis=1, keepdims=True), 1))


@lru_cache(maxsize=32)
def _linear_pairs(contrast: Contrast, layout: Layout) -> list[Pair]:
    weights = contrast.weights
    between_arms = np.abs(weights.sum(axis=1)).max(axis=1) <= 1e-3 * np.abs(weights).max((1, 2))
    shifts = weights @ _constant(layout) * between_arms[:, None]
    return list(_grouped(layout, shifts, np.asarray(weights.any(axis=2)), np.ones(len(weights))))


def _grouped(layout: Layout, shifts: Floats, used: Bools, turns: Floats) -> Iterator[Pair]:
    """`shifts`, `(h, arms)`, is how each component moves with each arm's linear predictor."""
    directed = np.asarray((shifts > 0).any(axis=1) & (shifts < 0).any(axis=1))
    for arms in dict.fromkeys(map(tuple, used[directed].tolist())):
        components = np.flatnonzero((used == arms).all(axis=1))
        first = components[directed[components]][0]
        gain = turns[first] * shifts[first]
        yield Pair(
            compared=" and ".join(_arms(layout, gain)),
            reference=" and ".join(_arms(layout, -gain)),
            components=components.tolist(),
            signs=layout.direction * np.sign(shifts[components] @ gain) * directed[components],
            weights=layout.direction * gain,
        )


def _arms(layout: Layout, weights: Floats) -> list[str]:
    return [arm for arm, weight in zip(layout.arms, weights, strict=True) if weight > 0]


def _constant(layout: Layout) -> Floats:
    """The coefficients that add 1 to every patient's linear predictor; zeros if none do."""
    candidates = [[f"{name}[{level}]" for level in each] for name, each in layout.levels.items()]
    for terms in (["Intercept"], *candidates):
        if set(terms) <= set(layout.terms):
            return np.isin(layout.terms, terms).astype(float)
    return np.zeros(len(layout.terms))
