"""Cox's partial likelihood, with Efron's correction for ties.

Patients are sorted from the longest time to the shortest, so that a risk set is a running sum. The
j-th of d events at one time has the risk set less j/d of those d patients.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from scara_core import Fit, Floats, Ints, JointFitter, Sample

STEPS = 32


class PartialLikelihood(JointFitter):
    def fit(self, sample: Sample, previous: Fit | None = None) -> Fit:
        # At one time, events come last, so that those censored then are still at risk.
        order = np.lexsort((sample.events, np.where(sample.known, -sample.responses, np.inf)))
        return super().fit(sample.take((np.arange(len(order))[:, None], order)), previous)

    def evaluate(
        self, sample: Sample, z: Floats, eta: Floats, parameters: Sequence[Floats]
    ) -> tuple[Floats, Floats, Floats]:
        sets = _RiskSets.of(sample, eta)
        value = (sample.events * (sets.eta - np.log(sets.size))).sum(axis=1)
        expected, centres = sets.risk * sets.exposure(sets.jumps), sets.centres(z)
        gradient = (z @ (sample.events - expected)[..., None])[..., 0]
        return value, gradient, (z * expected[:, None]) @ z.mT - centres @ centres.mT

    def scores(
        self, sample: Sample, z: Floats, eta: Floats, parameters: Sequence[Floats]
    ) -> Floats:
        sets = _RiskSets.of(sample, eta)
        centres = sets.centres(z)
        observed = z * sample.events[:, None] - sets.tied_sum(centres) / sets.ties[:, None]
        exposed = z * sets.exposure(sets.jumps)[:, None] - sets.exposure(
            centres * sets.jumps[:, None]
        )
        return np.asarray(observed - sets.risk[:, None] * exposed)

    def summarise(
        self, sample: Sample, eta: Floats, parameters: Sequence[Floats]
    ) -> Sequence[Floats]:
        sets, horizon = _RiskSets.of(sample, eta), sample.responses.max(axis=1)
        horizon = np.where(horizon > 0, horizon, 1.0)
        step = np.clip(np.ceil(sample.responses / horizon[:, None] * STEPS) - 1, 0, STEPS - 1)
        cells = step.astype(np.int64) + STEPS * np.arange(len(step))[:, None]
        jumps = np.bincount(cells.ravel(), sets.jumps.ravel(), STEPS * len(step))
        scale = np.exp(np.clip(-eta.max(axis=1, keepdims=True), -300, 300))
        return [horizon, *(jumps.reshape(-1, STEPS).cumsum(axis=1) * scale).T]


@attrs.frozen
class _RiskSets:
    """Arrays are `(trials, n)`. Methods also take `(trials, q, n)`."""

    eta: Floats
    """Less its largest value, so that exp(η) is finite."""
    risk: Floats
    events: Floats
    first: Ints
    last: Ints
    """The run of events that are tied with each one. A censored patient is a run alone."""
    removed: Floats | None
    """j/d; None if no trial has a tie."""
    size: Floats = attrs.field(init=False)
    jumps: Floats = attrs.field(init=False)
    """What each event adds to the cumulative baseline hazard."""

    @classmethod
    def of(cls, sample: Sample, eta: Floats) -> "_RiskSets":
        eta, events, time = eta - eta.max(axis=1, keepdims=True), sample.events, sample.responses
        first = last = place = np.broadcast_to(np.arange(eta.shape[1]), eta.shape)
        tied, removed = events[:, 1:] & events[:, :-1] & (time[:, 1:] == time[:, :-1]), None
        if tied.any():
            starts, ends = (
                np.pad(~tied, [(0, 0), pad], constant_values=True) for pad in ((1, 0), (0, 1))
            )
            first = np.maximum.accumulate(place * starts, axis=1)
            last = np.minimum.accumulate(np.where(ends, place, place.size)[:, ::-1], axis=1)[
                :, ::-1
            ]
            removed = (place - first) / (last - first + 1)
        return cls(eta, np.exp(eta) * sample.known, events.astype(float), first, last, removed)

    def __attrs_post_init__(self) -> None:
        size = np.maximum(self._at_risk(self.risk), 1e-300)
        object.__setattr__(self, "size", size)
        object.__setattr__(self, "jumps", self.events / size)

    @property
    def ties(self) -> Ints:
        return self.last - self.first + 1

    def centres(self, z: Floats) -> Floats:
        """The mean of z over each event's risk set, and 0 for the censored."""
        return self._at_risk(z * self.risk[:, None]) * self.jumps[:, None]

    def exposure(self, values: Floats) -> Floats:
        """For each patient, the sum of the events' `values` over the risk sets that hold them."""
        later: Floats = values[..., ::-1].cumsum(axis=-1)[..., ::-1]
        if self.removed is None:
            return later
        return _at(later, self.first) - self.tied_sum(values * _like(self.removed, values))

    def tied_sum(self, values: Floats) -> Floats:
        if self.removed is None:
            return values
        running = values.cumsum(axis=-1)
        total = _at(running, self.last) - _at(running - values, self.first)
        return np.where(_like(self.ties, values) > 1, total, values)

    def _at_risk(self, values: Floats) -> Floats:
        running: Floats = values.cumsum(axis=-1)
        if self.removed is None:
            return running
        return _at(running, self.last) - _like(self.removed, values) * self.tied_sum(values)


def _like(by_patient: Floats | Ints, values: Floats) -> Floats:
    return np.asarray(by_patient if values.ndim == 2 else by_patient[:, None])


def _at(values: Floats, places: Ints) -> Floats:
    return np.take_along_axis(values, places if values.ndim == 2 else places[:, None], axis=-1)
