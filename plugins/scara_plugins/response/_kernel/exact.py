"""The exact fit of one arm: Newton's method with step halving, in coordinates where I = 1.

`sample` has a row per patient: the p terms, the response, then room for `describe`'s five values.
"""

import math

from scara_core import FitProblem, Floats
from scara_plugins._compiling import compiled
from scara_plugins.response._kernel import algebra
from scara_plugins.response._kernel.codes import CLOGLOG, GAUSSIAN, POISSON
from scara_plugins.response._kernel.derivatives import describe
from scara_plugins.response._kernel.storage import Options, Scratch

NONE, SINGULAR, SEPARATED, NOT_CONVERGED, NO_VARIATION = (
    FitProblem[name].value
    for name in ("NONE", "SINGULAR", "SEPARATED", "NOT_CONVERGED", "NO_VARIATION")
)
_SMALLEST_PIVOT = 1e-11
_WARM, _UNPENALISED, _PENALISED, _PLAIN = range(4)


@compiled
def fit(
    options: Options, sample: Floats, beta: Floats, root: Floats, warm: bool, work: Scratch
) -> tuple[int, float, bool]:
    """Fit β, and return what `_maximise` does. The answer depends on the data alone.

    A warm start from β counts only if it ends firm. Firth's penalty has a narrow, false peak where
    an outlying patient's η is near 0, with tiny standard errors; the usual start would find it, so
    with such a patient the start is the unpenalised maximum.
    """
    unpenalised = Options(options.family, False, options.dispersion, False, False, 0)
    problem, pearson, firm = NONE, 0.0, False
    stage = _WARM if warm else _UNPENALISED
    while True:
        if stage in (_UNPENALISED, _PLAIN):
            problem = _start_cold(options, sample, beta, root, work)
            if problem != NONE:
                return problem, 0.0, False
            if not (options.firth and _has_outlier(sample, root, work.vectors[0])):
                stage = _PLAIN
        used = unpenalised if stage == _UNPENALISED else options
        problem, pearson, firm = _maximise(used, sample, beta, root, work)
        if stage == _PLAIN or (firm if stage == _WARM else stage == _PENALISED and not problem):
            return problem, pearson, firm
        if stage == _UNPENALISED and problem:
            for a in range(len(beta)):
                beta[a] /= 8  # Back from a runaway estimate.
        stage += 1


@compiled
def _has_outlier(sample: Floats, root: Floats, z: Floats) -> bool:
    """Whether a patient's hat value is over five times the mean. `root` is (X′X)^(−1/2)."""
    largest = 0.0
    for i in range(len(sample)):
        largest = max(largest, algebra.whiten(root, sample[i], z))
    return largest > min(5 * len(z) / len(sample), 0.99)


@compiled
def _start_cold(options: Options, sample: Floats, beta: Floats, root: Floats, work: Scratch) -> int:
    """Set β nearest to giving every patient one central mean. Returns a `FitProblem`."""
    p, gram, sums, white = len(beta), work.matrices[0], work.vectors[0], work.vectors[1]
    algebra.set_diagonal(gram, 0.0)
    algebra.fill(sums, 0.0)
    algebra.fill(beta, 0.0)
    total = 0.0
    for i in range(len(sample)):
        algebra.add_outer(gram, 1.0, sample[i])
        total += sample[i, p]
        for a in range(p):
            sums[a] += sample[i, a]
    if not algebra.inverse_root(gram, root, _SMALLEST_PIVOT):
        return SINGULAR
    if options.family == POISSON and total == 0:
        return NO_VARIATION
    if options.family <= CLOGLOG:
        centre = math.log(math.log(2)) if options.family == CLOGLOG else 0.0
    else:
        centre = (
            total / len(sample) if options.family == GAUSSIAN else math.log(total / len(sample))
        )
    algebra.whiten(root, sums, white)
    algebra.shift(beta, root, white, centre, beta)
    return NONE


