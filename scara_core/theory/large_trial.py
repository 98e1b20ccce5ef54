"""Limits from a model's own fitter, run on one very large trial of evenly spread patients."""

import attrs
import numpy as np

from scara_core.base.arrays import Floats, Ints
from scara_core.base.component import blame, label
from scara_core.base.errors import shown
from scara_core.design.true_values import same_family
from scara_core.design.truth import Truth
from scara_core.engine.batch import choose_arms
from scara_core.engine.checks import ask_draws, ask_responses, ask_true_means
from scara_core.fitting.coding import coding_of
from scara_core.fitting.fit import Fit, arrays_of, is_partial
from scara_core.fitting.glm_fitter import GlmFitter
from scara_core.fitting.joint_fitter import JointFitter
from scara_core.fitting.sample import Sample
from scara_core.interfaces.family import as_glm, as_likelihood, is_glm
from scara_core.interfaces.model import Model
from scara_core.theory.calendar import Calendar
from scara_core.theory.ideal import NoLimitError, placeholder_covariance
from scara_core.theory.integration import NETS
from scara_core.theory.limiting import Limits
from scara_core.theory.limits import Integrals

_MAX_COEFFICIENTS = 120


def has_own_fitter(model: Model) -> bool:
    """Whether its fitter is a third party's. scara's own are known to give the ordinary fit."""
    return type(model).fitter.__module__.partition(".")[0] not in ("scara_core", "scara_plugins")


def needs_large_trial(truth: Truth) -> bool:
    """Whether the fit is anything but a GLM's, for which there are formulas."""
    layout = truth.layout
    if not layout.is_joint and not has_own_fitter(layout.model):
        return False
    with blame(layout.model):
        fitter = layout.model.fitter(layout, 1)
    if layout.is_joint and not isinstance(fitter, JointFitter):
        raise NoLimitError(
            f"the response model {label(layout.model)} has its own fitter, which cannot fit one "
            "model across the arms"
        )
    return isinstance(fitter, JointFitter) and type(fitter) is not GlmFitter


def true_responses(truth: Truth, eta: Floats, uniform: Floats, arms: Ints) -> Floats:
    """The responses at the quantiles `uniform`, for true linear predictors in these arms."""
    if not is_glm(truth.model):
        return ask_draws(as_likelihood(truth.model), eta, truth.parameters, uniform)
    means = ask_true_means(truth.model, eta, truth.parameters)
    return ask_responses(as_glm(truth.model), means, uniform, truth.dispersion[arms])


