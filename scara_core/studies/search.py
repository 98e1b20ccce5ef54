"""Finding where a simulated mean crosses a target.

Every value is tried on the same random numbers, so the mean is a fixed function of the value,
though a rough one. The search brackets a crossing, and narrows it until noise outweighs the gap.
"""

import itertools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import attrs

Side: TypeAlias = Literal["nearest", "at_least", "at_most"]

_DOUBLINGS = 6
_NARROWINGS = 25
_CLOSE_ENOUGH = 0.25
"""In standard errors. A smaller gap would add under 3% to the root mean square error."""


class Point(NamedTuple):
    mean: float
    error: float


@attrs.define(kw_only=True)
class Search:
    measure: Callable[[float], Point]
    allowed: Callable[[float], bool]
    target: float
    side: Side
    whole: bool
    """Whether only whole numbers may be tried."""
    points: dict[float, Point] = attrs.field(factory=dict)

    def between(self, low: float, high: float) -> float:
        """The best value in a range. Its inside is tried too, in case the curve turns."""
        for share in (0, 1, 0.5, 0.25, 0.75):
            if not self._settled() and not self._bracket():
                inner = self._tidy(_along(low, high, share), (high - low) / 1000)
                self._try(low if share == 0 else high if share == 1 else inner)
        return self._narrow()

    def around(self, start: float) -> float:
        """The best value found by doubling and halving `start`, the more promising way first."""
        self._try(start)
        ends, steps = {2.0: start, 0.5: start}, {2.0: 0, 0.5: 0}
        while ends and not self._settled() and not self._bracket():
            factor = min(ends, key=lambda f: (abs(self._gap(ends[f])), steps[f]))
            steps[factor] += 1
            # Near the field's own limit, shorter steps may still be allowed.
            tried = (ends[factor] * factor**power for power in (1, 0.5, 0.25, 0.125))
            values = (self._tidy(value, abs(value) / 1000) for value in tried)
            value = next((v for v in values if v not in self.points and self.allowed(v)), None)
            if value is not None:
                self._try(value)
                ends[factor] = value
            worse = abs(self._gap(ends[factor])) - abs(self._gap(start))
            if value is None or steps[factor] == _DOUBLINGS or worse > 3 * self.points[start].error:
                del ends[factor]
        return self._narrow()

    def miss(self, mean: float) -> float:
        """How far `mean` is from meeting the target, rounding aside."""
        gap = mean - self.target
        distance = {"nearest": abs(gap), "at_most": gap, "at_least": -gap}[self.side]
        return distance if distance > 1e-12 * abs(self.target) else 0.0

    def crossed(self) -> bool:
        """Whether the means so far lie on both sides of the target."""
        return self._bracket() is not None

    def _narrow(self) -> float:
        share, width = 0.5, math.inf
        for _ in range(_NARROWINGS):
            if self._settled() or not (bracket := self._bracket()):
                break
            low, high = bracket
            if high - low <= (1 if self.whole else 1e-6 * max(abs(low), abs(high))):
                break
            # Interpolation can creep in from one end, so a poor step is followed by a halving.
            poor = share != 0.5 and high - low > width / 2
            share, width = 0.5 if poor else self._crossing(low, high), high - low
            value = self._tidy(_along(low, high, min(max(share, 0.02), 0.98)), width / 2000)
            value = min(max(value, low + 1), high - 1) if self.whole else value
            if not low < value < high:
                value = (low + high) / 2
            self._try(value)
        return min(self.points, key=lambda x: (self.miss(self.points[x].mean), abs(self._gap(x))))

    def _crossing(self, low: float, high: float) -> float:
        """How far along the target lies; on logarithms if it can, as n ∝ δ⁻² is then a line.

        The line is through the two nearest misses if that stays inside, or else through the ends.
        """
        nearest = sorted(self.points, key=lambda value: abs(self._gap(value)))[:2]
        for pair in (nearest, [low, high]):
            places, levels = [*pair, low, high], [*(self.points[x].mean for x in pair), self.target]
            if low > 0 and min(pair) <= 0:
                continue
            a, b, start, end = map(math.log, places) if low > 0 else places
            at_a, at_b, wanted = map(math.log, levels) if min(low, *levels) > 0 else levels
            if at_a != at_b:
                share = (a + (b - a) * (wanted - at_a) / (at_b - at_a) - start) / (end - start)
                if 0 < share < 1:
                    return share
        return 0.5

    def _bracket(self) -> tuple[float, float] | None:
        pairs = itertools.pairwise(sorted(self.points))
        return next(((a, b) for a, b in pairs if self._gap(a) * self._gap(b) < 0), None)

    def _settled(self) -> bool:
        return any(
            abs(mean - self.target) <= max(_CLOSE_ENOUGH * error, 1e-12 * abs(self.target))
            and (self.side == "nearest" or not self.miss(mean))
            for mean, error in self.points.values()
        )

    def _gap(self, value: float) -> float:
        return self.points[value].mean - self.target

    def _try(self, value: float) -> None:
        if value not in self.points:
            self.points[value] = self.measure(value)

    def _tidy(self, value: float, within: float) -> float:
        """With few digits, so that the value in a protocol is the very one that was simulated."""
        if self.whole:
            return round(value)
        rounded = (float(f"{value:.{digits}g}") for digits in range(1, 18))
        return next(short for short in rounded if abs(short - value) <= within)


def _along(low: float, high: float, share: float) -> float:
    return float(low * (high / low) ** share) if low > 0 else low + share * (high - low)
