"""What is wrong with one model across the arms, in the names of the user's columns."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np
import scipy

from scara_core.analysis.diagnosis import (
    Finding,
    dependencies,
    overdispersion,
    per_arm_categories,
)
from scara_core.analysis.estimates import ArmFit, parameter_columns, parameters_of, sample_of
from scara_core.analysis.separation import separated_patients
from scara_core.base.arrays import Bools, Floats
from scara_core.base.component import blame
from scara_core.base.errors import shown
from scara_core.design.design import model_formula
from scara_core.fitting.coding import coding_of
from scara_core.fitting.joint_fitter import JointFitter
from scara_core.fitting.penalised import is_penalised
from scara_core.fitting.problems import FitProblem
from scara_core.fitting.sample import Sample
from scara_core.interfaces.family import as_glm, as_likelihood
from scara_core.interfaces.likelihood import LikelihoodModel
from scara_core.interfaces.views import TrialView
from scara_core.tables.table import listed

_CONFLICT = 3.0
"""Standard deviations between a prior's mean and the data's own estimate."""


class _Group(NamedTuple):
    """Patients who have a coefficient to themselves: an arm, a level, or a level in an arm."""

    arm: str | None
    column: str | None
    level: str | None
    members: Bools


def diagnose_joint(view: TrialView, arms: Sequence[ArmFit]) -> list[Finding]:
    sample = sample_of(view)
    if arms[0].problem == FitProblem.NOT_CONVERGED:
        causes = list(_small_groups(view, sample)) or _other_causes(view, arms, sample)
        return [*causes, *_problems(view, arms, sample)]
    if not view.fit.usable[0]:
        return list(_problems(view, arms, sample))
    found = list(_small_groups(view, sample)) or _other_causes(view, arms, sample)
    return [
        *found,
        *_parameters(view, sample),
        *_overdispersion(view, sample),
        *_prior_conflict(view, sample),
    ]


def _problems(view: TrialView, arms: Sequence[ArmFit], sample: Sample) -> Iterator[Finding]:
    unit = "events" if view.layout.model.support == "time" else "responses"
    texts = {
        FitProblem.TOO_FEW: f"has too few {unit} to fit: it needs more than it has coefficients",
        FitProblem.NO_VARIATION: "has no variation in its responses to estimate precision from",
        FitProblem.SEPARATED: "is separated: it predicts every response perfectly. Use estimator = "
        "'firth', a prior or fewer terms, or wait for more patients",
    }
    same = len({arm.problem for arm in arms}) == 1
    for arm in arms[:1] if same else arms:
        if arm.problem:
            text = texts.get(
                arm.problem, "did not converge. Look for extreme values or rare levels"
            )
            if arm.problem == FitProblem.TOO_FEW:
                text += f", and has {sample.events.sum() if same else arm.n:,}"
            subject = "The model" if same else f"The model of arm {shown(arm.name)}"
            yield Finding(
                arm.problem.name.lower(), f"{subject} {text}.", None if same else arm.name
            )


def _groups(view: TrialView, sample: Sample) -> Iterator[_Group]:
    layout, known = view.layout, sample.known[0]
    in_arm = {arm: known & (sample.arms[0] == index) for index, arm in enumerate(layout.arms)}
    yield from (_Group(arm, None, None, members) for arm, members in in_arm.items())
    own, used = per_arm_categories(layout), model_formula(layout.model, layout.columns).columns
    for name in (name for name in used if name in layout.levels):
        for code, level in enumerate(layout.levels[name]):
            has = known & (view.history.patients.codes(name)[0] == code)
            if name not in own or not has.any():
                yield _Group(None, name, level, has)
                continue
            for arm, members in in_arm.items():
                if members.any() and not _one_sided(view, sample, members):
                    yield _Group(arm, name, level, has & members)


def _one_sided(view: TrialView, sample: Sample, members: Bools) -> str | None:
    """In words, how these patients' responses all lie at one end, if they do."""
    support, y = view.layout.model.support, sample.responses[0]
    if support == "time":
        return None if sample.events[0, members].any() else "no events"
    if support in ("binary", "count") and not y[members].any():
        return "no events"
    if support == "binary" and y[members].all():
        return "only events"
    if support == "ordinal":
        for end, word in (y.min(), "lowest"), (y.max(), "highest"):
            if (y[members] == end).all():
                return f"only the {word} response"
    return None


def _small_groups(view: TrialView, sample: Sample) -> Iterator[Finding]:
    layout = view.layout
    for arm, column, level, members in _groups(view, sample):
        subject = "The trial" if arm is None else f"Arm {shown(arm)}"
        whose = "" if column is None else f" whose {shown(column)} is {shown(level)}"
        mend = "Merge a rare level into another"
        if arm is not None:
            mend = f"List {shown(column)} under shared, or merge a rare level into another"
        if not members.any():
            what = "any follow-up" if layout.model.support == "time" else "a response"
            text = f"{subject} has no patient with {what}{whose}."
            text += " Any estimate for them comes from the prior alone." * bool(layout.prior)
            text += f" {mend}, or wait for such patients." * (column is not None)
            yield Finding("too_few" if column is None else "unseen_level", text, arm)
        elif side := _one_sided(view, sample, members):
            count = f"{members.sum():,} patient{'s' * int(members.sum() != 1)}"
            text = (
                f"{subject} has {side} in the {count}{whose or ' observed'}, so maximum "
                "likelihood has no finite estimate for them."
            ) + _lean(view, "Wait for more data" if column is None else mend)
            flag = "no_events" if side == "no events" and column is None else "separated"
            yield Finding(flag, text, arm)


