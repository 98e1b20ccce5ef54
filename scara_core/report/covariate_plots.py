"""Plots against a covariate."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from scara_core.base.arrays import Floats, Ints
from scara_core.base.fields import coerce
from scara_core.design.design import Design, formula_of
from scara_core.design.scenario import Scenario
from scara_core.design.truth import Truth, bind
from scara_core.engine.checks import ask_draws, ask_true_means
from scara_core.fitting.parameters import starting_values
from scara_core.interfaces.family import as_likelihood
from scara_core.report import canvas
from scara_core.report.covariate_axis import CovariateAxis, Held, population
from scara_core.report.trajectory import Trajectory, plan_of, trajectory_of
from scara_core.studies.result import Simulation
from scara_core.theory.ideal import ideal_probabilities

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

MAX_POINTS = 250
"""Patients drawn in the allocation plot. More would only hide each other."""
_FAINT = {"markersize": 3.5, "fillstyle": "none", "markeredgewidth": 0.6, "alpha": 0.6}


def plot_responses(
    design: Design,
    scenario: Scenario,
    *,
    covariate: str | None = None,
    at: Held | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Each arm's true mean response m(ξ′θ_k), over the density of a covariate.

    `covariate` defaults to the formula's first. The others are held at the values in `at`, or at
    their median or commonest level. A scenario that drifts is drawn as it starts. A time to
    event is drawn by its median, and an offset is taken as 0.
    """
    truth = bind(coerce(design, Design, "design"), coerce(scenario, Scenario, "scenario"))
    encoder, arms = truth.encoder, truth.layout.arms
    names = [name for name in encoder.covariates if name not in encoder.formula.offset_only]
    axis = CovariateAxis.of(population(truth), names, encoder.levels, covariate, at)
    x = encoder(axis.covariates, axis.values.shape).x
    means, quantity = _true_responses(truth, x @ truth.coefficients.T)
    ax = canvas.axes_or_new(ax)
    density = axis.draw(ax)
    handles: list[Artist] = []
    for k, arm in enumerate(arms):
        style = canvas.point_style(k) if axis.discrete else canvas.line_style(k)
        handles += ax.plot(axis.places(axis.values, k, len(arms)), means[:, k], label=arm, **style)
    if truth.model.support == "binary":
        ax.set_ylim(-0.02, 1.02)
    elif density:  # Room for the density below the curves.
        low, high = ax.get_ylim()
        low -= 0.45 * (high - low)
        ax.set_ylim(low if truth.model.support in ("real", "ordinal") else max(low, 0), high)
    canvas.label_axes(ax, axis.name, f"{quantity}, {truth.model.better} is better")
    held = [axis.held_in_words] * bool(axis.held)
    if offset := truth.model.declared_offset:
        held.append(f"{offset} = 0")
    canvas.add_legend(ax, handles + density, f"at {', '.join(held)}" if held else "")
    return ax


def _true_responses(truth: Truth, eta: Floats) -> tuple[Floats, str]:
    """What is drawn for each linear predictor, and its name."""
    model, response = truth.model, formula_of(truth.design).response
    if model.support == "time":
        halves = np.full(eta.size, 0.5)
        medians = ask_draws(as_likelihood(model), eta.ravel(), truth.parameters, halves)
        return medians.reshape(eta.shape), f"Median {response}"
    name = (
        f"P({response} = {model.event or 1})" if model.support == "binary" else f"Mean {response}"
    )
    if model.support == "ordinal":
        name = f"Mean score of {response}"
    return ask_true_means(model, eta, truth.parameters), name