class LargeTrial:
    """Patients assigned with the probabilities π(θ, ξ). Arrays are `(NETS, size)`."""

    def __init__(self, integrals: Integrals) -> None:
        truth = self.truth = integrals.truth
        _require_true_likelihood(truth)
        free = coding_of(truth.layout).size
        if free > _MAX_COEFFICIENTS:
            raise NoLimitError(
                f"the model has {free:,} coefficients, and planning takes at most "
                f"{_MAX_COEFFICIENTS} for one that is not a GLM"
            )
        self._coefficients = integrals.coefficients
        self.share, self._correct = integrals.shares()
        size = 8192 if free <= 30 else 4096
        nets = [self._net(integrals, size, net) for net in range(NETS)]
        parts = (np.stack(part) for part in zip(*nets, strict=True))
        self._x, self._offset, self._arms, self._responses, self._limit, self._place = parts

    def events(self, calendar: Calendar, n: int, time: float) -> Floats:
        """The events expected in each arm by `time`, if n patients enrol: `(arms,)`."""
        seen = self._responses <= self._follow_up(calendar, n, time)
        return n * np.bincount(self._arms[seen], minlength=self.share.shape[1]) / seen.size

    def events_error(self, calendar: Calendar, n: int, time: float) -> float:
        """The standard error of their sum."""
        by_net = (self._responses <= self._follow_up(calendar, n, time)).mean(axis=1)
        return float(n * by_net.std(ddof=1) / np.sqrt(NETS))

    def last_exit(self) -> float:
        """The longest that any of these patients stays under observation."""
        return float(np.minimum(self._responses, self._limit).max())

    def limits(
        self, at: tuple[Calendar, int, float] | None = None, *, with_error: bool = True
    ) -> Limits:
        """V is the fit's covariance times its size. For a time to event, `at` is as in `events`."""
        if at is None:
            follow_up, known = None, self._limit > 0
        else:
            follow_up = self._follow_up(*at)
            known = self._responses <= follow_up
        arrays = self._x, self._arms, np.where(known, self._responses, np.nan), follow_up
        nets = Sample.of(*arrays, self._offset)
        parts = attrs.asdict(nets, recurse=False).items()
        whole = self._fit(Sample(**{k: a.reshape(1, -1, *a.shape[2:]) for k, a in parts}))
        self._require_sound(whole)
        covariance = np.repeat(self._covariance(whole) * known.size, 1 + NETS, axis=0)
        if with_error:
            apart = self._fit(nets)
            sound = np.flatnonzero(apart.usable & ~is_partial(apart))
            if len(sound) < 4:
                raise NoLimitError(
                    f"even {known.shape[1]:,} patients seldom determine every coefficient"
                )
            each = self._covariance(apart)[np.resize(sound, NETS)] * known.shape[1]
            covariance[1:] += (each.mean(axis=0) - each) / (NETS - 1)
        found = arrays_of(whole)
        return Limits(
            coefficients=self._coefficients,
            share=self.share,
            correct_allocation=self._correct,
            dispersion=np.repeat(whole.dispersion, 1 + NETS, axis=0),
            covariance=covariance,
            model_covariance=covariance,
            reported_covariance=covariance,
            points=known.size,
            parameters=found["parameters"][0] if "parameters" in found else None,
            follow_up=1.0 if follow_up is None else float(found.get("follow_up", [1.0])[0]),
        )

    def placeholder(self) -> Limits:
        """The shares, with a covariance that means nothing."""
        unit = placeholder_covariance(self.truth.layout, np.ones(self.share.shape[1]))[None]
        return Limits(
            coefficients=self._coefficients,
            share=self.share,
            correct_allocation=self._correct,
            dispersion=np.ones_like(self.share),
            covariance=unit,
            model_covariance=unit,
            reported_covariance=unit,
            points=0,
        )

    def _net(
        self, integrals: Integrals, size: int, net: int
    ) -> tuple[Floats, Floats, Ints, Floats, Floats, Floats]:
        truth, timing = self.truth, self.truth.scenario.timing
        patients, uniforms = integrals.population.with_uniforms(size, net, 5)
        response, assignment, place, loss, dropout = uniforms.T
        arms = choose_arms(integrals.probabilities(patients, truth.dispersion), assignment)
        eta = integrals.true_predictors(patients)[np.arange(size), arms]
        responses = true_responses(truth, eta, response, arms)
        with np.errstate(divide="ignore"):
            limit = -np.log(loss) / truth.loss[arms]
        limit = np.minimum(limit, (timing and timing.follow_up) or np.inf)
        limit[dropout < truth.dropout[arms]] = 0
        return patients.x, integrals.offset(patients), arms, responses, limit, place

    def _follow_up(self, calendar: Calendar, n: int, time: float) -> Floats:
        return np.clip(time - calendar.arrival(self._place * (n - 1)), 0, self._limit)

    def _fit(self, sample: Sample) -> Fit:
        # A prior vanishes in the limit, and so does Firth's penalty.
        model = self.truth.layout.model
        model = attrs.evolve(model, estimator="mle") if model.estimator == "firth" else model
        layout = attrs.evolve(self.truth.layout, model=model, prior={})
        with blame(model):
            fitter = model.fitter(layout, len(sample.x))
            assert isinstance(fitter, JointFitter)
            return fitter.fit(sample)

    def _covariance(self, fit: Fit) -> Floats:
        if fit.independent_arms:
            return fit.covariance(self.truth.layout.coefficients())
        return arrays_of(fit)["joint_covariance"]

    def _require_sound(self, fit: Fit) -> None:
        layout = self.truth.layout
        free, size = layout.free_coefficients(), f"{self._arms.size:,} patients"
        if not fit.usable[0]:
            raise NoLimitError(f"the model cannot be fitted even to {size} of the scenario")
        for place in np.flatnonzero(~fit.estimable(free)[0]):
            raise NoLimitError(
                f"the coefficient {shown(free.labels[place])} cannot be estimated even from "
                f"{size} of the scenario. Check that its term varies, and that there are events"
            )
        errors = (fit.estimate(free) - free.of(self._coefficients[None]))[0]
        for place in np.flatnonzero(errors**2 > 25 * np.diag(fit.covariance(free)[0])):
            raise NoLimitError(
                f"on {size} of the scenario, the fitter of {label(layout.model)} does not find "
                f"the true value of {shown(free.labels[place])}"
            )


def _require_true_likelihood(truth: Truth) -> None:
    """A fit's own covariance is the true one only if its whole likelihood is right."""
    true, fitted = truth.model, truth.layout.model
    if type(true) is type(fitted):
        own = [name for name in attrs.fields_dict(type(true)) if not hasattr(Model, name)]
        right = all(np.array_equal(getattr(true, n), getattr(fitted, n)) for n in own)
    else:  # For a time to event, the estimand exists only if the hazard's form is right.
        right = fitted.support == "time" or same_family(true, fitted)
    if not right or (np.ptp(truth.dispersion) and fitted.covariance != "sandwich"):
        raise NoLimitError(
            f"the scenario's responses do not vary as {label(fitted)} assumes, and only a GLM "
            "has a formula for that case"
        )
