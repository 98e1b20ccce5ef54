"""Many trials whose estimates follow their large-sample law, so that no model has to be fitted.

An arm's estimate is θ + I⁻¹U, with I its information so far and U its score. U grows by normal
steps or, for a rule that reads past responses, by those of responses that are really drawn.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import TypeVar

import attrs
import numpy as np

from scara_core.design.burn_in import Blocks
from scara_core.interfaces.arrays import Floats, Ints
from scara_core.interfaces.errors import ScaraError
from scara_core.interfaces.fit import Fit
from scara_core.interfaces.views import History, TrialView
from scara_core.testing.bench import PATIENTS, Bench

MOST_RESPONSES = 2_000
"""The size of the longest trial whose responses are drawn."""
_LONGEST = 200_000
_Result = TypeVar("_Result")


class _ReadsHistory(ScaraError):
    """The rule asked for responses that were not drawn."""


@attrs.frozen(kw_only=True, eq=False, slots=False)
class LargeSample:
    """Trials that share their patients and arms, and differ in their responses."""

    bench: Bench
    theta: Floats
    """The true coefficients, `(arms, terms)`."""
    with_responses: bool
    largest_arm: int | None = None
    """If given, the arms are unequal, the estimates correlated and the dispersion larger."""

    @property
    def max_n(self) -> int:
        return min(self.bench.given.max_n, MOST_RESPONSES if self.with_responses else _LONGEST)

    @property
    def first_look(self) -> int:
        """The end of the design's own burn-in, or the first size at which a fit is plausible."""
        given, layout = self.bench.given, self.bench.layout
        burn_in = int(Blocks.of(given.burn_in, given.arms).quota.sum())
        return min(max(burn_in, len(layout.arms) * (len(layout.terms) + 2)), self.max_n)

    @cached_property
    def _dispersion(self) -> Floats:
        varied = self.largest_arm is not None and self.bench.layout.model.estimates_dispersion
        return self.bench.dispersion * (3 if varied and not self.with_responses else 1)

    @cached_property
    def _chances(self) -> Floats:
        """Of each patient in the pool."""
        ranks = np.argsort(np.argsort(self.bench.pool.x[:, -1]))
        weights: Floats = np.exp(ranks * (0 if self.largest_arm is None else 6 / PATIENTS))
        return weights / float(weights.sum())

    @cached_property
    def _enrolment(self) -> tuple[Ints, Ints]:
        """Each patient's place in the pool, and arm."""
        arms, numbers = self.bench.arms, np.arange(self.max_n)
        if self.largest_arm is None:
            return numbers // arms % PATIENTS, numbers % arms
        places = np.random.default_rng(0).choice(PATIENTS, self.max_n, p=self._chances)
        return places, (np.maximum(numbers % (arms + 2) - 2, 0) + self.largest_arm) % arms

    def views(
        self,
        sizes: Sequence[int],
        replicates: int,
        rng: np.random.Generator,
        *,
        spread: float = 1.0,
    ) -> Iterator[TrialView]:
        """The trials at these increasing sizes, with standard errors multiplied by `spread`."""
        theta = np.broadcast_to(self.theta, (replicates, *self.theta.shape))
        return self._views(sizes, theta, rng, spread, noise=spread)

    def views_at(self, sizes: Sequence[int], thetas: Floats) -> Iterator[TrialView]:
        """One trial for each of `thetas`, which are its estimates, or else its responses' truth."""
        return self._views(sizes, thetas, np.random.default_rng(0), 1.0, noise=0.0)

    def _views(
        self,
        sizes: Sequence[int],
        thetas: Floats,
        rng: np.random.Generator,
        spread: float,
        noise: float,
    ) -> Iterator[TrialView]:
        layout, count = self.bench.layout, len(thetas)
        places, arms = (each[: sizes[-1]] for each in self._enrolment)
        responses = self._responses(thetas, places, arms, rng) if self.with_responses else None
        cells = arms * PATIENTS + places
        information = np.zeros((*self.theta.shape, len(layout.terms)))
        score, counts = np.zeros(thetas.shape), np.zeros(len(layout.arms), np.int64)
        for start, end in zip([0, *sizes], sizes, strict=False):
            new = np.bincount(cells[start:end], minlength=len(counts) * PATIENTS)
            new = new.reshape(len(counts), PATIENTS)
            # In large samples the information is in proportion to the patients.
            expected = np.outer(new.sum(axis=1), self._chances)
            added = self._information((expected if responses is None else new).astype(float))
            information += added
            counts = counts + new.sum(axis=1)
            if noise and responses is not None:
                score += self._score(responses[:, start:end], places[start:end], arms[start:end])
            elif noise:
                score += _times(
                    np.linalg.cholesky(added).astype(float), rng.standard_normal(score.shape)
                )
            covariance = np.linalg.inv(information)
            yield TrialView(
                layout=layout,
                fit=Fit.from_arms(
                    layout.model,
                    coefficients=thetas + noise * _times(covariance, score),
                    covariance=_for_each(count, covariance * spread**2),
                    dispersion=_for_each(count, self._dispersion),
                    residual_df=_for_each(count, np.maximum(counts - len(layout.terms), 1.0)),
                ),
                enrolled=end,
                assigned=_for_each(count, counts),
                observed=_for_each(count, counts),
                history=partial(self._history, responses, end),
            )

    def _information(self, counts: Floats) -> Floats:
        """Of these numbers of each kind of patient in each arm: `(arms, terms, terms)`."""
        x = self.bench.pool.x
        weighted = (counts + 1e-3 * counts.mean()) * self._weights
        information: Floats = (x.T * weighted[:, None, :]) @ x
        # A rare level may be missing from the pool. Its coefficient is then barely known.
        diagonal = information.diagonal(0, 1, 2)
        ridge = np.where(diagonal > 0, 1e-9 * diagonal, 1e-3 * diagonal.max())
        return information + ridge[..., None] * np.eye(x.shape[1])

    @cached_property
    def _eta(self) -> Floats:
        """`(arms, PATIENTS)`."""
        scale = self.bench.scale
        return np.clip(self.theta @ self.bench.pool.x.T, scale.low, scale.high)

    @cached_property
    def _weights(self) -> Floats:
        return self.bench.layout.model.weight(self._eta) / self._dispersion[:, None]

    def _responses(
        self, thetas: Floats, places: Ints, arms: Ints, rng: np.random.Generator
    ) -> Floats:
        eta = np.einsum("np,rkp->rnk", self.bench.pool.x[places], thetas)
        outcomes = self.bench.outcomes(eta, rng.uniform(1e-9, 1 - 1e-9, eta.shape))
        return outcomes[:, np.arange(len(arms)), arms]

    def _score(self, responses: Floats, places: Ints, arms: Ints) -> Floats:
        model, eta = self.bench.layout.model, self._eta[arms, places]
        steps = (responses - model.mean(eta)) * self._weights[arms, places] / model.mean_slope(eta)
        x = self.bench.pool.x[places]
        return np.stack([steps[:, arms == k] @ x[arms == k] for k in range(self.bench.arms)], 1)

    def _history(self, responses: Floats | None, size: int) -> History:
        if responses is None:
            raise _ReadsHistory("the responses were not drawn.")
        places, arms = (_for_each(len(responses), each[:size]) for each in self._enrolment)
        patients = self.bench.pool.take(places)
        return History(patients=patients, arms=arms, responses=responses[:, :size])


