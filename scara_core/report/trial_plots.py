"""Plots of one trial's progress."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from scara_core.base.errors import InputError
from scara_core.base.fields import coerce
from scara_core.report import canvas
from scara_core.report.trajectory import Trajectory, plan_of, trajectory_of
from scara_core.studies.result import Simulation

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


def plot_half_axis(
    simulation: Simulation, *, replicate: int | Sequence[int] = 0, ax: "Axes | None" = None
) -> "Axes":
    """The confidence set's half axis after each patient, and δ, for one trial or several.

    The scale is logarithmic. A line starts once the burn-in is over and the fit is usable.
    """
    wanted = coerce(replicate, int | Sequence[int], "replicate")
    if wanted == ():
        raise InputError("replicate is empty. Give a number, or a list of them.")
    numbers = [wanted] if isinstance(wanted, int) else wanted
    return draw_half_axes([trajectory_of(simulation, number) for number in numbers], ax)


def draw_half_axes(trajectories: Sequence[Trajectory], ax: "Axes | None") -> "Axes":
    from matplotlib import ticker

    ax = canvas.axes_or_new(ax)
    handles: list[Artist] = []
    for index, trajectory in enumerate(trajectories):
        start = max(min(trajectory.layout.burn_in, len(trajectory.arms)) - 1, 0)
        enrolled, half_axes = (
            np.arange(start, len(trajectory.arms)) + 1,
            trajectory.half_axes[start:],
        )
        if (half_axes > 0).any():
            style = canvas.point_style(index) | canvas.line_style(index) | {"markevery": [-1]}
            handles += ax.plot(enrolled, half_axes, label=trajectory.name, **style)
    if not handles:
        canvas.say_instead(ax, "The fit was never usable, so there is no half axis.")
    elif (delta := trajectories[0].final_set.delta) is not None:
        handles.append(ax.axhline(delta, color=canvas.INK, lw=1, label=f"δ = {delta:g}"))
    ax.set_yscale("log")
    decades = np.ptp(np.log10(ax.get_ylim()))
    if decades < 0.7:
        ax.yaxis.set_major_locator(ticker.AutoLocator())
    elif decades < 3:
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5) if decades < 2 else (1, 3)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    ax.set_xlim(0, 1.03 * max(len(trajectory.arms) for trajectory in trajectories))
    canvas.count_ticks(ax)
    canvas.label_axes(ax, "Patients enrolled", "Half axis (log scale)")
    followed = trajectories[0].truth and trajectories[0].layout.model.support == "time"
    canvas.add_legend(ax, handles, "marker: at the end of follow-up" if followed else "")
    return ax


def plot_shares(simulation: Simulation, *, replicate: int = 0, ax: "Axes | None" = None) -> "Axes":
    """Each arm's share N_k/n of the first n patients, and its limit ν_k if theory gives one."""
    return draw_shares(trajectory_of(simulation, replicate), ax, plan_of(simulation).share)


def draw_shares(
    trajectory: Trajectory, ax: "Axes | None", limits: Mapping[str, float] | None = None
) -> "Axes":
    ax = canvas.axes_or_new(ax)
    limits = None if trajectory.closures else limits  # They assume that every arm stays open.
    enrolled = np.arange(1, len(trajectory.arms) + 1)
    handles: list[Artist] = []
    shares = np.eye(len(trajectory.layout.arms))[trajectory.arms].cumsum(axis=0) / enrolled[:, None]
    for k, arm in enumerate(trajectory.layout.arms):
        handles += ax.plot(enrolled, shares[:, k], label=arm, **canvas.line_style(k))
        if limits:
            margin, style = enrolled[-1] * np.array([1.04, 1.14]), canvas.line_style(k)
            ax.plot(margin, [limits[arm]] * 2, label=f"{arm}, limit", **style)
        if arm in trajectory.closures:
            size, word = trajectory.closures[arm]
            closed = f"{arm} closes: {word.replace('_', ' ')}"
            handles += ax.plot(size, shares[size - 1, k], label=closed, **canvas.point_style(k))
    if limits:
        ax.axvline(1.02 * enrolled[-1], color=canvas.GREY, linewidth=0.6)
        ax.text(1.09 * enrolled[-1], 0.02, "limit", ha="center", transform=ax.get_xaxis_transform())
    if burn_in := min(trajectory.layout.burn_in, len(enrolled)):
        handles.append(ax.axvspan(0, burn_in, color=canvas.PALE, lw=0, label="burn-in"))
    # With many arms, the first few patients' shares near 1 would flatten all the rest.
    highest = max([shares[len(shares) // 10 :].max(), *(limits or {}).values()])
    ax.set(xlim=(0, (1.16 if limits else 1) * enrolled[-1]), ylim=(0, min(1.02, 2 * highest)))
    canvas.count_ticks(ax)
    ax.set_xticks([tick for tick in ax.get_xticks() if tick <= enrolled[-1]])
    canvas.label_axes(ax, "Patients enrolled", "Share of patients so far")
    canvas.add_legend(ax, handles, trajectory.name if trajectory.truth else "")
    return ax
