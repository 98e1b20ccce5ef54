"""A scenario in plain words, numbers and pictures."""

from functools import partial

from scara_core.design.implied import implied, implied_rows
from scara_core.design.scenario import Drift, Timing
from scara_core.design.truth import Truth
from scara_core.fitting.parameters import parameter_labels
from scara_core.interfaces.family import family_of
from scara_core.interfaces.layout import Layout
from scara_core.report.components import describe
from scara_core.report.covariate_plots import plot_responses
from scara_core.report.design_words import Said, describe_model, listed
from scara_core.report.document import Block, Facts, Figure, Figures, Table

MAX_COVARIATES = 6
"""Response curves are drawn against this many."""


def scenario_blocks(truth: Truth) -> list[Block]:
    scenario, layout, arms = truth.scenario, truth.layout, truth.layout.arms
    topics: dict[str, Said] = {"Patients": [describe(part, layout) for part in scenario.covariates]}
    topics["Responses"] = ["They follow the model that the design fits."]
    if scenario.response is None and truth.model is not truth.layout.model:
        topics["Responses"] = [
            "They are drawn from this model:",
            describe_model(truth.model, layout),
        ]
    if scenario.response is not None:
        text = f"They follow a model of the scenario's own, {scenario.response.formula}."
        topics["Responses"] = [text, describe_model(scenario.response, layout)]
    topics["Timing"] = (
        _follow_up(scenario.timing) if truth.model.support == "time" else [_timing(scenario.timing)]
    )
    if scenario.drift:
        topics["Drift"] = _drift(
            scenario.drift, "units of time" if scenario.timing else "patients", layout
        )
    terms = [term.name for term in truth.encoder.terms]
    rows = [[term, *values] for term, values in zip(terms, truth.coefficients.T, strict=True)]
    header = ["Term", *arms]
    if truth.model.estimates_dispersion:
        rows.append(["Dispersion φ", *truth.dispersion])
    names = parameter_labels(family_of(truth.model).estimated_parameters)
    rows += [
        [name, *[value] * len(arms)] for name, value in zip(names, truth.parameters, strict=True)
    ]
    if truth.loss.any():
        rows.append(["Hazard of loss to follow-up", *truth.loss])
    if truth.dropout.any():
        rows.append(["Chance that no response comes", *truth.dropout])
    return [
        Facts([(topic, said) for topic, said in topics.items() if said]),
        *_implied(truth),
        *Table("True values by arm, coefficients on the link's scale.", header, rows).split(5),
        _response_curves(truth),
    ]


def _implied(truth: Truth) -> list[Block]:
    rows = [[name[0].upper() + name[1:], *values] for name, *values in implied_rows(implied(truth))]
    start = " at the trial's start" if truth.scenario.drift else ""
    caption = (
        f"What the scenario implies{start}, if all patients got one arm. Differences and ratios "
        f"are against {truth.layout.arms[0]}. A marginal ratio compares the overall values, and a "
        "conditional one compares patients with the same covariates."
    )
    return [*Table(caption, ["Quantity", *truth.layout.arms], rows).split(5)] if rows else []


def _response_curves(truth: Truth) -> Figures:
    used = (c for term in truth.encoder.terms for factor, _ in term.factors for c in factor.columns)
    names = list(dict.fromkeys(used))[:MAX_COVARIATES]
    start = ", at the trial's start" if truth.scenario.drift else ""
    figures = [
        Figure.of(
            f"Each arm's true mean response{f' against {name}' if name else ''}{start}.",
            partial(plot_responses, truth.design, truth.scenario, covariate=name or None),
            wide=len(names) < 2,
        )
        for name in names or [""]
    ]
    return Figures(figures, wide=len(names) < 2)


def _timing(timing: Timing | None) -> str:
    if timing is None:
        return "Each response is known before the next patient comes."
    known = {
        "fixed": f"{timing.delay:g} units after enrolment" if timing.delay else "at once",
        "exponential": f"after an exponential delay with mean {timing.delay:g}",
        "uniform": f"after a delay that is uniform from 0 to {2 * timing.delay:g}",
    }[timing.delay_distribution]
    return f"{_accrual(timing)} A response is known {known}."


def _accrual(timing: Timing) -> str:
    spacing = "at random" if timing.accrual == "poisson" else "evenly spaced"
    later = [f"{rate:g} from time {time:g}" for time, rate in timing.accrual_changes or ()]
    changes = f" at first, then {listed(later)}" if later else ""
    return f"Patients arrive {spacing}, {timing.accrual_rate:g} per unit of time{changes}."


def _follow_up(timing: Timing | None) -> Said:
    timing = timing or Timing(accrual_rate=1, accrual="regular")
    limit = f", for at most {timing.follow_up:g} units" if timing.follow_up else ""
    end = f" The study ends by time {timing.study_end:g}." if timing.study_end else ""
    return [f"{_accrual(timing)} Each is followed until the event{limit}.{end}"]


def _drift(drift: Drift, unit: str, layout: Layout) -> Said:
    changes = [f"the linear predictor by {drift.response:+g} in every arm"] * bool(drift.response)
    changes += [f"{name} by {change:+g}" for name, change in drift.covariates.items()]
    said = [f"Every {drift.per:g} {unit} steadily change {listed(changes)}."] if changes else []
    if not drift.population:
        return said
    text = f"Over the first {drift.per:g} {unit}, patients come more and more from:"
    return [*said, text, *(describe(part, layout) for part in drift.population)]
