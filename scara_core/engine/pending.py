"""Responses that are on their way."""

import numpy as np

from scara_core.base.arrays import Floats, Ints


class Pending:
    """For each trial, an unordered pool of (time due, patient, response). Free places are ∞."""

    def __init__(self, replicates: int) -> None:
        self._due = np.full((replicates, 8), np.inf)
        self._numbers = np.zeros(self._due.shape, np.int64)
        self._responses = np.zeros(self._due.shape)
        self._next = np.full(replicates, np.inf)

    def add(self, rows: Ints, due: Floats, number: int, responses: Floats) -> None:
        places = self._due.argmax(axis=1)[rows]
        if np.isfinite(self._due[rows, places]).any():
            places[:] = width = self._due.shape[1]
            wider = ((0, 0), (0, width // 2))
            self._due = np.pad(self._due, wider, constant_values=np.inf)
            self._numbers = np.pad(self._numbers, wider)
            self._responses = np.pad(self._responses, wider)
        at = (rows, places)
        self._due[at], self._numbers[at], self._responses[at] = due, number, responses
        self._next[rows] = np.minimum(self._next[rows], due)

    def due_by(self, time: Floats) -> Ints:
        """The trials with a response due by `time`, allowing for rounding in sums of times."""
        return np.flatnonzero(self._next <= time * (1 + 1e-14))

    def pop_first(self, rows: Ints) -> tuple[Floats, Ints, Floats]:
        """Remove the earliest response of each of `rows`: its time, patient and value."""
        pools = self._due[rows]
        places = pools.argmin(axis=1)
        time = self._next[rows]
        self._due[rows, places] = pools[np.arange(len(rows)), places] = np.inf
        self._next[rows] = pools.min(axis=1)
        return time, self._numbers[rows, places], self._responses[rows, places]

    def all_of(self, row: int) -> tuple[Floats, Ints, Floats]:
        """One trial's responses in order of arrival: their times, patients and values."""
        order = np.argsort(self._due[row])[: np.isfinite(self._due[row]).sum()]
        return self._due[row, order], self._numbers[row, order], self._responses[row, order]

    def keep(self, rows: Ints) -> None:
        self._due, self._numbers = self._due[rows], self._numbers[rows]
        self._responses, self._next = self._responses[rows], self._next[rows]
