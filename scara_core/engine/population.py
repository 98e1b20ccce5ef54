"""Simulated patients, drawn a block at a time."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Floats, Ints, across_arms
from scara_core.base.errors import located
from scara_core.design.scenario import Timing
from scara_core.design.truth import Truth, draw_checked
from scara_core.engine.checks import ask_true_means
from scara_core.engine.streams import Purpose, Streams
from scara_core.engine.timing import arrival_times
from scara_core.interfaces.covariates import CovariateGenerator
from scara_core.interfaces.family import is_glm
from scara_core.interfaces.patients import Patients


@attrs.frozen(kw_only=True, eq=False)
class Block:
    """Consecutive patients of some replicates. Leading shapes are `(patients, replicates)`."""

    start: int
    end: int
    patients: Patients
    predictors: Floats | None
    """The true linear predictor under each arm, unless the model is a GLM, which needs none."""
    means: Floats
    """The true mean response under each arm."""
    regrets: Floats
    """How much worse each arm's true mean is than the patient's best."""
    assignment: Floats
    response: Floats
    dropout: Floats | None
    arrivals: Floats | None
    """Times, with one more row than the others: the arrival after the block's last."""
    delays: Floats | None
    loss: Floats | None
    """The time until loss to follow-up, at a hazard of 1."""


def draw_block(
    truth: Truth, streams: Streams, replicates: Ints, start: int, clock: Floats
) -> Block:
    """The block that begins with patient `start`, who arrives at `clock`.

    Blocks have the same bounds in every design, which keeps the patients the same too.
    """
    size = min(max(start, 128), 512)
    scenario = truth.scenario

    def uniforms(purpose: Purpose) -> Floats:
        return streams.uniforms(replicates, purpose, start, size)

    arrivals = delays = None
    by_default = (
        Timing(accrual_rate=1, accrual="regular") if truth.model.support == "time" else None
    )
    if timing := scenario.timing or by_default:
        gaps = np.ones((size, len(replicates)))
        if timing.accrual == "poisson":
            gaps = -np.log(uniforms(Purpose.ACCRUAL))
        arrivals = arrival_times(timing, start, clock, gaps)
        if timing.delay:
            delays = np.full_like(gaps, timing.delay)
            if timing.delay_distribution != "fixed":
                draws = uniforms(Purpose.DELAY)
                delays *= 2 * draws if timing.delay_distribution == "uniform" else -np.log(draws)

    def covariates(generators: Sequence[CovariateGenerator], first: int) -> dict[str, NDArray[Any]]:
        return _draw_covariates(generators, first, streams, replicates, start, size)

    columns = covariates(scenario.covariates, Purpose.COVARIATES)
    shift: Any = None
    if drift := scenario.drift:
        times = np.arange(start, start + size)[:, None] if arrivals is None else arrivals[:-1]
        # A block may run past max_n. Drift among those who never enrol must not raise an error.
        times = times[np.minimum(np.arange(size), truth.layout.max_n - 1 - start)]
        if drift.population:
            is_later = uniforms(Purpose.DRIFT) < times / drift.per
            later = covariates(drift.population, Purpose.COVARIATES + len(scenario.covariates))
            columns |= {name: np.where(is_later, later[name], columns[name]) for name in later}
        for name, change in drift.covariates.items():
            columns[name] = columns[name] + change * times / drift.per
        shift = (drift.response * times / drift.per)[..., None]

    shape = (size, len(replicates))
    with located("[scenario] covariates"):
        patients = truth.layout.patients(columns, shape)
        true = patients if scenario.response is None else truth.encoder(columns, shape)
    if truth.encoder.formula.offset:
        offset = truth.encoder.offset(true)[..., None]
        shift = offset if shift is None else shift + offset
    predictors = None
    if not is_glm(truth.model):
        predictors = np.empty((*shape, len(truth.coefficients)))
    means, regrets = np.empty((2, *shape, len(truth.coefficients)))
    step = max(1, 8000 // len(replicates))  # Pieces that stay in the processor's cache.
    for part in (slice(first, first + step) for first in range(0, size, step)):
        eta = _true_predictors(truth, true.x[part], None if shift is None else shift[part])
        means[part] = ask_true_means(truth.model, eta, truth.parameters)
        if predictors is not None:
            predictors[part] = eta
        pick = np.maximum if truth.model.better == "higher" else np.minimum
        best = across_arms(pick, means[part])
        for arm in range(means.shape[2]):
            np.abs(means[part, :, arm] - best, out=regrets[part, :, arm])
    return Block(
        start=start,
        end=start + size,
        patients=patients,
        predictors=predictors,
        means=means,
        regrets=regrets,
        assignment=uniforms(Purpose.ASSIGNMENT),
        response=uniforms(Purpose.RESPONSE),
        dropout=uniforms(Purpose.DROPOUT) if truth.dropout.any() else None,
        arrivals=arrivals,
        delays=delays,
        loss=-np.log(uniforms(Purpose.LOSS)) if truth.loss.any() else None,
    )


def _true_predictors(truth: Truth, x: Floats, shift: Floats | None) -> Floats:
    eta = np.empty((*x.shape[:2], len(truth.coefficients)))
    for arm, coefficients in enumerate(truth.coefficients):
        # Summed term by term: a matrix product's rounding would depend on the batch's size.
        eta[..., arm] = sum(x[..., term] * value for term, value in enumerate(coefficients))
    return eta if shift is None else eta + shift


def _draw_covariates(
    generators: Sequence[CovariateGenerator],
    first_purpose: int,
    streams: Streams,
    replicates: Ints,
    start: int,
    size: int,
) -> dict[str, NDArray[Any]]:
    columns: dict[str, NDArray[Any]] = {}
    for purpose, generator in enumerate(generators, start=first_purpose):
        draws = [
            draw_checked(generator, streams.at(replicate, purpose, start), size)
            for replicate in replicates.tolist()
        ]
        for name in generator.names:
            columns[name] = np.ascontiguousarray(np.array([draw[name] for draw in draws]).T)
    return columns
