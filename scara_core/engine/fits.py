"""The fit of a batch of trials, and whether it is up to date."""

from typing import Protocol

import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints, index_of
from scara_core.base.component import blame, label
from scara_core.base.errors import InputError, PluginError, shown
from scara_core.engine.batch_size import part_size
from scara_core.engine.history import HistoryStore
from scara_core.fitting.beta_fitter import BetaFitter
from scara_core.fitting.deferred_fit import DeferredFit
from scara_core.fitting.fit import Fit, replace_rows
from scara_core.fitting.joint_fitter import JointFitter
from scara_core.fitting.sample import Sample
from scara_core.interfaces.layout import Layout


class InterimFitter(Protocol):
    """What a model's optional `interim_fitter(layout, replicates)` returns, beside a `JointFitter`.

    It takes each response as a `Fitter` does, so that it need not read the history again. Exact
    fits, and trials whose fit it finds unusable, are left to the joint fitter.
    """

    def add(
        self, rows: Ints, arms: Ints, x: Floats, responses: Floats, offset: Floats | None
    ) -> None: ...

    def fit(self, rows: Ints) -> Fit:
        """The fit of these trials alone."""

    def keep(self, rows: Ints) -> None: ...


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
        self._interim: InterimFitter | None = None
        if self.reads_history and not single and hasattr(model, "interim_fitter"):
            with blame(model):
                self._interim = model.interim_fitter(layout, replicates)
        self.stale, self.is_exact = np.zeros(replicates, bool), np.ones(replicates, bool)
        self.latest = self._fit(np.arange(replicates), None)

    def add(
        self, rows: Ints, arms: Ints, x: Floats, responses: Floats, numbers: Ints | None = None
    ) -> None:
        """Take responses, `(rows, m)`. A model with an offset needs the patients' `numbers`."""
        if not isinstance(self._fitter, JointFitter):
            with blame(self._layout.model):
                self._fitter.add(rows, arms, x, responses)
        elif self._interim:
            assert numbers is not None
            # An unknown offset makes the fit unusable, and the joint fitter then names the patient.
            offset = self._offset(rows, numbers)
            with blame(self._layout.model):
                self._interim.add(rows, arms, x, responses, offset)
        self._mark(rows)

    def outdate(self, rows: Ints) -> None:
        """The history has changed in some way that `add` is not told of."""
        self._interim = None
        self._mark(rows)

    def refresh(self, wanted: Bools, *, exact: bool) -> None:
        (rows,) = (wanted & self.stale).nonzero()
        if len(rows):
            self.refit(rows, exact=exact)

    def refit(self, rows: Ints, *, exact: bool) -> None:
        if not self.reads_history:
            self.latest = self._fit(rows, None if exact else self.latest)
        elif len(due := rows[~self.is_exact[rows] if exact else self.stale[rows]]):
            self._refit_jointly(due, exact=exact)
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
        if self._interim:
            self._interim.keep(rows)
        self.stale, self.is_exact = self.stale[rows], self.is_exact[rows]
        self.latest = self.latest.take(rows)

    def _refit_jointly(self, due: Ints, *, exact: bool) -> None:
        before = self.latest
        if self._interim and not exact:
            with blame(self._layout.model):
                fit = self._interim.fit(due)
            self.latest = fit if len(due) == len(self.stale) else replace_rows(before, due, fit)
            if not len(due := due[~fit.usable]):
                return
        size = part_size(self._layout, self._history.enrolled)
        parts = np.array_split(due, -(-len(due) // size))
        newer = [self._fit(part, None if exact else before) for part in parts]
        self.latest = replace_rows(self.latest, due, *newer)

    def _offset(self, rows: Ints, numbers: Ints) -> Floats | None:
        if not self._layout.model.declared_offset:
            return None
        return self._layout.offset(self._history.patients(rows[:, None], numbers))

    def _mark(self, rows: Ints) -> None:
        at = index_of(rows, len(self.stale))
        self.stale[at], self.is_exact[at] = True, False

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
