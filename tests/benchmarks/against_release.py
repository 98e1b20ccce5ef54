"""CPU time beside another version: `python against_release.py ITS_PYTHON [CASE ...]`.

The two versions take turns, and the better of two runs counts. This file runs under both.
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
import tomllib

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

import scara_core
from scara_core import Covariate, Design, Scenario, simulate
from scara_core.design.files import design_from, scenario_from
from scara_plugins.allocation import Skewed
from scara_plugins.covariates import Categorical, Normal
from scara_plugins.response import Logistic
from scara_plugins.stopping import Fixed

N = 600
SITES = {f"S{k}": share for k, share in enumerate([28, 20, 15, 12, 10, 8, 5, 2], start=1)}


def trial(terms, *, sites=False, shared=False):
    """Logistic, Firth, `skewed`, two arms and a refit after each of 600 patients."""
    names = [f"x{j}" for j in range(1, terms - 7 * sites)]
    right = " + ".join(names + ["site"] * sites)
    fields = {"formula": "y ~ 1", "shared": right} if shared else {"formula": f"y ~ {right}"}
    design = Design(
        arms=["A", "B"],
        max_n=N,
        response=Logistic(better="higher", **fields),
        covariates={"site": Covariate(levels=list(SITES))} if sites else {},
        allocation=Skewed(),
        stopping=Fixed(n=N),
    )
    labels = design.layout().terms
    slopes = np.random.default_rng(0).normal(0, 0.7 / np.sqrt(terms), (2, terms))
    if sites:
        slopes[1], slopes[:, 0] = slopes[0], (-1.0, -0.6)
    truth = {
        arm: dict(zip(labels, row, strict=True)) for arm, row in zip("AB", slopes, strict=True)
    }
    covariates = [Normal(name=name) for name in names]
    if sites:
        covariates.append(Categorical(name="site", levels=list(SITES), weights=[*SITES.values()]))
    if shared:
        common = {term: truth["A"][term] for term in labels[1:]}
        own = {arm: {"Intercept": each["Intercept"]} for arm, each in truth.items()}
        return design, Scenario(coefficients=own, shared=common, covariates=covariates)
    return design, Scenario(coefficients=truth, covariates=covariates)


def paper():
    document = tomllib.loads(scara_core.example("paper"))
    return design_from(document), scenario_from(document)


# Each with this version's replicates, and the other's, or 0 if it cannot run the case.
CASES = {
    "the paper's design": (paper, 1000, 1000),
    "3 terms": (lambda: trial(3), 500, 500),
    "6 terms": (lambda: trial(6), 500, 100),
    "12 terms": (lambda: trial(12), 300, 30),
    "13 terms, with a rare site": (lambda: trial(13, sites=True), 150, 0),
    "the same, 12 of them shared": (lambda: trial(13, sites=True, shared=True), 300, 0),
}


def cpu_seconds(design, scenario, replicates):
    start = time.process_time()
    result = simulate(design, scenario, replicates=replicates, seed=1, workers=1)
    return time.process_time() - start, replicates * result.metrics["sample_size"].mean


def measure(name, replicates):
    """The seconds of a first, short simulation, and then microseconds a patient."""
    design, scenario = CASES[name][0]()
    first, _ = cpu_seconds(attrs.evolve(design, max_n=N, stopping=Fixed(n=N)), scenario, 5)
    seconds, patients = cpu_seconds(design, scenario, replicates)
    print(first, 1e6 * seconds / patients)


def run(python, name, replicates, **variables):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | variables
    if python != sys.executable:
        environment.pop("PYTHONPATH", None)
    command = [python, __file__, "--measure", name, str(replicates)]
    return np.array(subprocess.check_output(command, env=environment).split(), float)


def simulation(other, name):
    _, ours, theirs = CASES[name]
    turns = [(sys.executable, ours), (other, theirs)][: 1 + bool(theirs)]
    costs = np.min([[run(python, name, count)[1] for python, count in turns] for _ in range(2)], 0)
    beside = f"{costs[1]:.2f} µs | {costs[1] / costs[0]:.1f}×" if theirs else " | "
    print(f"| {name} | {costs[0]:.2f} µs | {beside} |", flush=True)


def compiling(other):
    for name in ("the paper's design", "12 terms"):
        seconds = []
        for python in (sys.executable, other):
            with tempfile.TemporaryDirectory() as folder:
                first, second = (run(python, name, 1, NUMBA_CACHE_DIR=folder)[0] for _ in range(2))
            seconds.append(first - second)
        ours, theirs = seconds
        print(f"| compiling for {name} | {ours:.1f} s | {theirs:.1f} s | {theirs / ours:.1f}× |")


def passes():
    """A warm refit's time over its passes, beside the multiply-adds that a pass cannot avoid."""
    rng, rows = np.random.default_rng(1), np.arange(50)
    square = rng.normal(size=(1000, 1000))
    with threadpool_limits(1):
        peak = 1 / min(timeit.repeat(lambda: square @ square, number=1, repeat=30))
    print(f"| a large matrix product | {peak:.1f} multiply-adds a nanosecond | | |")
    # The last is the size of the shared case, whose pass goes over both arms.
    for terms, n in ((6, 300), (12, 300), (14, 600)):
        design, _ = trial(terms)
        fitter, costs = design.response.fitter(design.layout(), len(rows)), []
        for _ in range(n + 10):
            x, y = rng.normal(size=(len(rows), 1, terms)), rng.integers(2, size=(len(rows), 1))
            fitter.add(rows, 0 * y, x, 1.0 * y)
            before, start = fitter.passes, time.process_time()
            fitter.refit(rows, exact=False)
            costs.append(1e6 * (time.process_time() - start) / max(fitter.passes - before, 1))
        # The information and the hat values; four products with a vector; the link.
        cost, count = min(costs[-20:]), n * (terms * (terms + 1) + 4 * terms + 50)
        rate = f"{count:,} multiply-adds, {count / cost / 1e3:.1f} a nanosecond"
        print(f"| a pass over {n} patients, {terms} terms | {cost:.1f} µs: {rate} | | |")


if __name__ == "__main__":
    if sys.argv[1] == "--measure":
        measure(sys.argv[2], int(sys.argv[3]))
        sys.exit()
    print("| case | this version | the other | ratio |\n|---|---|---|---|")
    for case in sys.argv[2:] or [*CASES, "compiling", "passes"]:
        if case == "compiling":
            compiling(sys.argv[1])
        elif case == "passes":
            passes()
        else:
            simulation(sys.argv[1], case)
