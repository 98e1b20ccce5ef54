"""Checks that a likelihood model's functions describe one distribution: that of its draws."""

from collections.abc import Callable

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.interfaces.likelihood import LikelihoodModel, bare_sample
from scara_core.testing.check import Check, Skip, Violation
from scara_core.testing.checks.inputs import same
from scara_core.testing.checks.joint_fitter import require_sound_fits
from scara_core.testing.fixtures.likelihood import Draws, LikelihoodFixture, populations


def elementwise(family: LikelihoodFixture) -> None:
    """Its functions act on each trial and patient, and leave their input untouched."""
    model, eta = family.model, family.scale.at(np.linspace(-1, 1, 6).reshape(2, 3))
    # Each of the two trials has its own parameters, as in a batch of fits.
    both = [family.populations[at].parameters for at in (0, -1)]
    given = list(np.array(both).T[..., None])
    uniform = np.array([[0.2, 0.9, 0.5], [0.7, 0.1, 0.4]])
    y = family.populations[0].draw(eta, uniform)
    calls: dict[str, Callable[..., Floats]] = {
        "mean": lambda eta, u, y, *given: model.mean(eta, given),
        "draw": lambda eta, u, y, *given: model.draw(eta, given, u),
        "log_likelihood": lambda eta, u, y, *given: model.log_likelihood(
            bare_sample(y, True), eta, given
        ),
    }
    arrays = [eta, uniform, y, *given]
    for name, function in calls.items():
        copies = [array.copy() for array in arrays]
        whole = function(*copies)
        if not all(map(same, copies, arrays)):
            raise Violation(f"{name} changes its input. Work on a copy.")
        if np.shape(whole) != eta.shape:
            raise Violation(f"{name} gave shape {np.shape(whole)} for one of {eta.shape}.")
        apart = np.vstack([function(*(array[[row]] for array in arrays)) for row in (0, 1)])
        if not np.allclose(apart, whole, rtol=1e-10, atol=1e-12):
            raise Violation(f"{name} gives a trial another value on its own, or no number.")


def monotone(family: LikelihoodFixture) -> None:
    """The mean rises, or falls, with η, in the same direction at any parameters."""
    eta = family.scale.centre + family.scale.unit * np.linspace(-8, 8, 129)
    # This step is the one from which a design takes the direction of "better".
    sign = np.sign(np.diff(family.populations[0].mean(np.array([0.0, 1.0])))[0])
    for population in family.populations:
        mean = population.mean(eta)
        steps = sign * np.diff(mean)
        wrong = ~(steps >= -1e-12 * np.abs(mean[1:])) | ((steps == 0) & (np.abs(eta[1:]) < 1))
        for at in sorted(np.flatnonzero(wrong), key=lambda at: abs(eta[at])):
            raise Violation(
                "The mean does not keep rising, or falling, so a larger η cannot be called better "
                "or worse.",
                {"eta": eta[at : at + 2].tolist(), "mean": mean[at : at + 2].tolist()},
            )


def draws(family: LikelihoodFixture) -> None:
    """Draws are possible responses, each set by its own arguments."""
    eta = family.scale.at(np.linspace(-2, 2, 24))
    uniform = np.append([2.0**-54, 1 - 2.0**-53], np.random.default_rng(0).uniform(0.01, 0.99, 22))
    for population in family.populations:
        apart = [population.draw(eta[[i]], uniform[[i]]) for i in range(24)]
        if not np.allclose(np.ravel(apart), population.draw(eta, uniform), rtol=1e-12, atol=0):
            raise Violation("A draw changes when it is made on its own. Use only `uniform`.")


def draw_moments(family: LikelihoodFixture) -> None:
    """Draws have the mean and the variance that the model states."""
    for each in family.whole:
        centre, eta = float(each.expected(each.responses)), np.array([each.eta])
        spread = float(each.expected((each.responses - centre) ** 2))
        mean = float(each.population.mean(eta)[0])
        if not abs(centre - mean) <= 0.01 * spread**0.5:
            found = {"mean": mean, "mean_of_draws": centre}
            raise Violation("The draws have another mean.", each.place | found)
        if not _overrides(family.model, "variance"):
            continue
        variance = float(each.population.variance(eta)[0])
        if not (abs(spread - variance) <= 0.03 * variance or variance == np.inf):
            found = {"variance": variance, "variance_of_draws": spread}
            raise Violation("The draws have another variance.", each.place | found)


def score(family: LikelihoodFixture) -> None:
    """Over its own draws, the log-likelihood's slope in η and in each parameter has mean 0."""
    for each in family.uncensored:
        _require_centred(each, "draw and log_likelihood describe different distributions")


