"""Recent answers about single trials, so that a costly one is worked out once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Floats, Ints

_KEPT = 6


class _Batch(NamedTuple):
    digests: NDArray[np.uint64]
    """In increasing order."""
    questions: NDArray[np.uint64]
    answers: Floats


class Memory:
    """For one function whose answer about a row depends on that row alone.

    While a fit is held between updates, the same question comes with every patient. A look and the
    update after it also ask about the same trials, though in batches of different sizes.
    """

    def __init__(self, work: Callable[..., Floats]) -> None:
        self._work = work
        self._last: tuple[object, Floats] | None = None
        self._recent: tuple[_Batch, ...] = ()

    def answer(self, *given: NDArray[Any]) -> Floats:
        """`work(*given)`, of the last array's shape. Every array has a row for each trial."""
        key, last = [(a.shape, a.strides, a.tobytes(order="A")) for a in given], self._last
        if last is None or last[0] != key:
            last = self._last = key, self._by_row(given)
        return last[1].copy(order="F")

    def _by_row(self, given: tuple[NDArray[Any], ...]) -> Floats:
        found = np.empty(given[-1].shape, order="F")
        if not len(found):
            return found
        columns = np.hstack([array.reshape(len(found), -1) for array in given], dtype=float)
        questions, new = columns.view(np.uint64), np.arange(len(found))
        digests = _digests(questions)
        for batch in self._recent:
            new = _recall(batch, digests, questions, new, found)
        if len(new):
            found[new] = self._work(*(array[new] for array in given))
            order = np.argsort(digests)
            newest = _Batch(digests[order], questions[order], found[order])
            self._recent = (newest, *self._recent[: _KEPT - 1])
        return found


def _digests(questions: NDArray[np.uint64]) -> NDArray[np.uint64]:
    digests = np.zeros(len(questions), np.uint64)
    for column in questions.T:
        digests = (digests ^ column ^ (column >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return digests


def _recall(
    batch: _Batch,
    digests: NDArray[np.uint64],
    questions: NDArray[np.uint64],
    rows: Ints,
    found: Floats,
) -> Ints:
    """Fill in those of `rows` that the batch has answered, and return the rest."""
    places = np.minimum(batch.digests.searchsorted(digests[rows]), len(batch.digests) - 1)
    known = batch.digests[places] == digests[rows]
    known[known] = (batch.questions[places[known]] == questions[rows[known]]).all(axis=1)
    found[rows[known]] = batch.answers[places[known]]
    return np.asarray(rows[~known])
