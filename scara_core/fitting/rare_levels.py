"""Estimates for an arm that is fitted on its own and has not met every level of a category.

Its fit is singular, but only what depends on those levels is undetermined.
"""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Floats, Ints
from scara_core.fitting.fit import Fit, arrays_of, replace_rows
from scara_core.fitting.glm_fitter import GlmFitter
from scara_core.fitting.joint_estimation import unusable_fit
from scara_core.fitting.problems import FitProblem
from scara_core.fitting.sample import Sample

_PADDING = 32


class SingularArms:
    """Fits the arms that an `ArmwiseFitter` found singular, each as a trial of one arm."""

    def __init__(self, layout: Any, replicates: int) -> None:
        self._arms = len(layout.arms)
        self._fitter = GlmFitter(attrs.evolve(layout, arms=layout.arms[:1]))
        self._counts = np.zeros((replicates, self._arms), np.int64)
        """The responses behind each stored fit; negative if that is not exact."""
        self._fits: Fit | None = None

    def refit(self, rows: Ints, problems: Ints, records: Any, *, exact: bool) -> None:
        """`records(row)` gives a trial's terms, response and arm: `(n, terms + 2)`."""
        groups: dict[int, list[tuple[int, Floats]]] = {}
        for place, arm in np.argwhere(problems[rows] == FitProblem.SINGULAR).tolist():
            own = (data := records(rows[place]))[data[:, -1] == arm]
            stored = self._counts[rows[place], arm]
            if len(own) != (stored if exact else abs(stored)):
                self._counts[rows[place], arm] = len(own) if exact else -len(own)
                # Padding by an arm's own count keeps its sums free of the rest of the batch.
                length = -(-len(own) // _PADDING) * _PADDING
                groups.setdefault(length, []).append((rows[place] * self._arms + arm, own))
        for length, members in groups.items():
            fits = self._fits or unusable_fit(self._fitter.layout, np.ones(self._counts.size, int))
            cells, data = np.array([cell for cell, _ in members]), _padded(members, length)
            sample = Sample.of(data[..., :-2], np.zeros(data.shape[:2], np.int64), data[..., -2])
            newer = self._fitter.fit(sample, None if exact else fits.take(cells))
            self._fits = replace_rows(fits, cells, newer)

    def complete(self, results: dict[str, NDArray[Any]]) -> None:
        """Write the estimates, and what they leave undetermined, into `results`."""
        singular = results["problems"] == FitProblem.SINGULAR
        if self._fits is None or not singular.any():
            return
        singular &= self._fits.usable.reshape(singular.shape)
        arrays = arrays_of(self._fits.take(singular.ravel()))
        for name, values in results.items():
            values[singular] = arrays[name] if name == "undetermined" else arrays[name][:, 0]

    def keep(self, rows: Ints) -> None:
        self._counts = self._counts[rows]
        cells = (rows[:, None] * self._arms + np.arange(self._arms)).ravel()
        self._fits = self._fits and self._fits.take(cells)


def _padded(members: list[tuple[int, Floats]], length: int) -> Floats:
    data = np.zeros((len(members), length, members[0][1].shape[1]))
    data[..., -2] = np.nan
    for block, (_, own) in zip(data, members, strict=True):
        block[: len(own)] = own
    return data
