"""Whether a fitter of one model across the arms finds the truth, and states its errors truly."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.errors import InputError
from scara_core.fitting.fit import Fit, estimated_parameters
from scara_core.fitting.joint_fitter import JointFitter
from scara_core.fitting.parameters import estimated, parameter_labels, positive_places
from scara_core.fitting.sample import Sample
from scara_core.interfaces.family import is_glm
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.model import Model
from scara_core.interfaces.prior import Prior
from scara_core.testing.check import Skip, Violation
from scara_core.testing.fixtures.joint import constrained
from scara_core.testing.fixtures.predictor_range import PredictorRange
from scara_core.testing.fixtures.standard_designs import standard_design
from scara_core.testing.guarantees import WRONG_ERRORS

_TRIALS, _SIZE, _AT_ONCE = 300, 360, 60
_Draw = Callable[[Floats, Floats], Floats]


def added_fields_left_out(model: Model) -> dict[str, Any]:
    """For `attrs.evolve`. A plugin's own field of one of these names is left alone."""
    names = ("shared", "offset", "prior")
    return {name: None for name in names if getattr(model, f"declared_{name}") is not None}


def require_sound_fits(
    model: Model, scale: PredictorRange, draw: _Draw, parameters: Floats | None = None
) -> None:
    """Fit trials whose responses come from `draw(eta, uniform)`, at these true `parameters`."""
    layout = _layout(model)
    theta = scale.unit * np.array([[0, 0.4, -0.3], [0.3, -0.2, -0.3]])[:, : len(layout.terms)]
    theta[:, 0] += scale.centre
    theta = constrained(layout, theta)
    sample = _sample(layout, theta, scale, draw)
    fitter = layout.model.fitter(layout, _TRIALS)
    if not isinstance(fitter, JointFitter):
        raise Violation(
            "Its own fitter cannot take shared terms, an offset, a prior or a LikelihoodModel. "
            "Have fitter() return a JointFitter."
        )
    parts = np.arange(_TRIALS).reshape(-1, _AT_ONCE)
    fits = [_fitted(fitter, sample.take(rows)) for rows in parts]
    usable = np.concatenate([fit.usable for fit in fits])
    if usable.mean() < 0.95:
        raise Violation(
            f"It finds no usable fit in {1 - usable.mean():.0%} of trials with {_SIZE} of its own "
            "draws."
        )
    _require_independence(fitter, layout, sample, fits[0])
    free = layout.free_coefficients()
    errors = np.concatenate([fit.estimate(free) for fit in fits])[usable] - free.of(theta[None])
    covariance = np.concatenate([fit.covariance(free) for fit in fits])[usable]
    _require_calibrated(errors, covariance, list(free.labels))
    if parameters is not None:
        _require_parameters(layout, fits, parameters)


def _layout(model: Model) -> Layout:
    """The model in a standard trial. A prior is left out, since it shrinks on purpose."""
    formula = "Surv(time, event) ~ x" if model.support == "time" else "y ~ x"
    fields = added_fields_left_out(model) | {"formula": formula}
    if "offset" in fields:
        fields["offset"] = "exposure"
    # A GLM's own fitter need not take shared terms, unless its design has them.
    tries = [fields]
    if "shared" in fields or not is_glm(model):
        tries.insert(0, fields | {"shared": "group"})
    elif "prior" in fields:
        tries = [fields | {"prior": Prior(sd=1e9)}]
    for each in tries:
        try:
            return standard_design(attrs.evolve(model, **each)).layout()
        except InputError as error:
            refusal = error
    raise Skip(f"It refuses the standard trial: {refusal}")


def _sample(layout: Layout, theta: Floats, scale: PredictorRange, draw: _Draw) -> Sample:
    """Unequal arms, an uncentred x, some patients not known and, for times, some censored."""
    rng, shape = np.random.default_rng(0), (_TRIALS, _SIZE)
    x = np.stack([np.ones(shape), rng.uniform(-1, 2, shape), rng.random(shape) < 0.5], axis=2)
    x, arms = x[..., : len(layout.terms)], 1 * (rng.random(shape) < 0.4)
    offset = scale.unit * rng.uniform(0, 0.5, shape) * bool(layout.model.declared_offset)
    responses = draw((x * theta[arms]).sum(axis=2) + offset, rng.uniform(1e-9, 1 - 1e-9, shape))
    known, follow_up = rng.random(shape) < 0.9, None
    if layout.model.support == "time":
        limits = np.quantile(responses[:8], np.linspace(0.5, 0.95, 64))
        follow_up = known * np.minimum(responses, rng.choice(limits, shape))
        known &= responses <= follow_up
    return Sample.of(x, arms, np.where(known, responses, np.nan), follow_up, offset)


