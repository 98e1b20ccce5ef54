"""One call of a joint fitter: from the sample to a `Fit`."""

from typing import Any

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.fitting import parameters as declared
from scara_core.fitting.coding import coding_of
from scara_core.fitting.coordinates import Coordinates, Place
from scara_core.fitting.fit import Fit, arm_estimates, replace_rows, with_arrays
from scara_core.fitting.joint_covariance import Covariances, covariances, perfectly_predicted
from scara_core.fitting.maximum import Evaluation, maximise, whitening
from scara_core.fitting.origins import centring_of
from scara_core.fitting.peaks import has_outlier, start_at_plain_maximum
from scara_core.fitting.problems import FitProblem
from scara_core.fitting.protocols import ModelLayout
from scara_core.fitting.sample import Sample, differ, known_by_arm

_FEW_DEGREES_OF_FREEDOM = 30
_LARGEST_TERM = 1e150
"""The square of a larger one overflows."""


def estimate(
    fitter: Any, sample: Sample, previous: Fit | None, *, exact: bool, other_start: bool = False
) -> Fit:
    """`other_start` takes the start that the rule of `peaks` rejects, to see where that leads."""
    layout, support = fitter.layout, fitter.model.support
    problems = np.full(len(sample.x), FitProblem.TOO_FEW, np.int64)
    if not sample.events.any():
        return unusable_fit(layout, problems)
    if previous is None and _climbs_by_arm(fitter):
        previous = _peaks_of_arms(fitter, sample, other_start=other_start)
    centring = centring_of(layout, sample)
    z = coding_of(layout).design(centring.sample if centring else sample)
    root, null = whitening(z)
    z = (root * ~null[:, None]).mT @ z
    shift = np.zeros(null.shape)
    if centring:
        shift = (centring.shift[:, None] @ root)[:, 0]
        root = centring.to_original @ root
    ready = sample.events.sum(axis=1) > (0 if layout.prior else (~null).sum(axis=1))
    overflows = np.abs(sample.x).max(axis=(1, 2)) > _LARGEST_TERM
    problems[overflows] = FitProblem.SINGULAR
    ready &= ~overflows
    if support in ("count", "nonnegative") and not layout.prior:
        problems[ready & ~sample.responses.any(axis=1)] = FitProblem.NO_VARIATION
        ready &= sample.responses.any(axis=1)
    if not ready.any():
        return unusable_fit(layout, problems)
    if not ready.all():
        sample, z, root, shift = sample.take(ready), z[ready], root[ready], shift[ready]
        previous = previous and previous.take(ready)
    space = Coordinates(fitter, sample, z, root, shift)
    point = space.start(previous)
    # Only a GLM's penalty is known to have the false peak, and others cost far more to climb.
    if space.penalty_weight == 1 and layout.is_glm:
        is_cold = np.ones(len(point), bool) if previous is None else ~previous.usable
        start_at_plain_maximum(space, point, is_cold & (has_outlier(space) != other_start))
    fit = _fit(space, point, exact=exact)
    if ready.all():
        return fit
    return replace_rows(unusable_fit(layout, problems), np.flatnonzero(ready), fit)


def _climbs_by_arm(fitter: Any) -> bool:
    """Whether the arms share nothing, and each may have several peaks."""
    layout = fitter.layout
    is_apart = len(layout.arms) > 1 and not (layout.shared or layout.prior)
    has_peaks = fitter._penalty_weight == 1 and layout.model.support == "binary"
    return bool(is_apart and has_peaks and fitter._has_penalty_curvature)


def _peaks_of_arms(fitter: Any, sample: Sample, *, other_start: bool) -> Fit:
    """A start from each arm's own fit. In one climb, an arm's steps would depend on the others."""
    layout = fitter.layout
    alone = type(fitter)(attrs.evolve(layout, arms=layout.arms[:1]))
    fits = []
    for arm in range(len(layout.arms)):
        own = sample.known & (sample.arms == arm)
        block = attrs.evolve(sample, arms=np.zeros_like(sample.arms), known=own, events=own)
        fits.append(estimate(alone, block, None, exact=True, other_start=other_start))
    problems = np.max([fit.problems[:, 0] for fit in fits], axis=0)
    coefficients = np.concatenate([arm_estimates(fit)[0] for fit in fits], axis=1)
    return with_arrays(unusable_fit(layout, problems), coefficients=coefficients)


def unusable_fit(layout: ModelLayout, problems: Ints) -> Fit:
    """Finite placeholders for trials with these problems, `(trials,)`."""
    coding, count = coding_of(layout), len(problems)
    spread = coding.with_parameters(len(declared.starting_values(_estimated(layout))))
    covariance = np.tile(spread @ spread.T, (count, 1, 1))
    return Fit.from_joint(
        layout,
        coefficients=np.zeros((count, *coding.places.shape)),
        covariance=covariance,
        problems=np.tile(problems[:, None], len(layout.arms)),
        residual_df=np.zeros((count, len(layout.arms))),
    )


def _estimated(layout: ModelLayout) -> dict[str, declared.Parameter]:
    return declared.estimated(layout.parameters)


