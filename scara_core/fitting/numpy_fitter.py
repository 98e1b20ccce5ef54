"""The fitter of a model that gives only NumPy functions."""

from typing import Any

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.fitting.armwise_fitter import ArmwiseFitter
from scara_core.fitting.expansions import MAX_TERMS, Expansions
from scara_core.fitting.fit import arrays_of, is_partial, with_arrays
from scara_core.fitting.glm_fitter import GlmFitter
from scara_core.fitting.joint_estimation import estimate, unusable_fit
from scara_core.fitting.problems import FitProblem
from scara_core.fitting.sample import Sample
from scara_core.fitting.warm_steps import is_firm_at, step_from

_NUMBERS_AT_ONCE = 50_000
_ARM = np.dtype(
    [
        ("count", np.int64),
        ("fitted", np.int64),  # The count at the last fit; negative if that was not exact.
        ("firm", bool),
        ("summed", np.int64),  # How many of the trial's responses the expansion has passed.
        ("retry_at", np.int64),  # The count from which a new expansion is worth trying.
        ("radius", float),
    ]
)


class NumpyFitter(ArmwiseFitter):
    """Refits every arm that has new responses, all such arms of the batch at once.

    An interim fit comes from the arm's expansion, or else from a new one about the last estimate.
    If that fails too, or the arm is small, Newton's method runs on the patients themselves: by
    plain steps from a firm estimate, and failing that by the exact solver.
    """

    fits_ordinary_glm = True

    def __init__(self, layout: Any, replicates: int) -> None:
        super().__init__(layout, replicates)
        self._declined = None  # It asks the exact solver itself.
        self._solver = GlmFitter(attrs.evolve(layout, arms=layout.arms[:1]))
        self._arms = np.zeros(self.problems.shape, _ARM)
        self._arms["radius"] = 1.2
        if len(layout.terms) > 3:  # So many moments pay only in a large arm.
            self._arms["retry_at"] = 250 * 2 ** (min(len(layout.terms), MAX_TERMS) - 4)
        self._expands = self.model.refit == "incremental" and len(layout.terms) <= MAX_TERMS
        self._steps = self.model.refit == "incremental" and self.model.covariance != "sandwich"
        self._expansions: Expansions | None = None
        self.patients_visited = 0
        """The work of Newton's method and of the expansions so far: the sum of their samples."""

    def add(self, rows: Ints, arms: Ints, x: Floats, responses: Floats) -> None:
        super().add(rows, arms, x, responses)
        np.add.at(self._arms["count"], (rows[:, None], arms), 1)

    def keep(self, rows: Ints) -> None:
        super().keep(rows)
        if self._expansions:
            self._expansions.keep(
                np.arange(self._arms.size).reshape(self._arms.shape)[rows].ravel()
            )
        self._arms = self._arms[rows]

    def refit(self, rows: Ints, *, exact: bool) -> None:
        state, terms = self._arms, self.coefficients.shape[-1]
        counts, fitted = state["count"][rows], state["fitted"][rows]
        is_new = counts != (fitted if exact else abs(fitted))
        self.residual_df[rows] = np.where(is_new, counts - terms, self.residual_df[rows])
        places, arms = np.nonzero(is_new & (counts > terms))
        rows, counts = rows[places], counts[places, arms]
        state["fitted"][rows, arms] = counts if exact else -counts
        if self._expands and not exact:
            with np.errstate(all="ignore"):
                left = ~self._expand(rows, arms)
            rows, arms, counts = rows[left], arms[left], counts[left]
        # Padding that depends on an arm's own count keeps its sums free of the rest of the batch.
        unit = np.maximum(2 ** (np.frexp(counts)[1] - 2), 32)
        padded = -(-counts // unit) * unit
        for length in sorted(set(padded.tolist())):
            group, most = np.flatnonzero(padded == length), _NUMBERS_AT_ONCE // (length * terms) + 1
            for part in np.split(group, range(most, len(group), most)):
                self._refit_group(rows[part], arms[part], length, exact=exact)

    def _expand(self, rows: Ints, arms: Ints) -> Bools:
        """Fit by expansions where that is possible, and say where it was."""
        state, done = self._arms, np.zeros(len(rows), bool)
        for is_new in (False, True):
            now = state[rows, arms]
            ready = now["firm"] & (now["count"] >= now["retry_at"]) if is_new else now["summed"] > 0
            if not len(tried := np.flatnonzero(ready & ~done)):
                continue
            at = (rows[tried], arms[tried])
            cells = at[0] * state.shape[1] + at[1]
            if self._expansions is None:
                self._expansions = Expansions(self.model, state.size, self.coefficients.shape[-1])
            if is_new:
                around = self.coefficients[at], self.model_covariance[at], state["radius"][at]
                self._expansions.restart(cells, *around)
            self._sum_patients(self._expansions, *at)
            found = self._expansions.solve(cells, self.residual_df[at])
            done[tried] = good = found.inside & found.accurate
            kept, failed = (at[0][good], at[1][good]), (at[0][~good], at[1][~good])
            for name in ("coefficients", "covariance", "model_covariance", "dispersion"):
                getattr(self, name)[kept] = getattr(found, name)[good]
            if not good.all():
                # A ball that the estimate left was too small; an inaccurate one, too large.
                radius = state["radius"][failed] * np.where(found.inside[~good], 0.7, 1.25)
                state["radius"][failed], state["summed"][failed] = np.clip(radius, 0.3, 3.0), 0
                if is_new:
                    state["retry_at"][failed] = state["count"][failed] * 21 // 20 + 1
        return done

    def _sum_patients(self, expansions: Expansions, rows: Ints, arms: Ints) -> None:
        """Give these arms' expansions the patients that they lack."""
        first, end = self._arms["summed"][rows, arms], self.sizes[rows]
        self._arms["summed"][rows, arms] = end
        lengths = end - first
        ends = np.cumsum(lengths)
        pieces = np.flatnonzero(np.diff(ends // (2 * expansions.patients_at_once))) + 1
        for part in np.split(np.arange(len(rows)), pieces):
            owner = np.repeat(part, lengths[part])
            number = (end - ends)[owner] + np.arange(ends[part[-1]] - len(owner), ends[part[-1]])
            records = self.data[self.slots[rows[owner]], number]
            own = records[:, -1] == arms[owner]
            records, cells = records[own], (rows * self._arms.shape[1] + arms)[owner[own]]
            expansions.add(cells, records[:, :-2], records[:, -2])
            self.patients_visited += len(cells)

    def _refit_group(self, rows: Ints, arms: Ints, length: int, *, exact: bool) -> None:
        sample = self._sample(rows, arms, length)
        self.patients_visited += int(sample.known.sum())
        was_firm = self._arms["firm"][rows, arms]
        left = np.ones(len(rows), bool)
        if self._steps and not exact and was_firm.any():
            firm = sample if was_firm.all() else sample.take(was_firm)
            left[was_firm] = ~self._step(rows[was_firm], arms[was_firm], firm)
        # An answer that began at the last estimate counts only if it is firm too.
        if (warm := left & was_firm).any():
            self._solve(rows[warm], arms[warm], sample.take(warm), exact=exact)
            left[warm] = ~self._arms["firm"][rows[warm], arms[warm]]
        if left.any():
            self._solve(rows[left], arms[left], sample.take(left), exact=True)

    def _step(self, rows: Ints, arms: Ints, sample: Sample) -> Bools:
        """Fit by plain steps where that is possible, and say where it was."""
        unscaled = self.covariance[rows, arms] / self.dispersion[rows, arms][:, None, None]
        found = step_from(self.model, sample, self.coefficients[rows, arms], unscaled)
        at = (rows[found.good], arms[found.good])
        self.coefficients[at] = found.coefficients[found.good]
        self.covariance[at] = self.model_covariance[at] = found.covariance[found.good]
        self.dispersion[at] = found.dispersion[found.good]
        return found.good

    def _solve(self, rows: Ints, arms: Ints, sample: Sample, *, exact: bool) -> None:
        """By the exact solver, which starts from the last estimates if those were firm."""
        at = (rows, arms)
        previous = None
        if self._arms["firm"][at].all():
            blank = unusable_fit(self._solver.layout, np.full(len(rows), FitProblem.NONE))
            previous = with_arrays(blank, coefficients=self.coefficients[at][:, None])
        with np.errstate(all="ignore"):
            fit = estimate(self._solver, sample, previous, exact=exact)
        arrays = arrays_of(fit)
        for name in ("coefficients", "covariance", "model_covariance", "dispersion", "problems"):
            getattr(self, name)[at] = arrays[name][:, 0]
        usable = (rows[fit.usable], arms[fit.usable])
        self.residual_df[usable] = fit.residual_df[fit.usable, 0]
        if self.undetermined is not None:
            self.undetermined[at] = np.where(fit.usable[:, None], arrays["undetermined"], 0.0)
        unscaled = self.model_covariance[at] / self.dispersion[at][:, None, None]
        firm = fit.usable & ~is_partial(fit)
        firm &= is_firm_at(self.model, sample, self.coefficients[at], unscaled)
        self._arms["firm"][at] = firm
        self._arms["summed"][at] *= firm

    def _sample(self, rows: Ints, arms: Ints, length: int) -> Sample:
        """Each of these arms as a trial of one arm."""
        slots, longest = self.slots[rows], self.sizes[rows].max()
        own = self.data[slots, :longest, -1] == arms[:, None]
        own &= np.arange(longest) < self.sizes[rows, None]
        present = np.arange(length) < self._arms["count"][rows, arms][:, None]
        # Padding repeats the arm's first patient, so every function sees valid values.
        index = np.repeat(own.argmax(axis=1)[:, None], length, axis=1)
        index[present] = np.flatnonzero(own) % longest
        index += slots[:, None] * self.data.shape[1]
        records = self.data.reshape(-1, self.data.shape[2]).take(index, axis=0)
        return Sample(
            x=records[..., :-2],
            arms=np.zeros(present.shape, np.int64),
            responses=records[..., -2],
            events=present,
            known=present,
            offset=np.zeros(present.shape),
        )