def censoring(family: LikelihoodFixture) -> None:
    """A censored time counts as log S(t), and `event_probability` is 1 − S(t)."""
    if not family.censored:
        raise Skip("The response is not a time to event.")
    mend = "Where sample.events is false, log_likelihood must be log P(T > t)"
    for each in family.censored:
        _require_centred(each, mend)
        time, eta = np.array([each.follow_up]), np.array([each.eta])
        stated = float(family.model.event_probability(eta, each.population.given, time)[0])
        drawn = float(each.expected((each.responses < time).astype(float)))
        if not abs(stated - drawn) < 0.005:
            own = _overrides(family.model, "event_probability")
            raise Violation(
                "event_probability is not the share of the draws that come by then."
                + ("" if own else f" {mend}, with no constant left out."),
                each.place | {"event_probability": stated, "share_of_draws": drawn},
            )


def information(family: LikelihoodFixture) -> None:
    """The score's variance is the log-likelihood's curvature, and `weight` is that for η."""
    for each in family.every():
        variances, bends = np.diag(each.information), -each.expected(each.differences[1])
        for at in np.flatnonzero(~(np.abs(variances - bends) <= _slack(each).diagonal())):
            raise Violation(
                f"The score in {each.labels[at]} does not vary as the log-likelihood's curvature "
                "says, so standard errors would be wrong. Look for a wrong factor or spread.",
                each.place
                | {"score_variance": float(variances[at]), "curvature": float(bends[at])},
            )
        if not _overrides(family.model, "weight"):
            continue
        time = None if each.follow_up is None else np.array([each.follow_up])
        weight = float(family.model.weight(np.array([each.eta]), each.population.given, time)[0])
        if not abs(weight - variances[0]) <= 0.03 * variances[0]:
            found = {"weight": weight, "numerical": float(variances[0])}
            raise Violation("weight is not the likelihood's information.", each.place | found)


def derivatives(family: LikelihoodFixture) -> str | None:
    """`derivatives` are those of `log_likelihood`. Second ones may be expected values."""
    if not _overrides(family.model, "derivatives"):
        return "It leaves them to scara, which takes differences."
    for each in family.every():
        value, first, second = family.model.derivatives(*each.arguments)
        labels, size = each.labels, len(each.labels)
        if len(first) != size or any(not 0 <= at < size for pair in second for at in pair):
            raise Violation(f"derivatives must be in {', '.join(labels)}, numbered from 0.")
        if not np.allclose(np.ravel(value), each.value, rtol=1e-8, atol=1e-8):
            raise Violation("The first of its three results is not log_likelihood.", each.place)
        for at, numerical in enumerate(each.differences[0]):
            error = each.expected((np.ravel(first[at]) - numerical) ** 2)
            if not error <= 1e-6 * each.information[at, at] + 1e-14:
                raise Violation(f"The slope in {labels[at]} is not log_likelihood's.", each.place)
        stated = np.zeros((size, size))
        for (i, j), bend in second.items():
            stated[i, j] = stated[j, i] = each.expected(np.ravel(bend) + 0 * each.chances)
        for i, j in np.argwhere(~(np.abs(stated + each.information) <= _slack(each))).tolist():
            raise Violation(
                f"The second derivative in {labels[i]} and {labels[j]} is wrong, or left out.",
                each.place
                | {"mean": float(stated[i, j]), "expected": float(-each.information[i, j])},
            )
    return None


def fitter(family: LikelihoodFixture) -> None:
    """Its fitter finds known coefficients and their covariance, trial by trial."""
    source = populations(family.model.generating_model())[-1]
    parameters = source.parameters if source.model is family.model else None
    require_sound_fits(family.model, family.scale, source.draw, parameters)


def _require_centred(each: Draws, fault: str) -> None:
    means = each.expected(each.differences[0])
    # A parameter that few responses bear on, such as a far cut point, meets few of the cells.
    limits = 0.01 * np.sqrt(each.information.diagonal()) + 1e-9
    limits[1:] *= 2
    for at in np.flatnonzero(~(np.abs(means) <= limits)):
        raise Violation(
            f"{fault}: the score in {each.labels[at]} does not have mean 0, so estimates would "
            "be biased.",
            each.place | {"mean_of_score": float(means[at])},
        )


def _slack(each: Draws) -> Floats:
    """What the integration may miss of each entry of the information."""
    sizes = np.sqrt(each.information.diagonal())
    cells = 0.03 if len(sizes) < 12 else 0.15
    return np.asarray(cells * np.outer(sizes, sizes) + 1e-8)


def _overrides(model: LikelihoodModel, name: str) -> bool:
    return getattr(type(model), name) is not getattr(LikelihoodModel, name)


CHECKS = (
    Check(elementwise, gate=True),
    Check(monotone, gate=True),
    Check(draws, gate=True),
    Check(draw_moments),
    Check(score, gate=True),
    Check(censoring, gate=True),
    Check(information),
    Check(derivatives),
    Check(fitter),
)
