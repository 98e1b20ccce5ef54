"""The confidence set that a trial ends with."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.errors import InputError, shown
from scara_core.base.fields import coerce
from scara_core.design.true_effects import tested_values
from scara_core.interfaces.confidence import ConfidenceSet, Ellipsoid
from scara_core.interfaces.layout import position
from scara_core.report import canvas
from scara_core.report.trajectory import Trajectory, trajectory_of
from scara_core.studies.result import Simulation
from scara_core.theory.effects import effect_name

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_ANGLES = np.linspace(0, 2 * np.pi, 361)
_CIRCLE = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
_SQUARE = np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]])
_TRUTH = canvas.point_style(1) | {"marker": "X", "markersize": 8, "label": "true value"}


def plot_ellipse(
    simulation: Simulation,
    *,
    replicate: int = 0,
    quantities: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A trial's confidence set once every response is in, with the true value and δ.

    A set in more than two quantities is projected on two `quantities`: by default, those that
    weigh most in its longest axis. One quantity gives an interval. A set that is not an ellipsoid
    is drawn as the rectangle of its simultaneous intervals.
    """
    return draw_ellipse(trajectory_of(simulation, replicate), ax, quantities)


def draw_ellipse(
    trajectory: Trajectory, ax: "Axes | None", quantities: Sequence[str] | None = None
) -> "Axes":
    found = trajectory.final_set
    chosen = _chosen(found, coerce(quantities, Sequence[str] | None, "quantities"))
    ax = canvas.axes_or_new(ax)
    if not trajectory.determined.all():
        text = "The final fit is not usable, so there is no confidence set."
        if trajectory.determined.any():
            text = "Some quantity has no estimate, so there is no confidence set."
        canvas.say_instead(ax, text)
        ax.set(xticks=[], yticks=[])
        return ax
    estimand = tested_values(trajectory.truth) if trajectory.truth else None
    true = None if estimand is None else found.target(estimand)[chosen]
    handles = (_interval if len(chosen) == 1 else _region)(ax, found, chosen, true)
    if scale := effect_name(trajectory.layout):
        canvas.label_axes(ax, *[*(f"{found.labels[j]}: {scale}" for j in chosen), ""][:2])
    notes = [trajectory.name] if trajectory.truth else []
    if len(chosen) < len(found.labels):
        notes.append(f"projected from {len(found.labels)} quantities")
    canvas.add_legend(ax, handles, ", ".join(notes))
    return ax


def _chosen(found: ConfidenceSet, quantities: Sequence[str] | None) -> list[int]:
    if quantities is None:
        longest = np.linalg.eigh(np.nan_to_num(found.covariance[0]))[1][:, -1]
        # Where the longest axis has only one quantity in it, the wider of the rest comes second.
        order = np.lexsort((found.half_widths()[0], np.abs(longest).round(9)))
        return sorted(order[-2:].tolist())
    if not 1 <= len(quantities) == len(set(quantities)) <= 2:
        raise InputError(f"quantities = {shown(list(quantities))} must list one or two, each once.")
    return [position(name, found.labels, "quantity") for name in quantities]


def _region(
    ax: "Axes", found: ConfidenceSet, chosen: list[int], true: Floats | None
) -> "list[Artist]":
    from matplotlib.colors import to_rgba

    centre, widths = found.estimate[0, chosen, None], found.half_widths()[0, chosen, None]
    if isinstance(found, Ellipsoid):
        values, vectors = np.linalg.eigh(found.covariance[0][np.ix_(chosen, chosen)])
        outline = vectors * np.sqrt(np.ravel(found.critical)[0] * values.clip(0)) @ _CIRCLE
    else:
        outline = widths * _SQUARE
    colour = canvas.line_style(0)["color"]
    fill = {"facecolor": to_rgba(colour, 0.15), "edgecolor": colour, "linewidth": 1.7}
    handles: list[Artist] = [*ax.fill(*(centre + outline), label=_level(found), **fill)]
    handles += ax.plot(*centre, label="estimate", **canvas.point_style(0))
    if true is not None:
        handles += ax.plot(*true[:, None], **_TRUTH)
    if found.delta is not None:
        bound = found.delta * (_CIRCLE if isinstance(found, Ellipsoid) else _SQUARE)
        handles += ax.plot(*(centre + bound), **_delta_style(found))
    if found.delta is not None or widths.max() < 5 * widths.min():
        ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.08)
    _mark_zero(ax)
    canvas.label_axes(ax, *(found.labels[index] for index in chosen))
    return handles


def _interval(
    ax: "Axes", found: ConfidenceSet, chosen: list[int], true: Floats | None
) -> "list[Artist]":
    centre, sides = found.estimate[0, chosen], np.array([-1, 1])
    ends = centre + sides * found.half_widths()[0, chosen]
    bar = canvas.line_style(0) | {"marker": "|", "markersize": 12}
    handles: list[Artist] = [*ax.plot(ends, [0, 0], label=_level(found), **bar)]
    handles += ax.plot(centre, [0], label="estimate", **canvas.point_style(0))
    if true is not None:
        handles += ax.plot(true, [0.25], **_TRUTH)
    if found.delta is not None:
        style = _delta_style(found) | {"marker": "|"}
        handles += ax.plot(centre + sides * found.delta, [-0.25, -0.25], **style)
    ax.set(ylim=(-1, 1), yticks=[])
    ax.margins(x=0.15)
    _mark_zero(ax, across=False)
    canvas.label_axes(ax, found.labels[chosen[0]], "")
    return handles


def _mark_zero(ax: "Axes", across: bool = True) -> None:
    """Lines through zero, which show only if it is in view."""
    from matplotlib.lines import Line2D

    style: dict[str, Any] = {"color": canvas.GREY, "linewidth": 0.6, "zorder": 0}
    ax.add_artist(Line2D([0, 0], [0, 1], transform=ax.get_xaxis_transform(), **style))
    if across:
        ax.add_artist(Line2D([0, 1], [0, 0], transform=ax.get_yaxis_transform(), **style))


def _level(found: ConfidenceSet) -> str:
    return f"{100 * (1 - found.alpha):g}% confidence set"


def _delta_style(found: ConfidenceSet) -> dict[str, Any]:
    label = f"within δ = {found.delta:g}"
    return {"color": canvas.INK, "linestyle": "--", "linewidth": 1, "label": label}
