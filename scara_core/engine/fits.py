"""The fit of a batch of trials, and whether it is up to date."""

import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints, index_of
from scara_core.base.component import blame, label
from scara_core.base.errors import InputError, PluginError, shown
from scara_core.engine.history import HistoryStore
from scara_core.fitting.beta_fitter import BetaFitter
from scara_core.fitting.deferred_fit import DeferredFit
from scara_core.fitting.fit import Fit, replace_rows
from scara_core.fitting.joint_fitter import JointFitter
from scara_core.fitting.sample import Sample
from scara_core.interfaces.layout import Layout

_CELLS = 150_000
"""Numbers in the model matrices that are fitted at once: few enough to stay in the cache."""


class CurrentFit:
    """Runs either kind of fitter: one that takes each response, or one that reads the history."""

    def __init__(
        self, layout: Layout, history: HistoryStore, replicates: int, *, single: bool = False
    ) -> None:
        self._layout, self._history, model = layout, history, layout.model
        with blame(model):
            self._fitter = (
                model.single_fitter(layout) if single else model.fitter(layout, replicates)
            )
        self.reads_history = isinstance(self._fitter, JointFitter)
        takes_prior = not model.declared_prior or isinstance(self._fitter, BetaFitter)
        if not self.reads_history and (layout.is_joint or not takes_prior):
            raise InputError(
                f"[response]: {label(model)} has its own fitter, which cannot take shared terms, "
                "an offset or a prior. Leave them out, or have its fitter() return a JointFitter."
            )
        self.stale, self.is_exact = np.zeros(replicates, bool), np.ones(replicates, bool)
        self.latest = self._fit(np.arange(replicates), None)

    def add(self, rows: Ints, arms: Ints, x: Floats, responses: Floats) -> None:
        if not isinstance(self._fitter, JointFitter):
            with blame(self._layout.model):
                self._fitter.add(rows, arms, x, responses)
        self.outdate(rows)

    def outdate(self, rows: Ints) -> None:
        at = index_of(rows, len(self.stale))
        self.stale[at], self.is_exact[at] = True, False

    def refresh(self, wanted: Bools, *, exact: bool) -> None:
        (rows,) = (wanted & self.stale).nonzero()
        if len(rows):
            self.refit(rows, exact=exact)

    def refit(self, rows: Ints, *, exact: bool) -> None:
        if not self.reads_history:
            self.latest = self._fit(rows, None if exact else self.latest)
        elif len(due := rows[~self.is_exact[rows] if exact else self.stale[rows]]):
            width = (
                len(self._layout.arms) * len(self._layout.terms) * max(self._history.enrolled, 1)
            )
            parts = np.array_split(due, -(-len(due) // max(_CELLS // width, 32)))
            newer = [self._fit(part, None if exact else self.latest) for part in parts]
            self.latest = replace_rows(self.latest, due, *newer)
        self.stale[index_of(rows, len(self.stale))] = False
        if exact:
            self.is_exact[rows] = True

    def deferred(self) -> Fit:
        """The exact fit to a batch of one as it is now, made only if it is read."""
        sample = self._history.sample(np.arange(1))
        return DeferredFit(lambda: self._joint_fit(sample, None))

    def keep(self, rows: Ints) -> None:
        if not isinstance(self._fitter, JointFitter):
            self._fitter.keep(rows)
        self.stale, self.is_exact = self.stale[rows], self.is_exact[rows]
        self.latest = self.latest.take(rows)

    def _fit(self, rows: Ints, previous: Fit | None) -> Fit:
        if isinstance(self._fitter, JointFitter):
            return self._joint_fit(self._history.sample(rows), previous and previous.take(rows))
        with blame(self._layout.model):
            return self._fitter.fit(rows, exact=previous is None)

    def _joint_fit(self, sample: Sample, previous: Fit | None) -> Fit:
        assert isinstance(self._fitter, JointFitter)
        with blame(self._layout.model):
            fit = self._fitter.fit(sample, previous)
        if not isinstance(fit, Fit) or fit.usable.shape != (len(sample.x),):
            raise PluginError(
                f"the fitter of {label(self._layout.model)} gave {shown(fit)}. "
                "Return Fit.from_joint(...) for the trials of the sample."
            )
        return fit
