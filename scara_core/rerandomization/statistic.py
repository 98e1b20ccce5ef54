"""The statistic by which a trial and its replays are compared."""

from functools import partial

import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.base.component import blame
from scara_core.design.design import Design
from scara_core.engine.checks import ask_confidence_set
from scara_core.engine.estimability import unmoved_quantities
from scara_core.engine.favoured import own_set
from scara_core.interfaces.comparisons import JointSet, joined, null_at_zero
from scara_core.interfaces.confidence import ConfidenceSet, Ellipsoid
from scara_core.interfaces.effects_view import effects_view
from scara_core.interfaces.stopping import single_rules
from scara_core.interfaces.views import TrialView


def tested_set(design: Design, view: TrialView) -> ConfidenceSet:
    """The stopping rules' own quantities if they vanish for equal arms, else all differences.

    Those are the reported set's, and those of each other rule that tests or names another arm.
    """
    view = effects_view(view)
    layout, rule = view.layout, design.stopping
    sets = [ask_confidence_set(rule, view)]
    alike = np.tile(np.sin(np.arange(1.0, len(layout.terms) + 1)) / 1000, (len(layout.arms), 1))
    with blame(rule):
        for part in single_rules(rule):
            tests = null_at_zero(part, layout) is not None
            if part is not rule and (tests or (part.uses_fit and part.confidence_set(view))):
                other = own_set(part, view)
                is_new = not set(other.labels) <= {label for s in sets for label in s.labels}
                if is_new and (tests or (_arms_in(other, alike) > _arms_in(sets[0], alike)).any()):
                    sets.append(other)
        vanish = all(np.abs(found.target(alike)).max() < 1e-12 for found in sets)
    if vanish and len(sets) == 1:
        return sets[0]
    contrasts = [found.contrast for found in sets if isinstance(found, Ellipsoid | JointSet)]
    known = vanish and len(contrasts) == len(sets)
    return Ellipsoid.wald(
        view.fit, joined(contrasts) if known else layout.differences(), alpha=0.05
    )


def _arms_in(found: ConfidenceSet, alike: Floats) -> Bools:
    moved = alike * (1 + np.eye(len(alike))[:, :, None])
    return np.array([(found.target(each) != found.target(alike)).any() for each in moved])


def determined_set(design: Design, view: TrialView) -> tuple[ConfidenceSet, Bools]:
    """`tested_set`, and which of its quantities the data determine: `(replicates, h)`."""
    view = effects_view(view)
    found = tested_set(design, view)
    unmoved = unmoved_quantities(partial(tested_set, design), view, found)
    return found, view.fit.usable[:, None] & unmoved


def wald_statistic(found: ConfidenceSet, known: Bools) -> tuple[Floats, Ints]:
    """γ̂′Cov(γ̂)⁻γ̂ over the `known` quantities, or NaN if there is none, and the covariance's rank.

    A set may list more quantities than are free.
    """
    covariance = np.where(known[:, :, None] & known[:, None, :], found.covariance, 0.0)
    errors = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 1e-300))
    values, vectors = np.linalg.eigh(covariance / errors[:, :, None] / errors[:, None, :])
    free = values > 1e-13 * values[:, -1:]
    along = np.einsum("rh,rhk->rk", np.where(known, found.estimate, 0.0) / errors, vectors)
    statistic = np.where(free, along**2 / np.where(free, values, 1), 0).sum(axis=1)
    return np.where(known.any(axis=1), statistic, np.nan), free.sum(axis=1)
