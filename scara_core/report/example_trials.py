"""Example trials, chosen by rule so that nobody picks a flattering one."""

from functools import partial

import numpy as np

from scara_core.report.covariate_plots import plot_allocation
from scara_core.report.document import Block, Figure, Figures, Paragraph, Table
from scara_core.report.ellipse_plot import plot_ellipse
from scara_core.report.trajectory import trajectory_of
from scara_core.report.trial_plots import plot_half_axis, plot_shares
from scara_core.studies.result import Simulation

HOW_CHOSEN = (
    "The examples are chosen by rule: they stand at evenly spaced quantiles of the sample size, "
    "and the one nearest the median is drawn in full. Replicates count from 0."
)


def example_blocks(simulation: Simulation, count: int) -> tuple[list[Block], list[str]]:
    """The blocks, and a warning for each trial that does not replay as it was saved."""
    frame, arms = simulation.to_frame(), simulation.design.arms
    count = min(count, len(frame))
    ranks = ((np.arange(count) + 0.5) / count * len(frame)).astype(int)
    order = ["sample_size", "duration"] if "events" in frame else ["sample_size"]
    chosen = frame.sort_values(order, kind="stable").iloc[ranks].to_dict("records")
    rows, warnings = [], []
    for trial in chosen:
        number, size = int(trial["replicate"]), int(trial["sample_size"])
        counts = [round(trial[f"share[{arm}]"] * size) for arm in arms]
        if (
            np.bincount(trajectory_of(simulation, number).arms, minlength=len(arms)).tolist()
            != counts
        ):
            warnings.append(
                f"Replicate {number} does not replay as it was saved, so its plots are left out. "
                "A package or a plugin has probably changed since the run."
            )
        by_arm = "; ".join(f"{arm}: {n:,}" for arm, n in zip(arms, counts, strict=True))
        found = " and ".join(name for name in ("benefit", "harm") if trial.get(name))
        reason = f"{trial['reason']} ({found})" if found else str(trial["reason"])
        verdicts = [f"{arm}: {word}" for arm in arms if (word := trial.get(f"verdict[{arm}]"))]
        if verdicts:
            reason = f"{trial['conclusion']} ({'; '.join(verdicts)})"
        course = (int(trial["events"]), float(trial["duration"])) if "events" in frame else ()
        rows.append((str(number), size, by_arm, *course, reason, float(trial["half_axis"])))
    timed = ["Events", "Duration"] * ("events" in frame)
    header = ["Replicate", "Patients", "By arm", *timed, "Reason for the stop", "Half axis"]
    table = Table("Example trials, at their stop.", header, rows)
    if warnings:
        return [table, *map(Paragraph, warnings)], warnings
    numbers = [int(trial["replicate"]) for trial in chosen]
    middle = numbers[len(numbers) // 2]
    sizes = partial(plot_half_axis, simulation, replicate=numbers)
    figures = [Figure.of("The half axis of the confidence set as patients come.", sizes)]
    end = "at the trial's end" if timed else "once every response is in"
    for caption, plot in (
        (f"The confidence set {end}.", plot_ellipse),
        ("The probabilities that patients had after the burn-in.", plot_allocation),
        ("Each arm's share of the patients so far.", plot_shares),
    ):
        figures.append(Figure.of(caption, partial(plot, simulation, replicate=middle)))
    return [table, Figures(figures)], warnings
