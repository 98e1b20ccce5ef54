"""Theorems 1 and 2 of Chang and Park, by simulation against `plan`.

`python tests/long_studies/theorems.py` prints the tables of docs/theorems.md.
tests/theory/test_theorems.py runs the same cases with fewer and shorter trials.
"""

import argparse
from dataclasses import dataclass
from functools import cache

import attrs
import numpy as np
from scipy import linalg, stats

from scara_core import BurnIn, Design, Scenario, plan
from scara_core.design.truth import bind
from scara_core.engine.simulator import run_batch
from scara_core.theory.ideal import ideal_probabilities
from scara_plugins.allocation import BBB07, Skewed
from scara_plugins.covariates import Uniform
from scara_plugins.response import Logistic, Poisson, Probit
from scara_plugins.stopping import ContrastPrecision, FullPrecision

# The theorems assume bounded covariates.
EDGE = 1.5
BINS = 4
PER_ARM = 15

CASES = {
    "logistic": (Logistic, BBB07(eta=1, temperature=3), [[0.4, -0.6], [0.0, 0.6]]),
    "probit": (Probit, Skewed(temperature=2), [[0.3, -0.4], [0.0, 0.5]]),
    "poisson": (Poisson, Skewed(curve="logistic"), [[0.8, 0.2], [0.4, 0.5]]),
    "three arms": (
        Logistic,
        Skewed(curve="logistic", temperature=3),
        [[0.2, -0.4], [0.4, 0.0], [-0.8, 0.6]],
    ),
}
THEOREMS = {1: FullPrecision, 2: ContrastPrecision}


@dataclass(frozen=True)
class Study:
    """Simulated trials, each measured against the plan. The first axis is the trial."""

    stopped: np.ndarray
    """Whether precision, and not max_n, ended the trial."""
    ratio: np.ndarray
    """τ / n_opt."""
    covered: np.ndarray
    error: np.ndarray
    """θ̂ − θ under Theorem 1, and γ̂ − γ under Theorem 2."""
    z: np.ndarray
    """√τ × error, whitened by the plan's V or H′VH: standard normal in the limit."""
    share_error: np.ndarray
    """N/τ − ν."""
    share_z: np.ndarray
    """√τ (N/τ − ν) for all arms but the last, whitened by the plan's Σ."""
    finite_share_z: np.ndarray
    """The same, by `allowing_for_burn_in`."""
    given_error: np.ndarray
    """Each arm's share of the patients in each quarter of x's range, less its mean π there."""


def build(case, theorem, delta):
    model, allocation, coefficients = CASES[case]
    arms = list("ABC"[: len(coefficients)])
    design = Design(
        arms=arms,
        max_n=50_000,
        response=model(formula="y ~ x", better="higher"),
        burn_in=BurnIn(per_arm=PER_ARM),
        allocation=allocation,
        stopping=THEOREMS[theorem](delta=delta),
    )
    scenario = Scenario(
        coefficients={
            arm: {"Intercept": a, "x": b} for arm, (a, b) in zip(arms, coefficients, strict=True)
        },
        covariates=[Uniform(name="x", low=-EDGE, high=EDGE)],
    )
    return design, scenario


@cache
def planned(case, theorem):
    """The plan for a budget of one patient: n patients buy δ = `half_axis`/√n."""
    return plan(*build(case, theorem, 1), budget=1)


def shares_given_x(design, coefficients):
    """The mean of π(θ, ξ) over each quarter of x's range: `(BINS, arms)`."""
    layout, midpoints = design.layout(), (np.arange(100 * BINS) + 0.5) / (100 * BINS)
    patients = layout.patients({"x": EDGE * (2 * midpoints - 1)})
    rule, dispersion = design.allocation.limit().rule, np.ones(len(layout.arms))
    chances = ideal_probabilities(rule, layout, patients, np.array(coefficients), dispersion)
    return chances.reshape(BINS, 100, -1).mean(axis=1)


def allowing_for_burn_in(limits, n):
    """The mean and covariance of N/n − ν, times √n, with the burn-in's leading terms kept.

    A share f of the patients is split equally, and follows no estimate. Summing the estimates'
    errors only over the others turns the adaptive part of Σ into (1 − f + f log f) times itself.
    """
    nu = np.array(list(limits.share.values()))
    f = PER_ARM * len(nu) / n
    multinomial = np.diag(nu) - np.outer(nu, nu)
    sigma = (1 - f) * multinomial + (1 - f + f * np.log(f)) * (limits.Sigma - multinomial)
    return np.sqrt(n) * f * (1 / len(nu) - nu), sigma