def plot_allocation(
    simulation: Simulation,
    *,
    replicate: int = 0,
    covariate: str | None = None,
    at: Held | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Each arm's probability against a covariate, in one trial and in the limit.

    Points are up to 250 patients, evenly spaced from the burn-in's end to the trial's. Lines are
    the limit π_k(θ, ξ), if theory gives one, with other covariates held as in `plot_responses`.
    A design without covariates is drawn against the patient's number.
    """
    trajectory = trajectory_of(simulation, replicate)
    has_limit = plan_of(simulation).available
    return draw_allocation(trajectory, ax, has_limit=has_limit, covariate=covariate, at=at)


def draw_allocation(
    trajectory: Trajectory,
    ax: "Axes | None",
    *,
    has_limit: bool = False,
    covariate: str | None = None,
    at: Held | None = None,
) -> "Axes":
    from matplotlib.lines import Line2D

    layout, truth = trajectory.layout, trajectory.truth
    patients = population(truth) if truth else trajectory.covariates
    names = [name for name in layout.columns if name not in trajectory.offset_only]
    axis = CovariateAxis.of(patients, names, layout.levels, covariate, at)
    limit = _limit(truth, axis) if truth and has_limit and not trajectory.closures else None
    adaptive = np.arange(layout.burn_in, len(trajectory.arms))
    adaptive = adaptive[~np.isnan(trajectory.probabilities[adaptive, 0])]
    picked = adaptive[np.linspace(0, len(adaptive) - 1, min(len(adaptive), MAX_POINTS)).astype(int)]
    ax = canvas.axes_or_new(ax)
    density = axis.draw(ax) if axis.name else []
    handles: list[Artist] = []
    for k, arm in enumerate(layout.arms):
        point, line = canvas.point_style(k), canvas.line_style(k)
        places, grid = _places(trajectory, axis, picked, k)
        ax.plot(places, trajectory.probabilities[picked, k], label=arm, **point | _FAINT)
        if axis.name and axis.discrete:  # A dash in the arm's colour would be lost in its points.
            line = {"color": canvas.INK, "linewidth": 1.7, "linestyle": "-"}
        if limit is not None:
            heights = limit[:, k].repeat(len(grid) // len(limit))
            ax.plot(grid, heights, label=f"{arm}, limit", zorder=3, **line)
        key = point | line if limit is not None and line["color"] == point["color"] else point
        handles.append(Line2D([], [], label=arm, fillstyle="none", **key))
    if not len(picked):
        canvas.say_instead(ax, "No patient was randomised after the burn-in.")
    ax.set_ylim(-0.03, 1.03)
    canvas.label_axes(ax, axis.name or "Patient number", "Allocation probability")
    title = f"points: {trajectory.name}" if truth else ""
    if limit is not None:
        title += f"; lines: the limit{f' at {axis.held_in_words}' if axis.held else ''}"
    canvas.add_legend(ax, handles + density, title)
    return ax


def _places(
    trajectory: Trajectory, axis: CovariateAxis, picked: Ints, arm: int
) -> tuple[Floats, Floats]:
    """Where along the axis an arm's points stand, and where its limit is drawn."""
    if not axis.name:
        return (picked + 1).astype(float), np.array([0.0, len(trajectory.arms)])
    arms = len(trajectory.layout.arms)
    places = axis.places(trajectory.covariates[axis.name][picked], arm, arms)
    grid = axis.places(axis.values, arm, arms)
    if not axis.discrete:
        return places, grid
    # Spread by order of enrolment, so that equal values do not pile up.
    slot = 0.24 / arms
    dashes = (grid[:, None] + [-slot, slot, np.nan]).ravel()
    return places + np.linspace(-slot, slot, len(places)), dashes


def _limit(truth: Truth, axis: CovariateAxis) -> Floats | None:
    limit, layout = truth.design.allocation.limit(), truth.layout
    if limit is None or truth.estimand is None:
        return None
    patients = layout.patients(axis.covariates, axis.values.shape)
    dispersion = truth.dispersion if layout.model.estimates_dispersion else 1 + 0 * truth.dispersion
    ask = partial(ideal_probabilities, limit.rule, layout, patients, truth.estimand)
    if not layout.is_joint:
        return ask(dispersion)
    # Cut points or a shape are the scenario's, if it draws from the model that is fitted.
    stated = truth.parameters if type(truth.model) is type(layout.model) else np.empty(0)
    rest = starting_values(layout.parameters)[len(stated) :]
    found = ask(dispersion, parameters=np.append(stated, rest))
    # A pooled φ, a baseline and the follow-up have limits that the scenario does not state.
    pooled = np.full_like(dispersion, dispersion.mean()) if layout.shared else dispersion
    other = ask(pooled, parameters=np.append(stated, 1.7 * rest), follow_up=7.0)
    return found if np.allclose(found, other, rtol=0, atol=1e-6) else None
