"""The record of every patient in a batch of trials."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Floats, Ints, index_of, read_only
from scara_core.base.errors import InputError, shown
from scara_core.fitting.sample import Sample
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.interfaces.views import History


class HistoryStore:
    """Patient-major arrays. Trials that stop stay in them until someone asks for the history.

    Most simulations never read their past. So a batch begins *narrow*: it keeps the raw columns,
    from which the terms can be made again, and the arms as bytes. The first reader widens it.
    """

    def __init__(self, layout: Layout, replicates: int) -> None:
        self._layout = layout
        self.enrolled = 0
        self._slots = np.arange(replicates)
        self._sources = self._slots
        """The running trial that fills each slot. A stopped trial's slot is never read."""
        self._x = np.empty((0, replicates, len(layout.terms)))
        self._table = np.empty((0, replicates, len(layout.columns)))
        self._is_narrow = replicates > 1 and not layout.is_joint
        self._newest_x = np.empty((replicates, len(layout.terms)))
        self._arms = np.empty((0, replicates), np.int8 if self._is_narrow else np.int64)
        self._responses = np.empty((0, replicates))
        self._names = ["_table", "_arms", "_responses"] + ["_x"] * (not self._is_narrow)
        self.keeps_probabilities = bool(layout.estimand and layout.estimand.uses_probabilities)
        if self.keeps_probabilities:
            self._probabilities = np.empty((0, replicates, len(layout.arms)))
            self._names.append("_probabilities")
        self._clock: Floats | None = None
        if layout.model.support == "time":
            # A patient's follow-up is the time since their entry, up to their limit. Rules see
            # that alone, since in a simulation the limit lies in the future.
            self._clock = np.zeros(replicates)
            self._entry, self._limit = np.empty((2, 0, replicates))
            self._names += ["_entry", "_limit"]

    def append(
        self, x: Floats, table: Floats, arms: Ints, probabilities: Floats | None = None
    ) -> None:
        """Add m patients to every trial. Leading shapes are `(m, replicates)`."""
        end = self.enrolled + len(arms)
        if end > len(self._arms):
            larger = max(4 * len(self._arms), 8192)  # Memory costs nothing until it is written.
            limit = self._layout.max_n
            self._rebuild(max(end, min(larger, limit) if end <= limit else larger))
        new = slice(self.enrolled, end)
        given = [(self._table, table), (self._arms, arms.astype(self._arms.dtype, copy=False))]
        if not self._is_narrow:
            given.append((self._x, x))
        elif len(x):
            self._newest_x = x[-1].copy()
        for stored, values in given:
            if self._is_compact:
                stored[new] = values
            else:  # Gathering is several times faster than scattering.
                values.take(self._sources, axis=1, out=stored[new], mode="clip")
        self._responses[new] = np.nan
        if self.keeps_probabilities:
            self._probabilities[new, self._slots] = (
                np.nan if probabilities is None else probabilities
            )
        if self._clock is not None:
            self._entry[new] = -np.inf
            self._limit[new] = -np.inf  # Unlike 0, this says that nothing has been reported.
        self.enrolled = end

    def respond(self, rows: Ints, numbers: Ints, responses: Floats) -> tuple[Floats, Ints]:
        """Store responses of patients `numbers`, `(rows, m)`, and return their terms and arms."""
        slots = self._slots[index_of(rows, len(self._slots))]
        places = numbers * self._arms.shape[1] + slots[:, None]
        self._responses.put(places, responses)
        if self._are_newest(numbers):
            arms = self._arms.take(places).astype(np.int64)
            return self._newest_x.take(rows, axis=0)[:, None], arms
        self._widen()
        return self._x.reshape(-1, self._x.shape[2]).take(places, axis=0), self._arms.take(places)

    def follow(self, rows: Ints, numbers: Ints, limits: Floats, *, from_now: bool = False) -> None:
        """The patients `numbers`, `(rows, m)`, have been followed for `limits`, or will be."""
        assert self._clock is not None
        at = (numbers, self._slots[rows, None])
        self._entry[at], self._limit[at] = self._clock[rows, None] if from_now else -np.inf, limits

    def restate(self, numbers: Ints, table: Floats) -> None:
        """Replace the raw columns, `(m, columns)`, of the patients `numbers` in every trial."""
        self._widen()
        self._table[numbers] = table[:, None]

    def advance(self, rows: Ints, times: Floats) -> None:
        assert self._clock is not None
        self._clock[rows] = times

    def patients(self, rows: Ints, numbers: Ints) -> Patients:
        """One patient from each of `rows`."""
        at = (numbers, self._slots[rows])
        if self._are_newest(numbers):
            return self._as_patients(self._newest_x[rows], self._table[at])
        self._widen()
        return self._as_patients(self._x[at], self._table[at])

    def keep(self, rows: Ints) -> None:
        self._slots = self._slots[rows]
        if self._is_narrow:
            self._newest_x = self._newest_x[rows]
        self._clock = None if self._clock is None else self._clock[rows]
        self._sources = np.zeros(self._arms.shape[1], np.int64)
        self._sources[self._slots] = np.arange(len(rows))

    def view(self) -> History:
        if not self._is_compact:
            self._rebuild(len(self._arms))
        self._widen()
        return self._history(slice(None), slice(None))

    def view_of(self, rows: Ints) -> History:
        """The history of these trials alone. It copies no other trial's patients."""
        return self._history(rows, self._slots[rows])

    def sample(self, rows: Ints) -> Sample:
        """What is known now in these trials, as a copy."""
        self._widen()
        slots, offset = self._slots[rows], None

        def of(stored: NDArray[Any]) -> NDArray[Any]:
            """With the patient as the fastest axis, which a fitter's sums run along."""
            return np.moveaxis(stored[: self.enrolled].take(slots, axis=1), 0, -1).copy()

        x, responses = of(self._x).mT, of(self._responses)
        if self._layout.model.declared_offset is not None:
            offset = self._layout.offset(self._as_patients(x, of(self._table).mT))
        follow_up = self._follow_up(rows, responses, of)
        sample = Sample.of(x, of(self._arms), responses, follow_up, offset)
        for _, number in np.argwhere(np.isnan(sample.offset)) if offset is not None else ():
            raise InputError(
                f"patient {number + 1:,} in order of enrolment has a response, but the offset "
                f"{shown(self._layout.model.declared_offset)} is not known. Give its columns."
            )
        return sample

    def _history(self, rows: Ints | slice, slots: Ints | slice) -> History:
        def of(stored: NDArray[Any]) -> NDArray[Any]:
            return stored[: self.enrolled].swapaxes(0, 1)[slots]

        responses, table = of(self._responses), of(self._table)
        follow_up = self._follow_up(rows, responses, of)
        return History(
            patients=self._as_patients(
                self._terms(table) if self._is_narrow else of(self._x), table
            ),
            arms=of(self._arms).astype(np.int64, copy=False),
            responses=responses,
            follow_up=None if follow_up is None else read_only(np.maximum(follow_up, 0.0)),
            probabilities=read_only(of(self._probabilities)) if self.keeps_probabilities else None,
        )

    def _are_newest(self, numbers: Ints) -> bool:
        one_each = self._is_narrow and numbers.size == len(numbers)
        return one_each and not np.count_nonzero(numbers != self.enrolled - 1)

    def _terms(self, table: Floats) -> Floats:
        layout = self._layout
        columns = dict(zip(layout.columns, np.moveaxis(table, -1, 0), strict=True))
        for name in columns.keys() & layout.levels:
            columns[name] = np.array(layout.levels[name])[columns[name].astype(np.int64)]
        return layout.patients(columns, table.shape[:-1]).x

    def _widen(self) -> None:
        if not self._is_narrow:
            return
        narrow, past = self._arms, slice(self.enrolled)
        self._arms = np.empty(narrow.shape, np.int64)
        self._x = np.empty((*narrow.shape, len(self._layout.terms)))
        self._arms[past], self._x[past] = narrow[past], self._terms(self._table[past])
        self._is_narrow = False
        self._names.append("_x")

    def _follow_up(
        self, rows: Ints | slice, responses: Floats, of: Callable[[Floats], Floats]
    ) -> Floats | None:
        if self._clock is None:
            return None
        follow_up = np.minimum(self._clock[rows, None] - of(self._entry), of(self._limit))
        return np.where(np.isnan(responses), follow_up, responses)

    @property
    def _is_compact(self) -> bool:
        return len(self._slots) == int(self._arms.shape[1])

    def _as_patients(self, x: Floats, table: Floats) -> Patients:
        return Patients(x, table, self._layout.columns, self._layout.levels)

    def _rebuild(self, capacity: int) -> None:
        for name in self._names:
            old = getattr(self, name)
            new = np.empty((capacity, len(self._slots), *old.shape[2:]), old.dtype)
            np.take(
                old[: self.enrolled], self._slots, axis=1, out=new[: self.enrolled], mode="clip"
            )
            setattr(self, name, new)
        self._slots = np.arange(len(self._slots))