def run(case, theorem, n_opt, replicates, seed):
    limits = planned(case, theorem)
    design, scenario = build(case, theorem, limits.half_axis / np.sqrt(n_opt))
    design = attrs.evolve(design, max_n=10 * n_opt)
    arms, coefficients, steps = design.arms, CASES[case][2], []

    def record(enrolment):
        quarter = ((enrolment.patient["x"] + EDGE) / (2 * EDGE) * BINS).astype(int)
        steps.append((quarter * len(arms) + enrolment.arms).astype(np.int8))

    columns = run_batch(bind(design, scenario), seed, range(replicates), on_enrolment=record)
    tau = columns["sample_size"]
    # A step holds the trials still running, in the order of their replicates.
    counts = np.zeros((replicates, BINS * len(arms)))
    for number, cells in enumerate(steps):
        counts[np.flatnonzero(tau > number), cells] += 1
    counts = counts.reshape(replicates, BINS, len(arms))

    estimates = [columns[f"estimate[{arm}: {term}]"] for arm in arms for term in limits.terms]
    error = np.column_stack(estimates) - np.ravel(coefficients)
    covariance = linalg.block_diag(*limits.V.values())
    if theorem == 2:
        h = np.kron(np.vstack([-np.ones(len(arms) - 1), np.eye(len(arms) - 1)]), np.eye(2))
        error, covariance = error @ h, h.T @ covariance @ h
    share_error = np.column_stack([columns[f"share[{k}]"] - limits.share[k] for k in arms])
    offset, sigma = allowing_for_burn_in(limits, n_opt)

    def whitened(values, matrix):
        return np.sqrt(tau)[:, None] * np.linalg.solve(np.linalg.cholesky(matrix), values.T).T

    return Study(
        stopped=columns["reason"] == "precision",
        ratio=tau / n_opt,
        covered=columns["covered"],
        error=error,
        z=whitened(error, covariance),
        share_error=share_error,
        share_z=whitened(share_error[:, :-1], limits.Sigma[:-1, :-1]),
        finite_share_z=whitened((share_error - offset / np.sqrt(n_opt))[:, :-1], sigma[:-1, :-1]),
        given_error=counts / counts.sum(axis=2, keepdims=True)
        - shares_given_x(design, coefficients),
    )


def rms(values):
    return np.sqrt(np.mean(values**2))


def normality(z):
    """Kolmogorov–Smirnov's p for |z|² against χ², which is its law if z is standard normal."""
    return stats.kstest((z**2).sum(axis=1), stats.chi2(z.shape[1]).cdf).pvalue


def _mean(values, digits=3):
    return f"{values.mean():.{digits}f} ± {stats.sem(values):.{digits}f}"


def _print(header, rows):
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, cells)) + " |")
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--sizes", type=int, nargs="+", default=[500, 5000], help="values of n_opt")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    settings = [(t, case, size) for t in THEOREMS for case in CASES for size in given.sizes]
    estimation, allocation = [], []
    for number, (theorem, case, size) in enumerate(settings):
        s = run(case, theorem, size, given.replicates, 1000 * given.seed + number)
        key = [theorem, case, f"{size:,}"]
        stopping = [f"{s.stopped.mean():.1%}", f"{s.ratio.std(ddof=1):.3f}", _mean(s.ratio)]
        normal = [_mean((s.z**2).mean(axis=1), 2), f"{normality(s.z):.2f}", _mean(s.covered)]
        estimation.append([*key, *stopping, f"{rms(s.error):.3f}", *normal])
        errors = [f"{rms(s.share_error):.4f}", f"{rms(s.given_error):.4f}"]
        ratios = [_mean((z**2).mean(axis=1), 2) for z in (s.share_z, s.finite_share_z)]
        allocation.append([*key, *errors, *ratios, f"{normality(s.finite_share_z):.2f}"])
    key = ["Theorem", "Case", "n_opt"]
    stopping = ["(i) Stopped", "(i) SD of τ/n_opt", "(iii) Mean τ/n_opt"]
    normal = ["(ii) Variance ratio", "(ii) Normality p", "(ii) Coverage"]
    _print([*key, *stopping, "(ii) RMS error", *normal], estimation)
    errors = ["(iv) RMS error of shares", "(v) RMS error given ξ"]
    normal = ["(vi) Variance ratio", "(vi) Allowing for burn-in", "(vi) Normality p"]
    _print([*key, *errors, *normal], allocation)


if __name__ == "__main__":
    main()
