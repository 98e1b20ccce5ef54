"""Proportional-odds regression for an ordinal response."""

import itertools
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
import scipy

from scara_core import (
    Bools,
    Derivatives,
    Floats,
    InputError,
    Ints,
    JointFitter,
    Layout,
    LikelihoodModel,
    Parameter,
    Sample,
    Support,
)
from scara_plugins._wording import listed

_MAX_LEVELS = 50
_FAR = 200.0
"""A cut point that no patient lies beyond."""


@attrs.frozen(kw_only=True)
class Ordinal(LikelihoodModel):
    """Proportional-odds regression: logit P(y ≤ level j) = c_j − η.

    The cut points c are shared by all arms, and the first arm's intercept is 0. The mean is that
    of the levels' own numbers if they are increasing numbers, and otherwise of their ranks from 1.
    """

    kind = "ordinal"
    predictor_name = "log odds"
    has_baseline = True

    levels: Sequence[int | float | str]
    """The values of the response, from low to high."""

    def validate_fields(self) -> None:
        names = [" ".join(_text(level).split()).casefold() for level in self.levels]
        if not 2 <= len(names) <= _MAX_LEVELS:
            raise InputError(f"levels lists {len(names):,} values. List 2 to {_MAX_LEVELS}.")
        for place, (level, name) in enumerate(zip(self.levels, names, strict=True)):
            if not (name and name.isprintable()) or name in names[:place]:
                raise InputError(f"levels holds {level!r} twice, or it is blank. Name each once.")

    @property
    def support(self) -> Support:
        return "ordinal"

    @property
    def scores(self) -> Mapping[str, float]:
        try:
            numbers = np.array(self.levels, dtype=float)
        except ValueError:
            numbers = np.zeros(len(self.levels))
        if not (np.isfinite(numbers).all() and (np.diff(numbers) > 0).all()):
            numbers = np.arange(1.0, len(self.levels) + 1)
        return dict(zip(map(_text, self.levels), numbers.tolist(), strict=True))

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        evenly = scipy.special.logit(np.arange(1, len(self.levels)) / len(self.levels))
        return {"cutpoints": Parameter(start=evenly.tolist(), positive=False)}

    def validate_parameters(self, parameters: Sequence[Floats]) -> None:
        if any((high <= low).any() for low, high in itertools.pairwise(parameters)):
            raise InputError("cutpoints must increase. Give them from the lowest level upward.")

    def fitter(self, layout: Layout, replicates: int) -> JointFitter:
        return _OrdinalFitter(layout)

    def mean(self, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        return self._average(self._numbers, eta, parameters)

    def variance(self, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        squares = self._average(self._numbers**2, eta, parameters)
        return np.maximum(squares - self.mean(eta, parameters) ** 2, 0)

    def weight(self, eta: Floats, parameters: Sequence[Floats], follow_up: Floats | None) -> Floats:
        below = [0.0, *(scipy.special.expit(cut - eta) for cut in parameters), 1.0]
        cubes = sum((high - low) ** 3 for low, high in itertools.pairwise(below))
        return np.asarray(np.maximum(1 - cubes, 0) / 3)

    def draw(self, eta: Floats, parameters: Sequence[Floats], uniform: Floats) -> Floats:
        latent = eta + scipy.special.logit(uniform)
        return np.asarray(self._numbers[sum(latent > cut for cut in parameters)])

    def log_likelihood(self, sample: Sample, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        return self.derivatives(sample, eta, parameters)[0]

    def derivatives(self, sample: Sample, eta: Floats, parameters: Sequence[Floats]) -> Derivatives:
        """A level that nobody has gets probability 0, and so one cut point is not used."""
        count, level = len(parameters), np.searchsorted(self._numbers, sample.responses)
        uppers, lowers = _cuts_around(self._seen(sample))
        upper, lower = (np.take_along_axis(cuts, level, axis=1) for cuts in (uppers, lowers))
        table = np.hstack(np.broadcast_arrays(*parameters, np.full((len(eta), 1), _FAR), -_FAR))
        high, low = (np.take_along_axis(table, cut, axis=1) - eta for cut in (upper, lower))
        # The probability is F(high)·F(−low)·(1 − exp(low − high)), which keeps its digits.
        expit, gap = scipy.special.expit, np.expm1(np.minimum(high - low, 300))
        above, below = expit(-high), expit(low)
        value = np.log(expit(high) * expit(-low) * gap / (1 + gap))
        up, down, bend = above + 1 / gap, -below - 1 / gap, (1 + 1 / gap) / gap
        at_high, at_low = above * (1 - above), below * (1 - below)
        first, second = [below - above], {(0, 0): -at_high - at_low}
        for cut in range(count):
            is_upper, is_lower = upper == cut, lower == cut
            first.append(is_upper * up + is_lower * down)
            second[0, cut + 1] = is_upper * at_high + is_lower * at_low
            second[cut + 1, cut + 1] = -second[0, cut + 1] - (is_upper | is_lower) * bend
            for other in np.unique(lowers[uppers == cut]).tolist():
                if 0 <= other < count:
                    second[other + 1, cut + 1] = (is_upper & (lower == other)) * bend
        return value, first, second

    @property
    def _numbers(self) -> Floats:
        return np.array(list(self.scores.values()))

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = (
            "The model is a proportional-odds regression, whose cut points c are common to all "
            f"arms. From low to high, the levels are {listed(self.levels)}."
        )
        return text, r"\mathrm{logit} \, P(Y \le \text{level } j) = c_j - \eta"

    def _seen(self, sample: Sample) -> Bools:
        return np.stack([(sample.responses == y).any(axis=1) for y in self._numbers], axis=1)

    def _average(self, values: Floats, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        steps = zip(np.diff(values), parameters, strict=True)
        return np.asarray(values[0] + sum(s * scipy.special.expit(eta - cut) for s, cut in steps))


class _OrdinalFitter(JointFitter):
    def summarise(
        self, sample: Sample, eta: Floats, parameters: Sequence[Floats]
    ) -> Sequence[Floats]:
        """An unused cut point joins the one below it, or goes far out at either end."""
        seen = self.model._seen(sample)
        cuts = []
        below = np.minimum(-_FAR, eta.min(axis=1) - _FAR / 2)
        top = np.maximum(_FAR, eta.max(axis=1) + _FAR / 2)
        for place, cut in enumerate(parameters):
            below = np.where(seen[:, place], cut[:, 0], below)
            cuts.append(np.where(seen[:, place + 1 :].any(axis=1), below, top))
        return cuts


def _cuts_around(seen: Bools) -> tuple[Ints, Ints]:
    """Each level's upper and lower cut point, where −2 and −1 stand for +∞ and −∞."""
    place = np.arange(seen.shape[1])
    latest = np.maximum.accumulate(np.where(seen, place, -1), axis=1)
    lowers = np.pad(latest[:, :-1], [(0, 0), (1, 0)], constant_values=-1)
    return np.where(place >= latest[:, -1:], -2, place), lowers


def _text(level: int | float | str) -> str:
    return level if isinstance(level, str) else f"{level:.15g}"
