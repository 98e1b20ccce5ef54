"""A response with a range, counted as a part of a success."""

import numpy as np

from scara_core import AllocationView, Floats, LikelihoodModel, Model, ResponseModel

# The midpoint rule over so many quantiles is within 1/8192 of the mean of a part.
_QUANTILES = 4096


def range_of(model: Model) -> tuple[float, float] | None:
    if isinstance(model, LikelihoodModel) and model.support == "ordinal":
        return min(model.scores.values()), max(model.scores.values())
    return model.declared_range


def part_of_success(model: Model, responses: Floats) -> Floats:
    """From 0 at the worse end of the range to 1 at the better. A simulation can go past either."""
    limits = range_of(model)
    assert limits is not None
    worst, best = limits if model.better == "higher" else limits[::-1]
    return np.clip((responses - worst) / (best - worst), 0, 1)


def expected_success(view: AllocationView) -> Floats:
    """The mean of that part under the fitted model: `(replicates, arms)`."""
    model, fit = view.layout.model, view.fit
    if model.support == "ordinal":
        return view.merit()
    eta = fit.linear_predictor(view.patient.x)
    given = [c for values in fit.parameters.values() for c in values.reshape(len(eta), -1).T]
    cases = np.stack(np.broadcast_arrays(eta, fit.dispersion, *(c[:, None] for c in given)), -1)
    # Patients of one stratum are alike, so there are few distinct cases.
    distinct, places = np.unique(cases.reshape(eta.size, -1), axis=0, return_inverse=True)
    uniform, means = (np.arange(_QUANTILES) + 0.5) / _QUANTILES, []
    for case in distinct:
        at, dispersion, *parameters = np.repeat(case[:, None], _QUANTILES, axis=1)
        if isinstance(model, ResponseModel):
            responses = model.draw(model.mean(at), uniform, dispersion)
        else:
            assert isinstance(model, LikelihoodModel)
            responses = model.draw(at, parameters, uniform)
        means.append(part_of_success(model, responses).mean())
    return np.array(means)[places].reshape(eta.shape)
