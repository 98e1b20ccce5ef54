"""The expansions as Python calls them: once for any number of terms, and once for two.

Compiling for each number would take too long. An intercept and one covariate is the usual model of
a methods study, and with every size a constant its loops unroll.
"""

import math
from collections.abc import Callable

import numpy as np

from scara_core import Floats
from scara_plugins._bare_types import bare, sized
from scara_plugins._compiling import entry_point
from scara_plugins.response._kernel.codes import GAUSSIAN
from scara_plugins.response._kernel.storage import (
    PAIR_ORDER,
    RETRY_AT,
    Estimates,
    Expansion,
    Monomials,
    Options,
    Scratch,
    Task,
    monomials,
)
from scara_plugins.response._kernel.update import update

_STARTS, _TIMES, _PARENT, _LAST = monomials(2, PAIR_ORDER)
_SIZE = len(_PARENT)


def expander(
    options: Options, roots: Floats, first_at: float
) -> Callable[[Task, Estimates], tuple[int, int]]:
    """`update`, with room for the expansions of the arms that have these `roots`."""
    p = options.terms
    order = _order(options.family, p, options.sandwich)
    size, series = math.comb(p + order, order), 4 if options.sandwich else 2 + options.dispersion
    shapes = [(5,), (p,), (p, p), (p,), (p, p), (p, p), (series, size)]
    expansions = Expansion(*(np.zeros(roots.shape[:2] + shape) for shape in shapes))
    expansions.facts[..., RETRY_AT] = first_at
    payoff, table = 1 + 8 * size // (p * p + 80), monomials(p, order)
    entry, work = update_pair if p == 2 else update_any, Scratch.sized(p, order, size)
    return lambda task, out: entry(task, payoff, table, roots, expansions, out, work)


def _order(family: int, terms: int, sandwich: bool) -> int:
    """A higher order lasts longer, but has C(p + order, order) moments to keep."""
    if terms == 2:
        return PAIR_ORDER
    if family == GAUSSIAN and not sandwich:
        return 2
    if family == GAUSSIAN or terms > 8:
        return 4
    return 6 if terms <= 4 else 5


@entry_point
def update_any(
    task: Task,
    payoff: int,
    table: Monomials,
    roots: Floats,
    expansions: Expansion,
    out: Estimates,
    work: Scratch,
) -> tuple[int, int]:
    return update(task, payoff, table, roots, expansions, out, work)


@entry_point
def update_pair(
    task: Task,
    payoff: int,
    table: Monomials,
    roots: Floats,
    expansions: Expansion,
    out: Estimates,
    work: Scratch,
) -> tuple[int, int]:
    """`update_any` for p = 2: the same arrays, seen with constant shapes."""
    shape = expansions.moments.shape
    homes, arms, series = shape[0], shape[1], shape[2]
    options, rows, places, progress, data = task
    trials = len(out.coefficients)
    return update(
        Task(options, rows, places, progress, sized(data, (data.shape[0], data.shape[1], 4))),
        payoff,
        bare(Monomials(_STARTS, _TIMES, _PARENT, _LAST)),
        roots,
        Expansion(
            expansions.facts,
            sized(expansions.anchor, (homes, arms, 2)),
            sized(expansions.root, (homes, arms, 2, 2)),
            sized(expansions.offset, (homes, arms, 2)),
            sized(expansions.inverse, (homes, arms, 2, 2)),
            sized(expansions.bound, (homes, arms, 2, 2)),
            sized(expansions.moments, (homes, arms, series, _SIZE)),
        ),
        Estimates(
            sized(out.coefficients, (trials, arms, 2)),
            sized(out.covariance, (trials, arms, 2, 2)),
            sized(out.model_covariance, (trials, arms, 2, 2)),
            out.dispersion,
            out.problems,
            out.residual_df,
            out.dropped,
        ),
        Scratch(
            sized(work.vectors, (len(work.vectors), 2)),
            sized(work.matrices, (len(work.matrices), 2, 2)),
            sized(work.series, (len(work.series), PAIR_ORDER + 3)),
            sized(work.packed, (len(work.packed), _SIZE)),
        ),
    )
