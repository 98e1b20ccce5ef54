"""Draws the README's picture from one simulated trial: `python docs/images/overview.py`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from scara_core import BurnIn, Design, Scenario, analyze, replay
from scara_plugins.allocation import Skewed
from scara_plugins.covariates import Uniform
from scara_plugins.estimand import Standardized
from scara_plugins.response import Logistic
from scara_plugins.stopping import ContrastPrecision

BURN_IN, DELTA = 60, 0.07
BLUE, ORANGE, INK = "#0072b2", "#d55e00", "#333333"

design = Design(
    arms=["standard", "new"],
    max_n=5000,
    response=Logistic(formula="cured ~ marker", better="higher"),
    burn_in=BurnIn(per_arm=BURN_IN // 2),
    allocation=Skewed(temperature=2),
    estimand=Standardized(),
    stopping=ContrastPrecision(delta=DELTA),
)
scenario = Scenario(
    coefficients={
        "standard": {"Intercept": -0.2, "marker": -0.4},
        "new": {"Intercept": 0.3, "marker": 0.7},
    },
    covariates=[Uniform(name="marker", low=-2, high=2)],
)
patients = replay(design, scenario, seed=1, replicate=0)
adaptive = patients.iloc[BURN_IN:]

plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 11})
figure, (left, right) = plt.subplots(1, 2, figsize=(9.6, 3.4), layout="constrained")

for arm, colour, marker in [("new", BLUE, "o"), ("standard", ORANGE, "x")]:
    given = adaptive[adaptive["arm"] == arm]
    points = given["marker"], 100 * given["probability[new]"]
    left.plot(*points, marker, color=colour, ms=3.5, alpha=0.6, label=f"got the {arm} treatment")
left.axhline(50, color=INK, lw=0.8, ls=":")
left.set(xlabel="The patient's biomarker", ylabel="Chance of the new treatment (%)", ylim=(0, 100))
left.set_title("Allocation adapts to each patient", loc="left", weight="bold")
left.legend(frameon=False, loc="lower right", handletextpad=0, markerscale=1.6)

sizes = np.unique(np.geomspace(BURN_IN, len(patients), 60).round().astype(int))
effects = [analyze(design, patients.head(n)).effects().iloc[0] for n in sizes]
estimate, lower, upper = (
    np.array([100 * effect[key] for effect in effects]) for key in ("estimate", "lower", "upper")
)
right.fill_between(sizes, lower, upper, color=BLUE, alpha=0.18, lw=0)
right.plot(sizes, estimate, color=BLUE)
right.axhline(0, color=INK, lw=0.8, ls=":")
right.errorbar(sizes[-1], estimate[-1], 100 * DELTA, color=INK, fmt="o", capsize=4)
words = f"stop: the 95% interval\nis ±{100 * DELTA:.0f} points"
right.annotate(words, (sizes[-1], upper[-1]), (4, 12), textcoords="offset points", ha="right")
right.set(xlabel="Patients enrolled", ylabel="Gain in the cure rate (points)")
right.set_title("The trial stops at a set precision", loc="left", weight="bold")

figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