def _lean(view: TrialView, mend: str) -> str:
    """A sentence with a space in front, or nothing if the warning of a penalised fit follows."""
    if is_penalised(view.fit)[0]:
        return ""
    if view.layout.model.uses_firth:
        return " Firth's estimates depend on the penalty."
    if view.layout.prior:
        return " Any estimate that is shown depends on the prior."
    return f" {mend}, or use estimator = 'firth' or a prior."


def _other_causes(view: TrialView, arms: Sequence[ArmFit], sample: Sample) -> Iterator[Finding]:
    """Dependent terms, and separation that no single arm or level shows."""
    layout, known = view.layout, sample.known[0]
    z, labels = coding_of(layout).design(sample)[0].T[known], layout.free_coefficients().labels
    if layout.has_baseline:
        z, labels = np.c_[np.ones(len(z)), z], ("the baseline", *labels)
    if any(arm.undetermined for arm in arms) and (why := dependencies(z, labels)):
        yield Finding("singular", f"The model is singular: {why}. Drop such a term.")
    elif layout.is_glm:
        basis = scipy.linalg.orth(z / np.maximum(np.linalg.norm(z, axis=0), 1e-300))
        if count := separated_patients(
            as_glm(layout.model), basis, sample.responses[0, known]
        ).sum():
            yield Finding(
                "separated",
                f"The model is separated: it predicts {count:,} of its {len(z):,} responses "
                "perfectly, so maximum likelihood has no finite estimate of some terms."
                + _lean(view, "Use fewer terms"),
            )


def _fitted_predictors(view: TrialView, sample: Sample) -> Floats:
    """Each patient's η in their own arm: `(1, n)`."""
    every = view.fit.linear_predictor(sample.x)
    return np.take_along_axis(every, sample.arms[..., None], axis=2)[..., 0] + sample.offset


def _parameters(view: TrialView, sample: Sample) -> Iterator[Finding]:
    if view.layout.is_glm:
        return
    model = as_likelihood(view.layout.model)
    void = [shown(name) for name, each in parameters_of(view)[0].items() if np.isnan(each).any()]
    if absent := [shown(k) for k, y in model.scores.items() if not (sample.responses == y).any()]:
        yield Finding(
            "unseen_response",
            f"No patient has the response {listed(absent)}, so a cut point beside it has no "
            "estimate. The other estimates are those of the scale without it.",
        )
    elif void and model.support == "count" and _is_poisson(view, model, sample):
        yield Finding(
            "no_overdispersion",
            f"The counts vary no more than Poisson counts do, so {listed(void)} has no finite "
            "estimate. The other estimates are those of a Poisson model, and can be used.",
        )
    elif void:
        yield Finding("undetermined", f"The data do not determine the parameter {listed(void)}.")


def _is_poisson(view: TrialView, model: LikelihoodModel, sample: Sample) -> bool:
    eta = _fitted_predictors(view, sample)
    given = parameter_columns(view, 2)
    with blame(model):
        excess = model.variance(eta, given) / model.mean(eta, given) - 1
    return bool(np.median(excess) < 0.05)


def _overdispersion(view: TrialView, sample: Sample) -> Iterator[Finding]:
    if view.layout.is_glm:
        model = as_glm(view.layout.model)
        known = sample.known
        eta, df = _fitted_predictors(view, sample), int(known.sum()) - coding_of(view.layout).size
        for flag, text, _ in overdispersion(model, eta[known], sample.responses[known], df):
            yield Finding(flag, f"The trial {text}")


def _prior_conflict(view: TrialView, sample: Sample) -> Iterator[Finding]:
    """Compare each prior with the fit under a far wider one, which stays finite if separated."""
    layout, free = view.layout, view.layout.free_coefficients()
    if not layout.prior:
        return
    wide = {term: (mean, 1e3 * max(sd, 1)) for term, (mean, sd) in layout.prior.items()}
    with blame(layout.model):
        fitter = layout.model.fitter(attrs.evolve(layout, prior=wide), 1)
        assert isinstance(fitter, JointFitter)
        fit = fitter.fit(sample)
    terms = [layout.terms[place] for place in free.weights.any(axis=1).argmax(axis=1)]
    means, spreads = np.array([layout.prior.get(term, (0, np.inf)) for term in terms]).T
    alone, variances = fit.estimate(free)[0], np.diag(fit.covariance(free)[0])
    distance = np.abs(alone - means) / np.sqrt(variances + spreads**2) * fit.estimable(free)[0]
    if distance[worst := int(np.argmax(distance))] > _CONFLICT:
        mend = "Widen its sd, or check the term's units."
        if terms[worst] == "Intercept":
            mend = (
                "An intercept describes a patient whose terms are all 0: centre the covariates, "
                "or give sd by term and leave the intercept out."
            )
        yield Finding(
            "prior_conflict",
            f"The prior conflicts with the data. By themselves they put "
            f"{shown(free.labels[worst])} at {alone[worst]:.3g}, far from its prior (mean "
            f"{means[worst]:g}, sd {spreads[worst]:g}), which pulls it to "
            f"{view.fit.estimate(free)[0, worst]:.3g} and can bias the other estimates. {mend}",
        )
