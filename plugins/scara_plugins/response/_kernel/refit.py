"""Fitting the arms that have new responses, by passes over all their patients."""

from scara_core import Floats, Ints
from scara_plugins._compiling import entry_point, subroutine
from scara_plugins.response._kernel.columns import gather_arm, prefetch_records, records_of
from scara_plugins.response._kernel.lanes import load, store
from scara_plugins.response._kernel.matrices import cross, gram, multiple
from scara_plugins.response._kernel.newton import (
    NO_VARIATION,
    NONE,
    NOT_CONVERGED,
    SINGULAR,
    invert_white,
)
from scara_plugins.response._kernel.starts import anticipate, search
from scara_plugins.response._kernel.storage import (
    BETA,
    COUNT,
    DIAGONAL,
    DROPPED,
    FIRM,
    FIRMNESS,
    FITTED,
    LANES,
    OBSERVED,
    ROOT_AT,
    SOFT,
    SPARE,
    Estimates,
    Room,
    S,
    Task,
)


@entry_point
def refit(task: Task, exact: bool, roots: Floats, room: Room, chosen: Ints, out: Estimates) -> int:
    """Update the task's rows, and return how many patients that had to go over.

    `roots` has the inverse root of each arm's last curvature, and below it which terms it dropped.
    """
    options, rows, places, progress, data = task
    p, v, visited = options.terms, room.v, 0
    # A sandwich can be far narrower than the standard errors by which steps are measured.
    # With two terms, ending early saves next to nothing, since the expansion soon takes over.
    exact_now = exact or options.sandwich or p <= 2
    for place in range(len(rows)):
        row, coming = rows[place], rows[min(place + 1, len(rows) - 1)]
        records = records_of(data, places[0, row], places[1, row])
        prefetch_records(records_of(data, places[0, coming], places[1, coming]), v)
        for arm in range(progress.shape[1]):
            state, kept = progress[row, arm], roots[places[2, row], arm]
            count = state[COUNT]
            if count == (state[FITTED] if exact else abs(state[FITTED])):
                continue
            state[FITTED] = count if exact_now else -count
            if count <= p and not options.first:
                continue
            n = gather_arm(records, arm, chosen, room.x, v, p, options.first)
            warm, visited = state[FIRMNESS] != SOFT, visited + count
            for a in range(p):
                v[BETA, a], v[DROPPED, a] = out.coefficients[row, arm, a], kept[p, a]
            if warm and count == state[ROOT_AT] + 1:
                anticipate(options, room, kept, n)
            problem, pearson, firmness = search(options, room, n, warm, exact_now)
            rank = p
            for a in range(p):
                rank -= v[DROPPED, a] > 0
            spare = max(count - rank, 0)
            dispersion = pearson / spare if options.dispersion else 1.0
            if problem == NONE:
                cross(room.root, room.root, p, room.matrix)
                by_model = out.model_covariance if options.sandwich else out.covariance
                multiple(room.matrix, p, dispersion, by_model[row, arm])
                if options.sandwich:
                    problem = _sandwich(room, p, n)
                    multiple(room.matrix, p, 1.0, out.covariance[row, arm])
            good = problem == NONE
            state[FIRMNESS] = min(firmness, FIRM - (rank < p)) if good else SOFT
            state[ROOT_AT] = count
            out.problems[row, arm] = problem if good or rank == p else SINGULAR
            out.dispersion[row, arm] = dispersion if good else 1.0
            out.dropped[row, arm] = p - rank if good else 0
            out.residual_df[row, arm] = count - (rank if good else p)
            for a in range(p):
                out.coefficients[row, arm, a] = v[BETA, a] if good else 0.0
                kept[p, a] = v[DROPPED, a]
            multiple(room.root if exact_now else room.spare, p, 1.0, kept)
            for a in range(0 if good else p):
                for b in range(p):
                    out.covariance[row, arm, a, b] = out.model_covariance[row, arm, a, b] = a == b
    return visited


@subroutine
def _sandwich(room: Room, p: int, n: int) -> int:
    """Set `matrix` to the sandwich, in the terms' own coordinates. Returns a `FitProblem`."""
    v, matrix, inner, bread = room.v, room.matrix, room.inner, room.spare
    gram(room.z, p, n, v, OBSERVED, matrix)
    if not invert_white(room, p):
        return NOT_CONVERGED
    cross(inner, inner, p, matrix)
    cross(matrix, room.root, p, bread)
    for i in range(0, n, LANES):
        store(v, SPARE, i, load(v, S, i) * load(v, S, i))
    gram(room.z, p, n, v, SPARE, matrix)
    if not invert_white(room, p):
        return NO_VARIATION
    cross(inner, inner, p, matrix)
    trace = thinnest = 0.0
    for a in range(p):
        row_sum = 0.0
        for b in range(p):
            row_sum += abs(matrix[a, b])
        trace, thinnest = trace + v[DIAGONAL, a], max(thinnest, row_sum)
    if not thinnest * trace < 1e8:  # The residuals along some direction are as good as zero.
        return NO_VARIATION
    gram(room.z, p, n, v, SPARE, matrix)
    for a in range(p):
        for b in range(a):
            matrix[a, b] = matrix[b, a]
    cross(matrix, bread, p, inner)
    cross(bread, inner, p, matrix)
    for a in range(p):
        for b in range(a):
            matrix[a, b] = matrix[b, a]
    return NONE
