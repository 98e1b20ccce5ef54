"""One trial's estimates, with NaN for each that cannot be used, and the patients behind them."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.fitting.fit import arm_estimates, estimated_parameters
from scara_core.fitting.parameters import by_name, estimated
from scara_core.fitting.penalised import is_penalised
from scara_core.fitting.problems import FitProblem
from scara_core.fitting.sample import Sample
from scara_core.interfaces.family import family_of
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.model import Model
from scara_core.interfaces.patients import Patients
from scara_core.interfaces.views import TrialView


@attrs.frozen(kw_only=True, eq=False)
class ArmFit:
    """One arm's estimates, and the patients whose response is known."""

    name: str
    layout: Layout
    enrolled: int
    patients: Patients
    responses: Floats
    follow_up: float | None
    """For a time to event, the sum of all its patients' times."""
    problem: FitProblem
    coefficients: Floats
    covariance: Floats
    dispersion: float
    predictors: Floats
    """The patients' fitted η without any offset, which is there even if a coefficient is not."""

    @classmethod
    def of(cls, view: TrialView, arm: int) -> "ArmFit":
        """From the first trial of an exact view."""
        history, layout, fit = view.history, view.layout, view.fit
        problem = FitProblem(fit.problems[0, arm])
        if layout.shared and not problem:
            problem = FitProblem(fit.problems[0].max())
        own = history.arms[0] == arm
        used = np.flatnonzero(own & ~np.isnan(history.responses[0]))
        patients, times = history.patients.take((0, used)), history.follow_up
        coefficients, covariance = arm_estimates(fit)
        determined = fit.estimable(layout.coefficients()).reshape(len(layout.arms), -1)[arm]
        known = np.where(determined & (not problem), 1.0, np.nan)
        return cls(
            name=layout.arms[arm],
            layout=layout,
            enrolled=int(view.assigned[0, arm]),
            patients=patients,
            responses=history.responses[0, used],
            follow_up=None if times is None else float(times[0, own].sum()),
            problem=problem,
            coefficients=coefficients[0, arm] * known,
            covariance=covariance[0, arm] * np.outer(known, known),
            dispersion=np.nan if problem else float(fit.dispersion[0, arm]),
            predictors=patients.x @ coefficients[0, arm],
        )

    @property
    def n(self) -> int:
        return len(self.responses)

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def undetermined(self) -> list[str]:
        """The terms without an estimate, in a fit that is otherwise usable."""
        void = np.isnan(self.coefficients) & (not self.problem)
        return [term for term, lacks in zip(self.layout.terms, void, strict=True) if lacks]

    def table(self, terms: Sequence[str]) -> dict[str, dict[str, float]]:
        """The JSON's `coef` and `se` for these terms."""
        places = list(map(self.layout.term_index, terms))
        return {
            key: dict(zip(terms, values[places].tolist(), strict=True))
            for key, values in (("coef", self.coefficients), ("se", self.standard_errors))
        }


def arm_fits(view: TrialView) -> list[ArmFit]:
    return [ArmFit.of(view, index) for index in range(len(view.layout.arms))]


def own_terms(layout: Layout) -> list[str]:
    return [term for term in layout.terms if term not in layout.shared]


def sample_of(view: TrialView) -> Sample:
    """What the fit was made from."""
    past = view.history
    offset = view.layout.offset(past.patients)
    return Sample.of(past.patients.x, past.arms, past.responses, past.follow_up, offset)


def parameters_of(view: TrialView) -> tuple[dict[str, Any], dict[str, Any]]:
    """The model's other parameters by name, and their standard errors."""
    declared = estimated(view.layout.parameters)
    values, errors = (
        {name: each.tolist() for name, each in by_name(declared, numbers[0]).items()}
        for numbers in estimated_parameters(view.fit)
    )
    if view.layout.shared and view.layout.model.estimates_dispersion:
        values["dispersion"] = float(view.fit.dispersion[0, 0]) if view.fit.usable[0] else np.nan
    return values, errors


def parameter_columns(view: TrialView, dimensions: int) -> list[Floats]:
    """The fit's parameters as a model's functions take them, beside η of so many dimensions."""
    values = (value for each in view.fit.parameters.values() for value in each.ravel())
    return [np.full((1,) * dimensions, value) for value in values]


def model_keys(view: TrialView, arms: Sequence[ArmFit]) -> dict[str, Any]:
    """The JSON's keys for what the arms have in common."""
    layout, (values, errors) = view.layout, parameters_of(view)
    prior = layout.model.declared_prior
    return {
        "estimator": _estimator(view),
        **({"beta_prior": list(prior.beta)} if prior and prior.beta else {}),
        "prior": {term: {"mean": mean, "sd": sd} for term, (mean, sd) in layout.prior.items()},
        "support": layout.model.support,
        "baseline": layout.has_baseline,
        "ratio": _ratio_name(layout.model) if layout.is_joint else None,
        "shared": arms[0].table(layout.shared),
        "parameters": values,
        "parameters_se": errors,
    }


def _estimator(view: TrialView) -> str:
    model = view.layout.model
    if is_penalised(view.fit)[0]:
        return "penalised"
    if model.declared_prior and model.declared_prior.beta:
        return "beta_posterior"
    if model.uses_firth:
        return "firth"
    return "posterior_mode" if view.layout.prior else "mle"


def _ratio_name(model: Model) -> str | None:
    """What the exponential of a difference in η is called, if it has a name."""
    scale = family_of(model).predictor_name
    of_means = {"binary": "risk ratio", "count": "rate ratio"}.get(model.support, "ratio of means")
    return {"log hazard": "hazard ratio", "log odds": "odds ratio", "log mean": of_means}.get(scale)
