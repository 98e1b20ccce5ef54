"""The records that the kernel's functions pass to each other."""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scara_core import Floats, Ints

# Rows of a patient's Taylor series, and of an expansion's moments.
SCORE, WEIGHT, PEARSON, MEAT = range(4)

# Places in `Expansion.facts`.
BUILT_AT, REACH, PEARSON_BOUND, MEAT_BOUND, RETRY_AT = range(5)

# Places in `Task.progress`: an arm's responses, how many of them its estimates rest on (negative
# unless they are exact), how firm that fit was, and how many responses its root is made from.
COUNT, FITTED, FIRMNESS, ROOT_AT = range(4)
SOFT, FIRM_BUT_FOR_LEVELS, FIRM = range(3)

LANES, ROWS = 8, 4
PAIR_ORDER = 6

# Rows of `Room.v`.
_NAMES = range(26)
# By patient: 1 or 0 for padding, the data, η, then s, −s′, w, w′ and w″, and x′I⁻¹x.
PRESENT, RESPONSE, OFFSET, ETA, S, OBSERVED, W, SLOPE, BEND, SPREAD, PULL, SPARE = _NAMES[:12]
# By term.
BETA, TRIAL, MOVE, STEP, GRADIENT, HALFWAY, DIAGONAL, DROPPED, PLACE = _NAMES[12:21]
# The weights of a row of the cube, patients' softness and change of η, and the count of passes.
PAIRS, SOFTNESS, CHANGE, TALLY = _NAMES[21:25]
# The addresses between which the next trial's data have still to be brought into the cache.
AHEAD = _NAMES[25]


class Options(NamedTuple):
    family: int
    terms: int
    firth: bool
    dispersion: bool
    sandwich: bool
    may_drop: bool
    """Whether terms that the others determine are left out, or make the fit singular."""
    first: int
    """The column of the first patient. Those before hold a normal prior, as observations."""


class Task(NamedTuple):
    options: Options
    rows: Ints
    places: Ints
    """`(4, replicates)`: each trial's slot in the data, its number of responses, its slot among
    the roots and expansions, and how many of its responses the expansions have seen."""
    progress: Ints
    """`(replicates, arms, 4)`."""
    data: Floats


class Room(NamedTuple):
    """Where one arm is fitted. Each term is a row of `x`, and of z = root·x, in which I = 1."""

    x: Floats
    z: Floats
    v: Floats
    root: Floats
    matrix: Floats
    inner: Floats
    """The inverse root of a matrix in the coordinates of z."""
    spare: Floats
    cube: Floats
    """Σ w′ z⊗z⊗z, with a row for each term."""

    @classmethod
    def sized(cls, terms: int, patients: int) -> "Room":
        side = padded(terms)
        # An odd number of vectors in a row spreads the rows over the cache.
        length = padded(patients + side) | LANES
        row = side * side + LANES
        shapes = [(side, length)] * 2 + [(len(_NAMES), max(length, row))] + [(side, side)] * 4
        room = cls._make(_aligned(*shape) for shape in [*shapes, (side, row)])
        room.v[PLACE, :side] = np.arange(side)
        room.v[PAIRS, : side * side] = (np.tri(side).T - np.eye(side) / 2).ravel()
        return room


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def _aligned(rows: int, columns: int) -> Floats:
    """Zeros that start on a cache line."""
    memory = np.zeros(rows * columns + LANES)
    start = -memory.ctypes.data // memory.itemsize % LANES
    return memory[start : start + rows * columns].reshape(rows, columns)


class Monomials(NamedTuple):
    """Products of the p terms, by degree. They index the distinct entries of symmetric tensors."""

    starts: NDArray[np.uint32]
    """Where each degree begins, from 0 to the expansion's order, and where the last ends."""
    times: NDArray[np.uint32]
    """`times[a, j]` is monomial a times term j."""
    parent: NDArray[np.uint32]
    last: NDArray[np.uint32]
    """Monomial a is `parent[a]` times term `last[a]`."""


class Expansion(NamedTuple):
    """One arm's Taylor expansion about `anchor`, in coordinates z = root·x in which I ≈ 1 there.

    The fitter holds each array with two more leading axes, for the trial and the arm.
    """

    facts: Floats
    anchor: Floats
    root: Floats
    offset: Floats
    """The estimate's distance d from the anchor."""
    inverse: Floats
    """I(d)⁻¹."""
    bound: Floats
    """B, such that d′Bd bounds the series' remainders."""
    moments: Floats


class Estimates(NamedTuple):
    coefficients: Floats
    covariance: Floats
    model_covariance: Floats
    dispersion: Floats
    problems: Ints
    residual_df: Floats
    dropped: Ints
    """How many terms were left out, since the others determine them."""


class Scratch(NamedTuple):
    vectors: Floats
    matrices: Floats
    series: Floats
    packed: Floats

    @classmethod
    def sized(cls, terms: int, order: int, monomials: int) -> "Scratch":
        return cls(
            vectors=np.zeros((3, terms)),
            matrices=np.zeros((7, terms, terms)),
            series=np.zeros((7, order + 3)),
            packed=np.zeros((2, monomials)),
        )


@cache
def monomials(terms: int, order: int) -> Monomials:
    by_degree = [
        list(itertools.combinations_with_replacement(range(terms), degree))
        for degree in range(order + 1)
    ]
    index = {factors: place for place, factors in enumerate(itertools.chain(*by_degree))}
    below_top = [factors for factors in index if len(factors) < order]
    times = [[index[tuple(sorted((*each, j)))] for j in range(terms)] for each in below_top]
    return Monomials(
        starts=np.cumsum([0, *map(len, by_degree)]).astype(np.uint32),
        times=np.array(times, np.uint32).reshape(-1, terms),
        parent=np.array([index[factors[:-1]] for factors in index], np.uint32),
        last=np.array([factors[-1] if factors else 0 for factors in index], np.uint32),
    )
