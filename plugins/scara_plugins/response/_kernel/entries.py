"""The expansions as Python calls them: once for any number of terms, and once for two.

Compiling for each number would take too long. An intercept and one covariate is the usual model of
a methods study, and with every size a constant its loops unroll.
"""

from scara_core import Floats
from scara_plugins._compiling import entry_point, sized
from scara_plugins.response._kernel.storage import (
    PAIR_ORDER,
    Estimates,
    Expansion,
    Monomials,
    Scratch,
    Task,
    monomials,
)
from scara_plugins.response._kernel.update import update

_STARTS, _TIMES, _PARENT, _LAST = monomials(2, PAIR_ORDER)
_SIZE = len(_PARENT)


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
    homes, arms, series, _ = expansions.moments.shape
    options, rows, places, progress, data = task
    trials = len(out.coefficients)
    return update(
        Task(options, rows, places, progress, sized(data, (data.shape[0], data.shape[1], 4))),
        payoff,
        Monomials(_STARTS, _TIMES, _PARENT, _LAST),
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
            out.dropped,
        ),
        Scratch(
            sized(work.vectors, (len(work.vectors), 2)),
            sized(work.matrices, (len(work.matrices), 2, 2)),
            sized(work.series, (len(work.series), PAIR_ORDER + 3)),
            sized(work.packed, (len(work.packed), _SIZE)),
        ),
    )
