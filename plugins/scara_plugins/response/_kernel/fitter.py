"""The fitter of the built-in families."""

import math
from operator import attrgetter

import numpy as np

from scara_core import ArmwiseFitter, Ints, Layout
from scara_plugins.response._kernel.codes import GAUSSIAN
from scara_plugins.response._kernel.entries import PAIR_ORDER, update_any, update_pair
from scara_plugins.response._kernel.storage import (
    RETRY_AT,
    Estimates,
    Expansion,
    Options,
    Scratch,
    Task,
    monomials,
)

_estimates_of = attrgetter(*Estimates._fields)


def _order(family: int, terms: int, sandwich: bool) -> int:
    """A higher order lasts longer, but has C(p + order, order) moments to keep."""
    if terms == 2:
        return PAIR_ORDER
    if family == GAUSSIAN and not sandwich:
        return 2
    if family == GAUSSIAN or terms > 8:
        return 4 if terms <= 30 else 0
    return 6 if terms <= 4 else 5


class KernelFitter(ArmwiseFitter):
    """Warm-started exact fits and, between them, a Taylor expansion with a bounded error."""

    fits_ordinary_glm = True

    def __init__(self, layout: Layout, replicates: int, family: int) -> None:
        super().__init__(layout, replicates)
        model, p = layout.model, len(layout.terms)
        sandwich = model.covariance == "sandwich"
        order = _order(family, p, sandwich)
        incremental = model.refit == "incremental" and order > 0
        size = math.comb(p + order, order)
        payoff = 2 + size // (3 * p * p + 40)
        self._options = Options(
            family, model.uses_firth, model.estimates_dispersion, sandwich, incremental, payoff
        )
        self._table = monomials(p, order)
        self._update = update_pair if p == 2 else update_any
        series = 4 if sandwich else 3 if model.estimates_dispersion else 2
        shapes = [(6,), (p,), (p, p), (p,), (p, p), (p, p), (series, size)]
        self._expansions = Expansion(*(np.zeros((*self.problems.shape, *s)) for s in shapes))
        self._expansions.facts[..., RETRY_AT] = 0 if family == GAUSSIAN else 4 * p
        self._states = np.zeros_like(self.problems)
        self._places = np.zeros((4, replicates), np.int64)
        self._places[2] = np.arange(replicates)
        self._sample = np.empty((0, p + 6))
        self._scratch = Scratch.sized(p, order, size)
        self.patients_visited = 0
        """The work of exact fits and new anchors so far: the sum of their sample sizes."""

    def refit(self, rows: Ints, *, exact: bool) -> None:
        if len(self._sample) <= self.data.shape[1]:
            self._sample = np.empty((self.data.shape[1] + 1, self._sample.shape[1]))
        self._places[0], self._places[1] = self.slots, self.sizes
        estimates = Estimates._make(_estimates_of(self))
        task = Task(self._options, np.array(rows, np.int64), self._places, self._states, exact)
        self.patients_visited += self._update(
            task, self._table, self.data, self._sample, self._expansions, estimates, self._scratch
        )

    def keep(self, rows: Ints) -> None:
        super().keep(rows)
        self._states, self._places = (
            self._states.take(rows, axis=0),
            self._places.take(rows, axis=1),
        )
