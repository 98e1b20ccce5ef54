"""Plots over all the trials of a simulation or a comparison."""

from typing import TYPE_CHECKING

import numpy as np

from scara_core.base.arrays import Floats, Ints
from scara_core.base.errors import InputError, shown
from scara_core.base.keys import Key
from scara_core.interfaces.layout import position
from scara_core.report import canvas
from scara_core.report.metric_names import metric_title
from scara_core.report.trajectory import plan_of, require_simulation
from scara_core.studies.comparison import Comparison
from scara_core.studies.result import Simulation

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_Z = 1.96
_FEW_SIZES = 8


def plot_sample_sizes(simulation: Simulation, *, ax: "Axes | None" = None) -> "Axes":
    """A histogram of the sizes at which trials stopped, beside n_opt if theory gives one."""
    require_simulation(simulation)
    sizes = simulation.to_frame()["sample_size"].to_numpy()
    n_opt, max_n = plan_of(simulation).n_opt, simulation.design.max_n
    edges = _bin_edges(sizes)
    counts = np.histogram(sizes, edges)[0]
    ax = canvas.axes_or_new(ax)
    bars = {"fill": True, "facecolor": "#b9d8ea", "edgecolor": canvas.line_style(0)["color"]}
    label = f"{len(sizes):,} simulated trials"
    handles: list[Artist] = [ax.stairs(counts / len(sizes), edges, label=label, lw=1, **bars)]
    mean = sizes.mean()
    handles.append(ax.axvline(mean, label=f"mean = {mean:,.0f}", color=canvas.INK, lw=1.2))
    if n_opt is not None:
        handles.append(ax.axvline(n_opt, label=f"n_opt = {n_opt:,}", **canvas.line_style(1)))
    if sizes.max() == max_n:
        label = f"max_n = {max_n:,}"
        handles.append(ax.axvline(max_n, label=label, color=canvas.INK, linestyle=":"))
    if np.ptp(ax.get_xlim()) < 10:
        ax.set_xlim(mean - 5, mean + 5)
    canvas.count_ticks(ax)
    canvas.label_axes(ax, "Patients enrolled at the stop", "Share of trials")
    canvas.add_legend(ax, handles)
    return ax


def _bin_edges(sizes: Ints) -> Floats:
    found, spread = np.unique(sizes), np.ptp(sizes)
    if len(found) <= _FEW_SIZES:  # As at planned looks: one narrow bar stands on each.
        half = min(max(spread / 50, 0.5), np.diff(found).min(initial=spread + 1) / 2)
        return np.unique(found[:, None] + np.array([-half, half]))
    # Bins hold whole steps of any schedule, or the bars would be ragged. None starts past max_n.
    step = int(np.gcd.reduce(found - found[0]))
    bins = np.clip(2.5 * len(sizes) ** (1 / 3), 8, 40)
    width = step * max(1, round(spread / step / bins))
    return np.arange(found[-1] + step / 2, found[0] - width, -width, dtype=float)[::-1]


def plot_tradeoff(
    comparison: Comparison,
    *,
    scenario: str | None = None,
    benefit: str = "correct_allocation",
    ax: "Axes | None" = None,
) -> "Axes":
    """Each design's mean `benefit`, which may be any metric, against its mean sample size.

    Bars reach 1.96 Monte Carlo errors to each side. `scenario` defaults to the first.
    """
    from matplotlib.lines import Line2D

    if not isinstance(comparison, Comparison):
        raise InputError(
            f"comparison must be what compare() returns, not {shown(type(comparison).__name__)}."
        )
    scenarios = list(dict.fromkeys(name for _, name in comparison.simulations))
    scenario = scenarios[0 if scenario is None else position(scenario, scenarios, "scenario")]
    runs = {
        key[0]: run.metrics for key, run in comparison.simulations.items() if key[1] == scenario
    }
    position(benefit, list(dict.fromkeys(name for run in runs.values() for name in run)), "metric")
    ax = canvas.axes_or_new(ax)
    handles: list[Artist] = []
    for index, (name, metrics) in enumerate(runs.items()):
        x, y, style = metrics["sample_size"], metrics.get(benefit), canvas.point_style(index)
        if y is None or not y.n:
            handles.append(Line2D([], [], label=f"{name} (no value)", linestyle="none"))
            continue
        errors = np.nan_to_num([x.mcse, y.mcse]) * _Z
        ax.errorbar(x.mean, y.mean, errors[1], errors[0], "none", ecolor=style["color"], lw=1)
        fill = "none" if name in comparison.benchmarks.values() else "full"
        handles += ax.plot(x.mean, y.mean, label=name, markersize=7, fillstyle=fill, **style)
    ax.margins(0.1)
    ax.grid(color=canvas.PALE, linewidth=0.6)
    canvas.count_ticks(ax)
    canvas.label_axes(ax, "Mean sample size", metric_title(Key.parse(benefit)))
    canvas.add_legend(ax, handles, f"scenario: {scenario}" if len(scenarios) > 1 else "")
    return ax