@compiled
def _maximise(
    options: Options, sample: Floats, beta: Floats, root: Floats, work: Scratch
) -> tuple[int, float, bool]:
    """Move β to the maximum, and set root to I^(−1/2) there.

    Returns a `FitProblem`, Pearson's statistic, and whether the fit is firm: whether the data so
    outweigh Firth's penalty, which can have several peaks, that the start does not matter.
    """
    p = len(beta)
    step, trial, move = work.vectors[3], work.vectors[4], work.vectors[5]
    can_separate = options.family <= POISSON and not options.firth
    value, previous, runaway, firm, scale = -math.inf, math.inf, 0, True, 0.0
    algebra.fill(move, 0.0)
    for iteration in range(100):
        for halving in range(41):
            if halving == 40:
                return NOT_CONVERGED, 0.0, False
            for a in range(p):
                trial[a] = beta[a] + scale * move[a]
            reached, pearson, size, noise = _evaluate(options, sample, trial, root, work)
            slack = 1e-10 * (1 + abs(reached)) + (noise if options.firth else 0.0)
            if value - slack <= reached and math.isfinite(reached):
                break
            scale /= 2
        value = reached
        for a in range(p):
            beta[a] = trial[a]
        if noise == math.inf:
            return SEPARATED if can_separate and iteration else NOT_CONVERGED, 0.0, False
        if options.dispersion and pearson <= 1e-20 * size:
            return NO_VARIATION, 0.0, False
        # The dear part of the penalty's curvature is left out while steps converge without it.
        in_full = options.firth and (p <= 4 or iteration > 4 or (iteration > 1 and not firm))
        length, firm = _newton_step(options, sample, root, in_full, step, work)
        if options.dispersion:
            # One outlying count can blow up Pearson's statistic; it must not end the search.
            length /= min(pearson / len(sample), math.inf if options.family == GAUSSIAN else 1.0)
        algebra.fill(move, 0.0)
        algebra.shift(move, root, step, 1.0, move)
        change, level = 0.0, 5.0
        for i in range(len(sample)):
            change = max(change, abs(algebra.dot(sample[i], move)))
            level = max(level, abs(algebra.dot(sample[i], beta)))
        at_rounding = previous / 4 < length < 1e-10 + (noise / 10) ** 2 and iteration > 5
        if (length < 1e-16 or at_rounding) and (change < 1e-3 or not can_separate):
            algebra.shift(beta, root, step, 1.0, beta)
            return NONE, pearson, firm
        # Under separation, steps stay long while the information along them vanishes.
        runaway = runaway + 1 if can_separate and length < 1e-12 and change > 1e-2 else 0
        if runaway == 4:
            return SEPARATED, 0.0, False
        previous = length
        scale = 1.0 if options.family == GAUSSIAN else min(1.0, level / change)
    return NOT_CONVERGED, 0.0, False


@compiled
def _evaluate(
    options: Options, sample: Floats, beta: Floats, root: Floats, work: Scratch
) -> tuple[float, float, float, float]:
    """The objective, Pearson's statistic, Σy²/V, and the rounding error of log det I, or ∞."""
    p, information = len(beta), work.matrices[0]
    algebra.set_diagonal(information, 0.0)
    objective, product, pearson, size = 0.0, 1.0, 0.0, 0.0
    for i in range(len(sample)):
        patient = sample[i]
        parts = describe(options.family, patient[p], algebra.dot(patient, beta), patient[p + 1 :])
        objective, product = objective + parts[0], product * parts[1]
        pearson, size = pearson + parts[2], size + parts[3]
        if product < 1e-150 or i == len(sample) - 1:
            objective, product = objective + math.log(product), 1.0
        algebra.add_outer(information, patient[p + 3], patient)
    if not algebra.inverse_root(information, root, _SMALLEST_PIVOT):
        return -math.inf if options.firth else objective, pearson, size, math.inf
    noise = 0.0
    for a in range(p):
        noise += 1e-14 * information[a, a] * root[a, a] ** 2
        objective -= math.log(root[a, a]) if options.firth else 0.0
    return objective, pearson, size, noise


@compiled
def _newton_step(
    options: Options, sample: Floats, root: Floats, in_full: bool, step: Floats, work: Scratch
) -> tuple[float, bool]:
    """The step in white coordinates. Returns its squared length, and whether the fit is firm."""
    p, z, gradient = len(step), work.vectors[0], work.vectors[1]
    curvature, cube = work.matrices[0], work.cube
    algebra.fill(gradient, 0.0)
    algebra.set_diagonal(curvature, 0.0)
    for a in range(p if in_full else 0):
        algebra.set_diagonal(cube[a], 0.0)
    softness, softest, half = 0.0, 0.0, 0.5 if options.firth else 0.0
    for i in range(len(sample)):
        patient = sample[i]
        spread = half * algebra.whiten(root, patient, z)
        # About the patient's part in the penalty's curvature, relative to I.
        soft = max(patient[p + 3], abs(patient[p + 5])) * 4 * spread * spread
        softness, softest = softness + soft, max(softest, soft)
        algebra.add_outer(curvature, patient[p + 2] - patient[p + 5] * spread, z)
        for a in range(p):
            gradient[a] += (patient[p + 1] + patient[p + 4] * spread) * z[a]
            if in_full:
                algebra.add_outer(cube[a], patient[p + 4] * z[a], z)
    for b in range(p if in_full else 0):
        for c in range(b + 1):
            for a in range(p):
                z[a] = cube[a, b, c]
            algebra.add_outer(curvature, 0.5 if b == c else 1.0, z)
    inverse = work.matrices[1]
    if algebra.invert(curvature, inverse, work.matrices[2]) == math.inf:
        algebra.set_diagonal(inverse, 1.0)  # Not concave here: a step of Fisher scoring.
    algebra.multiply(inverse, gradient, step)
    firm = softness < p and softest < 0.5 and (len(sample) >= 30 + 5 * p or not options.firth)
    return algebra.dot(step, step), firm


@compiled
def sandwich_parts(sample: Floats, root: Floats, bread: Floats, meat: Floats, z: Floats) -> None:
    """The observed information and Σs²zz′, in white coordinates, after `fit`."""
    p = len(z)
    algebra.set_diagonal(bread, 0.0)
    algebra.set_diagonal(meat, 0.0)
    for i in range(len(sample)):
        algebra.whiten(root, sample[i], z)
        algebra.add_outer(bread, sample[i, p + 2], z)
        algebra.add_outer(meat, sample[i, p + 1] ** 2, z)