def _fitted(fitter: JointFitter, sample: Sample, previous: Fit | None = None) -> Fit:
    fit = fitter.fit(sample, previous)
    if not isinstance(fit, Fit) or fit.usable.shape != (len(sample.x),):
        raise Violation("Its fitter must return Fit.from_joint(...) for the trials of the sample.")
    return fit


def _require_independence(fitter: JointFitter, layout: Layout, sample: Sample, batch: Fit) -> None:
    free, rows = layout.free_coefficients(), np.flatnonzero(batch.usable)[-1:]
    one, together = sample.take(rows), batch.take(rows)
    earlier = _fitted(fitter, one.take((slice(None), slice(_SIZE // 2))))
    variances = together.covariance(free)[0].diagonal()
    for previous, tolerance in ((None, 1e-3), (earlier, 0.02)):
        alone = _fitted(fitter, one, previous)
        moved = np.abs(alone.estimate(free) - together.estimate(free))[0] / np.sqrt(variances)
        widened = np.abs(alone.covariance(free)[0].diagonal() / variances - 1)
        if not np.append(moved, widened).max() < tolerance:
            raise Violation("A trial's fit depends on the other trials, or on the fits before it.")


def _require_calibrated(errors: Floats, covariance: Floats, labels: list[str]) -> None:
    """Limits are four Monte Carlo errors, plus an allowance for a few hundred patients."""
    count, size = errors.shape
    z = errors / np.sqrt(covariance.diagonal(0, 1, 2))
    for at in np.flatnonzero(~(np.abs(z.mean(axis=0)) < 0.2 + 4 / count**0.5)):
        raise Violation(
            f"Its estimates of {labels[at]} are off by {z[:, at].mean():.2g} standard errors on "
            "average.",
            {"trials": count, "patients": _SIZE},
        )
    # In the directions in which the stated covariance is the identity, errors have variance 1.
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance))
    roots = (vectors / np.sqrt(np.maximum(values, 1e-100))[:, None]) @ vectors.mT
    white = (roots @ errors[..., None])[..., 0]
    spreads = np.linalg.eigvalsh(white.T @ white / count)
    ratios = np.append(z.var(axis=0), [spreads.mean(), spreads[-1]])
    limits = 1.05 + 4 * np.sqrt(2 / count / np.append(np.ones(size), size))
    limits = np.append(limits, 1.05 * (1 + (size**0.5 + 2) / count**0.5) ** 2)
    names = [*labels, "all coefficients together", "a combination of coefficients"]
    # Too large a variance does less harm.
    for at in np.flatnonzero(~((ratios < limits) & (ratios > 0.55))):
        covered = (np.abs(z) < 1.96).mean(axis=0).tolist()
        raise Violation(
            f"{WRONG_ERRORS} For {names[at]}, the estimates "
            f"vary {ratios[at]:.3g} times as much as their stated variance.",
            {"trials": count, "coverage_of_95%_intervals": dict(zip(labels, covered, strict=True))},
        )


def _require_parameters(layout: Layout, fits: list[Fit], true: Floats) -> None:
    """By medians, since the estimate of a shape is far from normal."""
    values, errors = map(np.concatenate, zip(*map(estimated_parameters, fits), strict=True))
    true, positive = true[: values.shape[1]], positive_places(estimated(layout.parameters))
    z = np.where(positive, np.log(values / true) * values, values - true) / errors
    for name, each in zip(parameter_labels(layout.parameters), z.T, strict=True):
        found = each[~np.isnan(each)]
        if len(found) < len(each) / 2:
            continue
        low, middle, high = np.quantile(found, [0.16, 0.5, 0.84])
        if not abs(middle) < 0.7:
            raise Violation(f"Its estimates of {name} are off by {middle:.2g} standard errors.")
        if not 0.6 < (high - low) / 2 < 1.35:
            raise Violation(
                f"{WRONG_ERRORS} The estimates of {name} spread {(high - low) / 2:.3g} times as "
                "widely as their stated standard error."
            )
