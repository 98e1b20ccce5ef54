"""The exact solver's fit of an arm that an `ArmwiseFitter` found singular or separated.

Such an arm may lack a level, or have one without events. Only what depends on that level is then
undetermined, as it is in a model across the arms.
"""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.fitting.fit import Fit, arrays_of, replace_rows
from scara_core.fitting.glm_fitter import GlmFitter
from scara_core.fitting.joint_estimation import unusable_fit
from scara_core.fitting.problems import FitProblem
from scara_core.fitting.sample import Sample

_PADDING = 32


class DeclinedArms:
    """Fits each as a trial of one arm."""

    def __init__(self, layout: Any, replicates: int) -> None:
        self._arms = len(layout.arms)
        self._fitter = GlmFitter(attrs.evolve(layout, arms=layout.arms[:1]))
        self._counts = np.zeros((replicates, self._arms), np.int64)
        """The responses behind each stored fit; negative if that is not exact."""
        self._declined = np.zeros((replicates, self._arms), bool)
        self._fits: Fit | None = None

    def refit(
        self, rows: Ints, problems: Ints, data: Floats, slots: Ints, sizes: Ints, *, exact: bool
    ) -> None:
        """The arrays are the `ArmwiseFitter`'s own."""
        if not problems.any():  # As in all but the first steps of most simulations.
            self._declined[:] = False
            return
        problems = problems[rows]
        declined = problems == FitProblem.SINGULAR
        separated = problems == FitProblem.SEPARATED
        if self._fitter.model.covariance == "sandwich":  # A lone patient leaves no residual.
            separated |= problems == FitProblem.NO_VARIATION
        if separated.any():
            some = separated.any(axis=1)
            has_ties = _has_ties(data, slots[rows[some]], sizes[rows[some]])
            declined[some] |= separated[some] & has_ties[:, None]
        self._declined[rows] = declined
        groups: dict[int, list[tuple[int, Floats]]] = {}
        for place, arm in np.argwhere(declined).tolist():
            records = data[slots[rows[place]], : sizes[rows[place]]]
            own = records[records[:, -1] == arm]
            stored = self._counts[rows[place], arm]
            if len(own) != (stored if exact else abs(stored)):
                self._counts[rows[place], arm] = len(own) if exact else -len(own)
                # Padding by an arm's own count keeps its sums free of the rest of the batch.
                length = -(-len(own) // _PADDING) * _PADDING
                groups.setdefault(length, []).append((rows[place] * self._arms + arm, own))
        for length, members in groups.items():
            fits = self._fits or unusable_fit(self._fitter.layout, np.ones(self._counts.size, int))
            cells = np.array([cell for cell, _ in members])
            block = _padded(members, length)
            sample = Sample.of(block[..., :-2], np.zeros(block.shape[:2], np.int64), block[..., -2])
            newer = self._fitter.fit(sample, None if exact else fits.take(cells))
            self._fits = replace_rows(fits, cells, newer)

    def complete(self, results: dict[str, NDArray[Any]]) -> None:
        """Write the estimates, and what they leave undetermined, into `results`."""
        if self._fits is None or not self._declined.any():
            return
        fitted = self._declined & self._fits.usable.reshape(self._declined.shape)
        arrays = arrays_of(self._fits.take(fitted.ravel()))
        for name, values in results.items():
            values[fitted] = arrays[name] if name == "undetermined" else arrays[name][:, 0]

    def keep(self, rows: Ints) -> None:
        self._counts = self._counts[rows]
        self._declined = self._declined[rows]
        cells = (rows[:, None] * self._arms + np.arange(self._arms)).ravel()
        self._fits = self._fits and self._fits.take(cells)


def _has_ties(data: Floats, slots: Ints, sizes: Ints) -> Bools:
    """Whether a term that varies has the same value for two patients of a trial.

    Without that, no group of patients lies on the separating plane, so nothing stays determined.
    Knowing it spares the first patients of every simulated trial a slow fit.
    """
    longest = sizes.max()
    present = np.arange(longest) < sizes[:, None]
    values = np.sort(np.where(present[..., None], data[slots, :longest, :-2], np.nan), axis=1)
    steps = np.diff(values, axis=1)
    return np.asarray(((steps == 0).any(axis=1) & (steps > 0).any(axis=1)).any(axis=1))


def _padded(members: list[tuple[int, Floats]], length: int) -> Floats:
    data = np.zeros((len(members), length, members[0][1].shape[1]))
    data[..., -2] = np.nan
    for block, (_, own) in zip(data, members, strict=True):
        block[: len(own)] = own
    return data
