"""The arms' joint posterior, on a scale where larger is better, and the chances read from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import lru_cache

import attrs
import numpy as np
import scipy

from scara_core.base.arrays import Bools, Floats, Ints, across_arms
from scara_core.fitting import beta_chances, normal_best
from scara_core.fitting.memory import Memory


class Posterior(ABC):
    """`among` is `(replicates, arms)`. See the methods of `TrialView`."""

    @abstractmethod
    def best(self, among: Bools) -> Floats: ...

    @abstractmethod
    def beats(self, control: int, margin: float) -> Floats: ...

    @abstractmethod
    def within(self, among: Bools, margin: float, at_least: float) -> Floats: ...


@attrs.frozen(eq=False)
class NormalPosterior(Posterior):
    mean: Floats
    covariance: Floats
    independent: bool

    def best(self, among: Bools) -> Floats:
        spread = self._variances() if self.independent else self.covariance
        return np.exp(log_probability_largest(self.mean, spread, among))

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
    """Of the chance of the event: `(replicates, arms, 2)`."""
    sign: int
    """+1 if the event is the better outcome, otherwise −1."""
    shift: beta_chances.Shift
    approximation: Callable[[], NormalPosterior]

    def best(self, among: Bools) -> Floats:
        return _beta_memory(self.sign, among.shape[1]).answer(self.shapes, among)

    def beats(self, control: int, margin: float) -> Floats:
        count, arms = self.shapes.shape[:2]
        others = np.delete(np.arange(arms), control)
        places = np.column_stack([others, np.full(arms - 1, control)])
        pairs = self.shapes.take(places, axis=1).reshape(-1, 2, 2)[..., :: self.sign]
        found = _lead_memory(self.shift, float(margin)).answer(pairs[..., 0], pairs[..., 1])[:, 0]
        return np.insert(found.reshape(count, arms - 1), control, 0, axis=1)

    def within(self, among: Bools, margin: float, at_least: float) -> Floats:
        a, b = np.moveaxis(self.shapes, 2, 0)[:: self.sign]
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
    among = np.ones(mean.shape, bool) if among is None else among
    if mean.shape[1] < 3:
        return _best_of_normals(mean, covariance, among)
    return _normal_memory(covariance.shape[1:]).answer(mean, covariance, among)


@lru_cache(maxsize=4)
def _normal_memory(shape: tuple[int, ...]) -> Memory:
    """Questions of each shape have their own."""
    return Memory(_best_of_normals)


def _best_of_normals(mean: Floats, covariance: Floats, among: Bools) -> Floats:
    if among.all():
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


@lru_cache(maxsize=4)
def _beta_memory(sign: int, arms: int) -> Memory:
    return Memory(lambda shapes, among: _best_of_betas(shapes[..., ::sign], among))


@lru_cache(maxsize=8)
def _lead_memory(shift: beta_chances.Shift, margin: float) -> Memory:
    """Between frequent looks, most pairs of arms get no new response."""
    return Memory(lambda a, b: beta_chances.chance_of_lead(a, b, shift, margin)[:, None])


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
