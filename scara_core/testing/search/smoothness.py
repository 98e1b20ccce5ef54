"""Looking along lines for steps, kinks and zeros, which single random points would miss."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints

Along: TypeAlias = Callable[[Ints, Floats], Floats]
"""Probabilities `(lines, m, arms)` on these lines, at places `(lines, m)` from 0 to 1."""

LARGEST_JUMP = 1e-6
"""Smaller steps pass, so that a rule may use an iterative solver."""

_ROUNDING = 1e-12
_ZOOMS = 15
_PIECES = np.array([[0, 0.28], [0.23, 0.53], [0.47, 0.77], [0.72, 1]])


class Flaw(NamedTuple):
    kind: Literal["jump", "kink"]
    line: int
    place: float
    arm: int
    size: float
    """Of a jump."""


def flaws(along: Along, lines: int) -> list[Flaw]:
    """Zoom in, eight times at a step, on the roughest spot in each quarter of each line.

    Roughness is a sixth difference. With each zoom it stays the same at a step, falls 8 times at
    a kink, 64 times where only the curvature jumps, and 8⁶ times where the curve is smooth. A
    steep curve looks like a step at first, and then turns out smooth.
    """
    line = np.repeat(np.arange(lines), len(_PIECES))
    low, high = np.tile(_PIECES, (lines, 1)).T
    roughness = np.zeros((len(line), _ZOOMS))
    arm = np.zeros(len(line), np.int64)
    going = np.arange(len(line))
    for zoom in range(_ZOOMS):
        places = np.linspace(low[going], high[going], 65, axis=1)
        values = along(line[going], places)
        rough = np.abs(np.diff(values, 6, axis=1)) / 10  # A step of size J gives 10 J.
        # The first zooms weigh it against the probability, or a tail would never be looked at.
        weighed = rough / (values[:, 3:-3] + 1e-6) ** (0.5 if zoom < 2 else 0)
        rows = np.arange(len(going))
        at, arm[going] = np.divmod(weighed.reshape(len(rows), -1).argmax(1), values.shape[2])
        roughness[going, zoom] = rough[rows, at, arm[going]]
        first = np.clip(at - 1, 0, 56)
        low[going], high[going] = places[rows, first], places[rows, first + 8]
        going = going[roughness[going, zoom] > _ROUNDING]
        if not len(going):
            break
    kinds = map(_kind_of_flaw, roughness)
    return [
        Flaw(kind, int(line[i]), float(low[i] + high[i]) / 2, int(arm[i]), float(roughness[i, -1]))
        for i, kind in enumerate(kinds)
        if kind
    ]


def _kind_of_flaw(roughness: Floats) -> Literal["jump", "kink"] | None:
    if roughness[-1] > LARGEST_JUMP:
        # If it is still falling, the curve is continuous but its slope has no bound.
        return "jump" if roughness[-1] > roughness[-4] / 3 else "kink"
    # What remains at the last zoom is noise. Judge by the last four that stand clear of it.
    clear = np.flatnonzero(roughness > max(_ROUNDING, 10 * roughness[-1]))
    if len(clear) < 4 or clear[-1] - clear[-4] != 3:
        return None
    falls = roughness[clear[-4:-1]] / roughness[clear[-3:]]
    return "kink" if falls.min() > 1.2 and falls.max() < 20 and 10 < falls.prod() < 1500 else None


def lowest_points(along: Along, lines: int) -> tuple[Ints, Ints, Floats]:
    """Lines, arms and places where a probability is zero, or dips as if it touched zero."""
    grid = np.tile(np.linspace(0, 1, 33), (lines, 1))
    values = along(np.arange(lines), grid)
    line, arm = np.nonzero((values == 0).any(axis=1))
    place = grid[line, values[line, :, arm].argmin(axis=1)]
    rim = np.minimum(values[:, :-2], values[:, 2:])
    dips = (values[:, 1:-1] > 0) & (values[:, 1:-1] < 0.9 * rim)
    dip_line, at, dip_arm = np.nonzero(dips)
    if not len(at):
        return line, arm, place
    low, high, rows = grid[dip_line, at], grid[dip_line, at + 2], np.arange(len(at))
    for _ in range(17):
        places = np.linspace(low, high, 17, axis=1)
        inside = along(dip_line, places)[rows, :, dip_arm]
        best = inside.argmin(axis=1)
        low, high = places[rows, np.maximum(best - 1, 0)], places[rows, np.minimum(best + 1, 16)]
    deep = inside[rows, best] < 1e-12 * rim[dip_line, at, dip_arm]
    return (
        np.append(line, dip_line[deep]),
        np.append(arm, dip_arm[deep]),
        np.append(place, places[rows, best][deep]),
    )


def truly_zero(along: Along, arms: Ints) -> Bools:
    """Whether each line ends at a true zero of its arm's probability, and not in an underflow.

    A tail loses each further factor of ten over a similar distance, until floating point runs
    out: far below 1e-30, or, as in 1 − p, by coarse stairs. A curve that meets zero loses them
    over ever shorter distances, and one that is cut off falls from a value that still had digits.
    """
    lines = np.arange(len(arms))
    start, end = along(lines, np.tile([0.0, 1.0], (len(arms), 1)))[lines, :, arms].T
    edge, last, _ = _last_above(along, lines, arms, end, np.ones(len(arms)))
    with np.errstate(all="ignore"):
        logs = np.log(start) + np.outer([0.4, 0.65, 0.9], np.log(last) - np.log(start))
        levels = np.nan_to_num(np.append(np.exp(logs), last * 1.1))
        four = (np.tile(lines, 4), np.tile(arms, 4), levels, np.tile(edge, 4))
        places, above, below = (each.reshape(4, -1) for each in _last_above(along, *four))
    like_a_tail = places[2] - places[1] > 0.3 * (places[1] - places[0])
    stairs = (above[3] > 1.1 * below[3]) & (last < 1e-7)
    ran_out = (last < 1e-30) | stairs | (end > 0)
    result: Bools = (start == 0) | ~(like_a_tail & ran_out)
    return result


def _last_above(
    along: Along, lines: Ints, arms: Ints, level: Floats, high: Floats
) -> tuple[Floats, Floats, Floats]:
    """The last place before `high` with a probability above `level`, and the values either side."""
    rows, low = np.arange(len(lines)), np.zeros(len(lines))
    for _ in range(18):
        places = np.linspace(low, high, 9, axis=1)
        values = along(lines, places)[rows, :, arms]
        at = np.where(values[:, :-1] > level[:, None], np.arange(8), 0).max(axis=1)
        low, high = places[rows, at], places[rows, at + 1]
    return low, values[rows, at], values[rows, at + 1]
