"""Terms whose origin is far from their values, as a calendar year's is.

Such a term is nearly a multiple of the intercept, and its square even more so. The search runs on
centred terms, and its result is mapped back to the terms as the user wrote them.
"""

from functools import lru_cache
from typing import NamedTuple

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.fitting.coding import coding_of
from scara_core.fitting.parameters import estimated, starting_values
from scara_core.fitting.protocols import ModelLayout
from scara_core.fitting.sample import Sample

_REMOTE = 10
"""So many ranges from 0, a term starts to cost digits. Nearer ones are left as they are."""


class Centring(NamedTuple):
    """Centred terms, and how their q free coefficients relate to those of the user's terms."""

    sample: Sample
    to_original: Floats
    """T in β = Tβ_centred: `(trials, q, q)`."""
    shift: Floats
    """s in η = η_centred + s′β_centred, which a baseline takes up: `(trials, q)`."""


def centring_of(layout: ModelLayout, sample: Sample) -> Centring | None:
    """None if no term is remote, or if the model has nothing that could take up the change."""
    if len(layout.terms) == 1 or not _can_be_centred(layout):
        return None
    lowest = sample.x.min(axis=1)
    highest = sample.x.max(axis=1)
    middle = (lowest + highest) / 2
    remote = (highest > lowest) & (np.abs(middle) > _REMOTE * (highest - lowest))
    if not remote.any():
        return None
    origins = np.where(remote, middle, 0.0)
    coding = coding_of(layout)
    intercept = layout.terms.index("Intercept")
    by_arm = np.tile(coding.matrix, (len(origins), 1, 1, 1))
    by_arm[:, :, intercept] -= np.einsum("rt,ktq->rkq", origins, coding.matrix)
    shift = np.zeros((len(origins), coding.size))
    if layout.has_baseline:  # The first arm's intercept must stay 0.
        shift = -by_arm[:, 0, intercept]
        by_arm[:, :, intercept] += shift[:, None]
    return Centring(
        sample=attrs.evolve(sample, x=sample.x - origins[:, None]),
        to_original=coding.free(np.moveaxis(by_arm, -1, 1)).mT,
        shift=shift,
    )


@lru_cache(maxsize=32)
def _can_be_centred(layout: ModelLayout) -> bool:
    """It needs an intercept in each arm, and a baseline whose parameters move with η, if any."""
    if "Intercept" not in layout.terms or "Intercept" in layout.shared:
        return False
    if not (layout.has_baseline and estimated(layout.parameters)):
        return True
    eta = np.array([-0.7, 0.4])
    parameters = starting_values(layout.parameters)[:, None]
    before = layout.model.mean(eta, list(parameters))
    return bool(np.allclose(layout.model.mean(eta + 1, list(parameters + 1)), before))