def _fit(space: Coordinates, point: Floats, *, exact: bool) -> Fit:
    layout, sample = space.layout, space.sample
    in_arm = known_by_arm(sample, len(layout.arms))
    # An arm uses up as many degrees of freedom as its patients have leverage.
    used = (in_arm @ space.leverage[..., None])[..., 0]
    df = arm_df = np.round((in_arm & sample.events[:, None]).sum(axis=2) - used, 6)
    # A censored patient has a residual too. Were only events to count, a t quantile would hide the
    # very benefit that leaves an arm with few of them.
    with_censored = np.minimum(np.round(in_arm.sum(axis=2) - used, 6), _FEW_DEGREES_OF_FREEDOM)
    sandwich_df = np.maximum(arm_df, with_censored)
    if layout.shared or not layout.is_glm:
        df = np.round(arm_df.sum(axis=1, keepdims=True)) + np.zeros_like(arm_df)
        in_arm = sample.known[:, None]
    found, problems = _search(space, point, in_arm, df, exact=exact)
    place = space.place(space.rows, point)
    spread = covariances(space, point, place, found)
    problems[~spread.sound | space.fitter._loses_a_patient(sample, place.eta)] = (
        FitProblem.NOT_CONVERGED
    )
    problems[(problems == FitProblem.NONE) & spread.all_flat[:, None]] = FitProblem.SEPARATED
    reported = space.fitter.summarise(sample, *space.uncentred(place, point))
    to_arms = space.coding.with_parameters(len(place.parameters))
    fit = Fit.from_joint(
        layout,
        coefficients=space.coding.by_arm((space.root @ point[:, : space.q, None])[..., 0]),
        covariance=to_arms @ spread.reported @ to_arms.T,
        parameters=np.reshape([np.ravel(each) for each in reported], (-1, len(point))).T,
        dispersion=space.dispersion,
        residual_df=sandwich_df if layout.model.covariance == "sandwich" else df,
        problems=problems,
        model_covariance=_inverse_information(space, place, spread),
        undetermined=(to_arms @ spread.undetermined[..., None])[..., 0],
        follow_up=sample.responses.max(axis=1) if layout.model.support == "time" else None,
    )
    failed = np.flatnonzero((problems == FitProblem.NOT_CONVERGED).any(axis=1))
    if len(failed):
        codes = np.full(len(failed), FitProblem.NOT_CONVERGED)
        fit = replace_rows(fit, failed, unusable_fit(layout, codes))
    return fit


def _search(
    space: Coordinates, point: Floats, groups: Bools, df: Floats, *, exact: bool
) -> tuple[Evaluation, Ints]:
    """Climb until the dispersion is settled too, since the prior's weight depends on it."""
    rows, failed = space.rows, np.zeros(len(point), bool)
    problems = _update_dispersion(space, point, groups, df)
    found = space.penalised(rows, point)
    # Without a prior, the dispersion only says how close is close enough.
    tolerance = (1e-9 if exact else 1e-4) if space.layout.prior else 2.0
    for _ in range(50):
        before = space.dispersion
        failed[rows] = ~maximise(space.objective(point), point, found, rows, exact=exact)
        problems = _update_dispersion(space, point, groups, df)
        rows = rows[np.abs(np.log(space.dispersion / before)).max(axis=1)[rows] > tolerance]
        if not len(rows):
            break
        for kept, new in zip(found, space.penalised(rows, point[rows]), strict=True):
            kept[rows] = new
    failed[rows] = True
    problems[failed & (problems == FitProblem.NONE).all(axis=1)] = FitProblem.NOT_CONVERGED
    return found, problems


def _update_dispersion(space: Coordinates, point: Floats, groups: Bools, df: Floats) -> Ints:
    """Pearson's estimate in each group: an arm, or all arms. Returns the arms' problems."""
    if not space.layout.model.estimates_dispersion:
        return np.zeros(df.shape, np.int64)
    place = space.place(space.rows, point)
    if space.layout.model.support == "count":
        # A level without events adds nothing to Pearson's statistic, so it must not dilute it.
        unused = perfectly_predicted(space, place) * (1 - space.leverage)
        df = df - (groups * unused[:, None]).sum(axis=2)
    parts = space.fitter._pearson(space.sample, place.eta)
    squares, rounding = (np.where(groups, part[:, None], 0).sum(axis=2) for part in parts)
    varies = (squares > rounding) & np.isfinite(squares)
    if space.penalty_weight == 1:
        # Firth's penalty moves the fit off equal responses, which would pass for their variation.
        varies &= differ(space.sample.responses, groups) | differ(space.sample.offset, groups)
    space.dispersion = np.where(varies & (df > 0.5), squares / df, 1.0)
    problems = np.where(varies, FitProblem.NONE, FitProblem.NO_VARIATION)
    return np.where(df > 0.5, problems, FitProblem.TOO_FEW)


def _inverse_information(space: Coordinates, place: Place, spread: Covariances) -> Floats:
    """For each arm, the matrix that gives a patient's leverage: `(trials, arms, terms, terms)`."""
    coding, q = space.coding, space.q
    inverse = spread.by_model[:, None, :q, :q]
    if coding.intercept is None:
        return coding.matrix @ inverse @ coding.matrix.mT
    # The baseline takes up the average patient, so leverage is measured from there.
    sample, model = place.sample, space.layout.model
    weight = 1.0 * sample.events
    if model.support != "time":
        weight = weight * model.weight(place.eta, place.parameters, None)
    total = weight.sum(axis=1)[:, None]
    summed = space.z @ weight[..., None] + (space.shift * total)[..., None]
    centre = np.linalg.solve(space.root.mT, summed)[..., 0] / total
    rows = np.tile(coding.matrix, (len(centre), 1, 1, 1))
    rows[:, :, coding.intercept] -= centre[:, None]
    result: Floats = rows @ inverse @ rows.mT
    result[:, :, coding.intercept, coding.intercept] += 1 / total
    return result
