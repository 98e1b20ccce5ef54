"""How the coefficients by arm and term map onto the free ones of one model across the arms."""

from functools import cached_property, lru_cache

import attrs
import numpy as np

from scara_core.base.arrays import Floats, Ints
from scara_core.base.errors import InputError, shown
from scara_core.fitting.contrast import Contrast
from scara_core.fitting.protocols import ModelLayout
from scara_core.fitting.sample import Sample


@attrs.frozen(eq=False, slots=False)
class Coding:
    places: Ints
    """Each coefficient's place among the free ones, or −1 if it is fixed at 0: `(arms, terms)`."""
    intercept: int | None = None
    """The intercept's term, if the model's baseline stands for the first arm's."""

    @cached_property
    def size(self) -> int:
        return int(self.places.max()) + 1

    @cached_property
    def matrix(self) -> Floats:
        """M in θ = Mβ: `(arms, terms, size)`."""
        return np.asarray(self.places[..., None] == np.arange(self.size), dtype=float)

    def by_arm(self, free: Floats) -> Floats:
        """`(..., size)` as `(..., arms, terms)`."""
        return np.where(self.places < 0, 0.0, free[..., self.places])

    def free(self, by_arm: Floats) -> Floats:
        """`(..., arms, terms)` as `(..., size)`."""
        return by_arm.reshape(*by_arm.shape[:-2], -1)[..., self._first]

    @cached_property
    def _first(self) -> Ints:
        return np.unique(self.places, return_index=True)[1][-self.size :]

    def with_parameters(self, count: int) -> Floats:
        """M, followed by so many parameters: `(arms × terms + count, size + count)`."""
        whole = np.zeros((self.places.size + count, self.size + count))
        whole[: self.places.size, : self.size] = self.matrix.reshape(-1, self.size)
        whole[self.places.size :, self.size :] = np.eye(count)
        return whole

    def design(self, sample: Sample) -> Floats:
        """The model matrix, with zeros for patients not known: `(trials, size, n)`."""
        z = np.empty((len(sample.x), self.size, sample.x.shape[1]))
        in_arm = [1.0 * (sample.known & (sample.arms == arm)) for arm in range(len(self.places))]
        for term, places in enumerate(self.places.T.tolist()):
            shared = len(set(places)) == 1
            for place, among in zip(places, [sample.known] if shared else in_arm, strict=False):
                if place >= 0:
                    np.multiply(sample.x[..., term], among, out=z[:, place])
        return z

    def independent_part(self, contrast: Contrast) -> Contrast:
        """The contrast without the rows that are always 0, or repeat what earlier ones say."""
        rows = np.tensordot(contrast.weights, self.matrix, 2)
        lengths = np.linalg.norm(contrast.weights, axis=(1, 2))
        rows /= np.maximum(lengths, 1e-300)[:, None]
        if np.linalg.matrix_rank(rows, tol=1e-9) == len(rows):
            return contrast
        kept: list[int] = []
        for row in range(len(rows)):
            if np.linalg.matrix_rank(rows[[*kept, row]], tol=1e-9) > len(kept):
                kept.append(row)
        if not kept:
            raise InputError(
                f"the contrast {shown(contrast.labels[0])} is 0 whatever the data: the model has "
                "no such difference. Compare terms that each arm has for itself."
            )
        return Contrast(contrast.weights[kept], [contrast.labels[row] for row in kept])


@lru_cache(maxsize=32)
def coding_of(layout: ModelLayout) -> Coding:
    """Each arm's own coefficients, arm by arm, and then the shared ones."""
    arms, own = len(layout.arms), len(layout.terms) - len(layout.shared)
    shared = np.tile(arms * own + np.arange(len(layout.shared)), (arms, 1))
    places = np.hstack([np.arange(arms * own).reshape(arms, own), shared])
    if not layout.has_baseline:
        return Coding(places)
    intercept = layout.terms.index("Intercept")
    places -= places > intercept
    places[0, intercept] = -1
    return Coding(places, intercept)
