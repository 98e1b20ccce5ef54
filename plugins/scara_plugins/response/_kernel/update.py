"""Bringing a batch's fits up to date from their expansions, where those hold."""

import math

from scara_core import Floats
from scara_plugins._compiling import compiled
from scara_plugins.response._kernel import algebra, expansion
from scara_plugins.response._kernel.storage import (
    BUILT_AT,
    COUNT,
    FIRM,
    FIRMNESS,
    FITTED,
    RETRY_AT,
    ROOT_AT,
    Estimates,
    Expansion,
    Monomials,
    Options,
    Scratch,
    Task,
)


@compiled
def update(
    task: Task,
    payoff: int,
    table: Monomials,
    roots: Floats,
    expansions: Expansion,
    out: Estimates,
    work: Scratch,
) -> tuple[int, int]:
    """Update the task's rows. Returns the arms left to refit, and the past patients gone over.

    `payoff` is how many patients an expansion must last for to be cheaper than refits.
    """
    options, rows, places, progress, data = task
    p, left, visited = out.coefficients.shape[2], 0, 0
    for place in range(len(rows)):
        row = rows[place]
        records, home, seen = data[places[0, row]], places[2, row], places[3, row]
        places[3, row] = size = places[1, row]
        for arm in range(progress.shape[1]):
            state = progress[row, arm]
            count, fitted = state[COUNT], abs(state[FITTED])
            if count == fitted:
                continue
            local, left = _one(expansions, home, arm), left + 1
            built_at, start = local.facts[BUILT_AT], seen
            if built_at <= state[ROOT_AT]:  # A refit has come since, or there is no expansion.
                built_at = 0.0
            # An anchor from far fewer patients would let rounding errors grow.
            for anew in range(0 if count < 8 * built_at else 1, 2):
                if anew:
                    if built_at and count - built_at < payoff:
                        local.facts[RETRY_AT] = count * 1.1 + payoff
                    if state[FIRMNESS] != FIRM or count < local.facts[RETRY_AT]:
                        break
                    # The last estimate is near enough to anchor at.
                    root = local.root if built_at else roots[home, arm]
                    shrink = math.sqrt(max(built_at, state[ROOT_AT]) / count)
                    expansion.move(local, out.coefficients[row, arm], root, shrink)
                    expansion.clear(local, count)
                    start, visited = 0, visited + count
                for i in range(start, size):
                    if records[i, p + 1] == arm:
                        expansion.absorb(options, table, local, records[i], work)
                        if not anew:
                            expansion.anticipate(local, work)
                dispersion = expansion.solve(options, table, local, float(count - p), work)
                if dispersion > 0:
                    _publish(options, local, dispersion, out, row, arm, work)
                    state[FITTED], left = -count, left - 1
                    break
                if anew and not built_at:
                    local.facts[RETRY_AT] = count * 1.1 + payoff
    return left, visited


@compiled
def _one(every: Expansion, home: int, arm: int) -> Expansion:
    return Expansion(
        every.facts[home, arm],
        every.anchor[home, arm],
        every.root[home, arm],
        every.offset[home, arm],
        every.inverse[home, arm],
        every.bound[home, arm],
        every.moments[home, arm],
    )


@compiled
def _publish(
    options: Options,
    local: Expansion,
    dispersion: float,
    out: Estimates,
    row: int,
    arm: int,
    work: Scratch,
) -> None:
    """Write the estimates, back in the terms' own coordinates."""
    algebra.shift(local.anchor, local.root, local.offset, out.coefficients[row, arm])
    out.dispersion[row, arm] = dispersion
    spare, covariance = work.matrices[5], out.covariance[row, arm]
    by_model = out.model_covariance[row, arm] if options.sandwich else covariance
    algebra.enclose(local.root, local.inverse, dispersion, by_model, spare)
    if options.sandwich:
        algebra.enclose(work.matrices[3], work.matrices[4], 1.0, work.matrices[6], spare)
        algebra.enclose(local.root, work.matrices[6], 1.0, covariance, spare)
