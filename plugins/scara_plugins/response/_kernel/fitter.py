"""The fitter of the built-in families. It imports numba only when there is something to fit."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from scara_core import ArmwiseFitter, Floats, Ints, Layout
from scara_plugins.response._kernel.codes import GAUSSIAN
from scara_plugins.response._kernel.storage import (
    COUNT,
    PRESENT,
    RESPONSE,
    TALLY,
    Estimates,
    Options,
    Room,
    Task,
    padded,
)


def _expands_from(family: int, terms: int) -> float:
    """The responses in an arm from which an expansion is cheaper than passes over them."""
    if terms <= 2:
        return 4 * terms
    if terms > 30:
        return math.inf
    return 200 if family == GAUSSIAN or terms <= 4 else 25 * terms**2


class KernelFitter(ArmwiseFitter):
    """Warm-started refits and, once an arm is large, a Taylor expansion with a bounded error.

    As part of a joint model, its last term may be an `offset`, and `prior` gives terms' places,
    means and standard deviations.
    """

    fits_ordinary_glm = True

    def __init__(
        self,
        layout: Layout,
        replicates: int,
        family: int,
        *,
        joint: bool = False,
        offset: bool = False,
        prior: Sequence[tuple[int, float, float]] = (),
    ) -> None:
        super().__init__(layout, replicates)
        model, p = layout.model, len(layout.terms) - offset
        sandwich = model.covariance == "sandwich"
        if joint and self.undetermined is None:
            self.undetermined = np.zeros_like(self.coefficients)
            self._results.append("undetermined")
        self._options = Options(
            family=family,
            terms=p,
            firth=model.uses_firth,
            dispersion=model.estimates_dispersion,
            sandwich=sandwich,
            may_drop=self.undetermined is not None and not sandwich,
            first=padded(len(prior)),
        )
        self._prior, self._always_exact = prior, model.refit == "exact"
        expands = not (offset or prior or self._always_exact)
        self._expands_from = _expands_from(family, p) if expands else math.inf
        self._expand: Callable[[Task, Estimates], tuple[int, int]] | None = None
        self._progress = np.zeros((*self.problems.shape, 4), np.int64)
        self._most = 0
        """The most responses in any arm, for as long as that decides what is compiled."""
        self.residual_df[:] = -p
        self._dropped = np.zeros_like(self.problems)
        self._places = np.zeros((4, replicates), np.int64)
        self._places[2] = np.arange(replicates)
        self._roots = np.zeros((*self.problems.shape, p + 1, p))
        self._make_room(0)
        self.patients_visited = 0
        """The work of refits and new anchors so far: the sum of their sample sizes."""

    def add(self, rows: Ints, arms: Ints, x: Floats, responses: Floats) -> None:
        super().add(rows, arms, x, responses)
        cells = ((rows * self._progress.shape[1])[:, None] + arms).ravel()
        added = np.bincount(cells, minlength=self.problems.size)
        self._progress.reshape(-1)[COUNT::4] += added
        self.residual_df += added.reshape(self.problems.shape)
        if self._most < self._expands_from:
            self._most = self._progress[..., COUNT].max(initial=0)

    def refit(self, rows: Ints, *, exact: bool) -> None:
        exact = exact or self._always_exact
        self._places[0], self._places[1] = self.slots, self.sizes
        task = Task(
            self._options, np.array(rows, np.int64), self._places, self._progress, self.data
        )
        out = Estimates(
            self.coefficients,
            self.covariance,
            self.model_covariance,
            self.dispersion,
            self.problems,
            self.residual_df,
            self._dropped,
        )
        left = int(self._most > (0 if self._prior else self._options.terms))
        if self._most >= self._expands_from and not exact:
            if self._expand is None:
                from scara_plugins.response._kernel.entries import expander

                self._expand = expander(self._options, self._roots, self._expands_from)
            left, visited = self._expand(task, out)
            self.patients_visited += visited
        if left:
            from scara_plugins.response._kernel.refit import refit

            if len(self._chosen) < self._options.first + self.data.shape[1] + 8:
                self._make_room(self.passes)
            self.patients_visited += refit(task, exact, self._roots, self._room, self._chosen, out)
        if left and self.undetermined is not None:
            self._find_undetermined(self.undetermined)

    @property
    def passes(self) -> int:
        """The passes over an arm's patients so far."""
        return int(self._room.v[TALLY, 0])

    def keep(self, rows: Ints) -> None:
        super().keep(rows)
        self._progress, self._dropped = self._progress[rows], self._dropped[rows]
        self._places = self._places.take(rows, axis=1)

    def _find_undetermined(self, undetermined: Floats) -> None:
        """A long step along each combination of terms that is zero, in no special proportion."""
        p, (rows, arms) = self._options.terms, self._dropped.nonzero()
        undetermined[:] = 0.0
        if not len(rows):
            return
        kept = self._roots[self._places[2, rows], arms]
        steps = kept[:, p] * (10 + 10 * (np.sqrt(2.0 + np.arange(p)) * np.pi % 1))
        steps *= np.sqrt(self.dispersion[rows, arms])[:, None]
        undetermined[rows, arms, :p] = (steps[:, :, None] * kept[:, :p]).sum(axis=1)

    def _make_room(self, passes: int) -> None:
        columns = self._options.first + self.data.shape[1] + 8
        self._room = room = Room.sized(self._options.terms, columns)
        room.v[TALLY, 0] = passes
        self._chosen = np.zeros(columns, np.int64)
        for column, (term, mean, sd) in enumerate(self._prior):
            room.x[term, column] = 1 / sd
            room.v[RESPONSE, column], room.v[PRESENT, column] = mean / sd, 1.0
