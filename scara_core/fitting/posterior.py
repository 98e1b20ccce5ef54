"""The arms' joint posterior, on a scale where larger is better, and the chances read from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np
import scipy
from numpy.typing import NDArray

from scara_core.base.arrays import Bools, Floats, Ints, across_arms
from scara_core.fitting import beta_chances, normal_best


class Memory:
    """The last answer to a question about each trial of a batch.

    While a fit is held between updates, the same question comes with every patient.
    """

    def __init__(self) -> None:
        self._last: tuple[tuple[NDArray[Any], ...], Floats] | None = None

    def answer(self, work: Callable[..., Floats], *given: NDArray[Any]) -> Floats:
        """`work(*given)`, which is done only for the rows that have changed."""
        last = self._last
        if last is None or [a.shape for a in last[0]] != [a.shape for a in given]:
            found = np.asfortranarray(work(*given))
        else:
            changes = [old != new for old, new in zip(last[0], given, strict=True)]
            found = last[1].copy(order="F")
            if not any(map(np.count_nonzero, changes)):
                return found
            rows = np.any([each.reshape(len(found), -1).any(axis=1) for each in changes], axis=0)
            found[rows] = work(*(array[rows] for array in given))
        self._last = tuple(array.copy(order="K") for array in given), found
        return found.copy(order="F")


class Posterior(ABC):
    """`among` is `(replicates, arms)`. See the methods of `TrialView`."""

    @abstractmethod
    def best(self, among: Bools, memory: Memory) -> Floats: ...

    @abstractmethod
    def beats(self, control: int, margin: float) -> Floats: ...

    @abstractmethod
    def within(self, among: Bools, margin: float, at_least: float) -> Floats: ...


@attrs.frozen(eq=False)
class NormalPosterior(Posterior):
    mean: Floats
    covariance: Floats
    independent: bool

    def best(self, among: Bools, memory: Memory) -> Floats:
        spread = self._variances() if self.independent else self.covariance
        return np.exp(memory.answer(log_probability_largest, self.mean, spread, among))

    def beats(self, control: int, margin: float) -> Floats:
        lead = self.mean - self.mean[:, control, None]
        chance: Floats = scipy.special.ndtr((lead - margin) / self._gap_errors()[:, control])
        chance[:, control] = 0
        return chance

    def within(self, among: Bools, margin: float, at_least: float) -> Floats:
        hopeful = self.least_close_pair(among, margin) >= at_least
        result = hopeful.astype(float)
        for rows, arms in _sets(among & hopeful[:, None], self._variances(), self.mean):
            covariance = self.covariance[rows[..., None], arms[..., None], arms[:, None]]
            result[rows[:, 0]] = normal_best.chance_within(
                self.mean[rows, arms], covariance, max(margin, 0)
            )
        return result

    def least_close_pair(self, among: Bools, margin: float) -> Floats:
        """The smallest chance that two of the arms are within `margin`, which bounds `within`."""
        first, second = np.triu_indices(among.shape[1], 1)
        gap, sd = self.mean[:, first] - self.mean[:, second], self._gap_errors()[:, first, second]
        close = scipy.special.ndtr((margin - gap) / sd) - scipy.special.ndtr((-margin - gap) / sd)
        return across_arms(np.minimum, np.where(among[:, first] & among[:, second], close, 1.0))

    def _variances(self) -> Floats:
        return np.diagonal(self.covariance, axis1=1, axis2=2)

    def _gap_errors(self) -> Floats:
        own = self._variances()
        return np.sqrt(np.maximum(own[:, None] + own[..., None] - 2 * self.covariance, 1e-200))


@attrs.frozen(eq=False)
class BetaPosterior(Posterior):
    shapes: Floats
    """Of the chance of the better outcome: `(replicates, arms, 2)`."""
    shift: beta_chances.Shift
    approximation: Callable[[], NormalPosterior]

    def best(self, among: Bools, memory: Memory) -> Floats:
        return memory.answer(_best_of_betas, self.shapes, among)

    def beats(self, control: int, margin: float) -> Floats:
        count, arms = self.shapes.shape[:2]
        others = np.delete(np.arange(arms), control)
        pairs = self.shapes[:, [[arm, control] for arm in others]].reshape(-1, 2, 2)
        found = beta_chances.chance_of_lead(pairs[..., 0], pairs[..., 1], self.shift, margin)
        return np.insert(found.reshape(count, arms - 1), control, 0, axis=1)

    def within(self, among: Bools, margin: float, at_least: float) -> Floats:
        a, b = self.shapes[..., 0], self.shapes[..., 1]
        hopeful = np.ones(len(a), bool)
        if at_least > 0:
            # Skewness, and with it the approximation's error, falls as the root of the shapes.
            smallest = across_arms(np.minimum, np.where(among, np.minimum(a, b), 1e12))
            bound = self.approximation().least_close_pair(among, margin) + 0.5 / np.sqrt(smallest)
            hopeful = (bound >= at_least) | (smallest < 3)
        result = hopeful.astype(float)
        for rows, arms in _sets(among & hopeful[:, None], a, b):
            result[rows[:, 0]] = margin > 0 and beta_chances.chance_within(
                a[rows, arms], b[rows, arms], self.shift, margin
            )
        return result


def log_probability_largest(mean: Floats, covariance: Floats, among: Bools | None = None) -> Floats:
    """log P(arm k has the largest value) for normal values with this `(replicates, arms)` mean.

    `covariance` is `(replicates, arms, arms)`, or the variances `(replicates, arms)` of independent
    arms. Only those marked in `among`, `(replicates, arms)`, compete; the others get −∞.
    """
    if among is None or among.all():
        return _log_largest(mean, covariance)
    result = np.where(among, 0.0, -np.inf)
    for rows, arms in _sets(among):
        pairs = rows[..., None], arms[..., None], arms[:, None]
        spread = covariance[rows, arms] if covariance.ndim == 2 else covariance[pairs]
        result[rows, arms] = _log_largest(mean[rows, arms], spread)
    return result


def _log_largest(mean: Floats, covariance: Floats) -> Floats:
    if covariance.ndim == 3:
        return normal_best.log_chance_of_largest_jointly(mean, covariance)
    sd = np.sqrt(np.maximum(covariance, 1e-100))
    if mean.shape[1] > 2:
        return normal_best.log_chance_of_largest(mean, sd)
    lead = (mean - mean[:, ::-1]) / np.hypot(sd, sd[:, ::-1])
    return np.asarray(scipy.special.log_ndtr(lead))


def _best_of_betas(shapes: Floats, among: Bools) -> Floats:
    a, b, result = shapes[..., 0], shapes[..., 1], among.astype(float)
    for rows, arms in _sets(among, a, b):
        result[rows, arms] = beta_chances.chance_of_largest(a[rows, arms], b[rows, arms])
    return result


def _sets(among: Bools, *keys: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Trials `(m, 1)` that have equally many arms, at least two, and those arms `(m, size)`.

    The arms are sorted by `keys`, so that the rounding does not depend on their order.
    """
    sizes = across_arms(np.add, among.astype(np.int64))
    for size in np.unique(sizes[sizes > 1]):
        rows = np.flatnonzero(sizes == size)
        order = np.lexsort([key[rows] for key in (*keys, ~among)], axis=1)
        yield rows[:, None], order[:, :size]