def with_responses_if_read(run: Callable[[bool], _Result]) -> _Result:
    """`run(False)`, or `run(True)` once a rule turns out to read the history."""
    try:
        return run(False)
    except _ReadsHistory:
        return run(True)


def excess_rate(
    count: Callable[[int, np.random.Generator], int], allowed: float, first: int, batches: int
) -> tuple[float, int, bool]:
    """How often an event occurs, in how many trials, and whether that is beyond doubt too often.

    `count` runs so many trials. Too often is four Monte Carlo errors above `allowed`. More than
    the `first` are run only while the rate may be a quarter above it.
    """
    rng, events, trials = np.random.default_rng(0), 0, 0
    for _ in range(batches):
        events, trials = events + count(first, rng), trials + first
        # The added event keeps a tiny level, at which one event is many errors, from failing.
        errors = (events - 1 - allowed * trials) / np.sqrt(trials * allowed * (1 - allowed) + 1)
        higher = min(1.25 * allowed, (1 + allowed) / 2)
        if errors > 8 or events < trials * higher - 2.5 * np.sqrt(trials * higher * (1 - higher)):
            break
    return events / trials, trials, bool(errors > 4)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    """Each arm's matrix times each trial's vector for that arm."""
    product: Floats = (vectors.swapaxes(0, 1) @ matrices.mT).swapaxes(0, 1)
    return product


def _for_each(count: int, array: np.ndarray) -> np.ndarray:
    return np.broadcast_to(array, (count, *array.shape))
