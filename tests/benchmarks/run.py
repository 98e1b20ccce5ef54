"""The benchmarks behind docs/performance.md: `python tests/benchmarks/run.py [SECTION ...]`.

Every target is a ratio of two timings from this one run. Use an otherwise idle machine.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

import scara_core
from scara_core import BurnIn, Scenario, Schedule, simulate
from scara_core.design.files import design_from, scenario_from
from scara_plugins.allocation import Equal, Skewed
from scara_plugins.covariates import Normal
from scara_plugins.response import Logistic, Poisson, Probit
from scara_plugins.stopping import ContrastPrecision, Fixed

sys.path.insert(0, str(Path(__file__).parents[1]))

DOCUMENT = tomllib.loads(scara_core.example("paper"))
DESIGN, SCENARIO = design_from(DOCUMENT), scenario_from(DOCUMENT)


def report(measure, value, target=""):
    print(f"| {measure} | {value} | {target} |", flush=True)


def timed(design, scenario=SCENARIO, replicates=1000, workers=1):
    """Seconds for a whole simulation, and microseconds per patient."""
    start = time.perf_counter()
    result = simulate(design, scenario, replicates=replicates, seed=1, workers=workers)
    seconds = time.perf_counter() - start
    return seconds, 1e6 * seconds / (replicates * result.metrics["sample_size"].mean)


def of_length(n, **changes):
    """The paper's design, run to n patients with its stopping rule asked after each one."""
    return attrs.evolve(DESIGN, max_n=n, stopping=ContrastPrecision(delta=1e-3), **changes)


def scara(*arguments, **environment):
    start = time.perf_counter()
    command = [sys.executable, "-m", "scara_core", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - start


def statsmodels_loop():
    """One trial of the paper's design as a plain loop: µs per patient, in all and in the fits."""
    import statsmodels.api as sm
    from scipy import optimize, special, stats

    rng = np.random.default_rng(1)
    x, y, arms = np.ones((DESIGN.max_n, 2)), np.zeros(DESIGN.max_n), np.zeros(DESIGN.max_n, int)
    theta, covariance, critical = np.zeros((2, 2)), np.zeros((2, 2, 2)), stats.chi2.ppf(0.95, 2)
    burn_in, fitting, start = 100, 0.0, time.perf_counter()  # Earlier, the MLE may not exist.

    def slope(p, h, lead):
        return h[0] / (1 + p * h[0]) - h[1] / (1 + (1 - p) * h[1]) - special.logit(p) + lead

    for n in range(DESIGN.max_n):
        x[n, 1], first = rng.normal(rng.choice([-2, 2])), 0.5
        if n >= burn_in:
            eta = theta @ x[n]
            h = special.expit(eta) * special.expit(-eta) * (covariance @ x[n] @ x[n])
            lead = np.clip(special.logit(special.ndtr((eta[0] - eta[1]) / 2)), -25, 25)
            first = optimize.brentq(slope, 1e-15, 1 - 1e-15, args=(h, lead))
        arms[n] = arm = int(rng.random() >= first)
        y[n] = rng.random() < special.expit(0.1 + (2 * arm - 1) * x[n, 1])
        if n + 1 < burn_in:
            continue
        before = time.perf_counter()
        for k in (0, 1) if n + 1 == burn_in else (arm,):
            own = np.flatnonzero(arms[: n + 1] == k)
            fit = sm.GLM(y[own], x[own], sm.families.Binomial()).fit(start_params=theta[k])
            theta[k], covariance[k] = fit.params, fit.cov_params()
        fitting += time.perf_counter() - before
        if critical * np.linalg.eigvalsh(covariance.sum(axis=0))[-1] <= 0.3**2:
            break
    return 1e6 * (time.perf_counter() - start) / (n + 1), 1e6 * fitting / (n + 1)


def speed():
    seconds, ours = min(timed(DESIGN) for _ in range(2))
    report("the paper's design, 1,000 replicates", f"{ours:.2f} µs a patient; {seconds:.1f} s")
    loop, fits = min(statsmodels_loop() for _ in range(2))
    report("against a statsmodels loop", f"{loop / ours:,.0f}× ({loop:,.0f} µs)", "≥ 1,000×")
    report("against that loop's fits alone", f"{fits / ours:,.0f}× ({fits:,.0f} µs)")
    exact_model = attrs.evolve(DESIGN.response, refit="exact")
    _, exact = timed(attrs.evolve(DESIGN, response=exact_model), replicates=50)
    report('against `refit = "exact"`', f"{exact / ours:.0f}× ({exact:.0f} µs)", "≥ 15×")


def length():
    short, long = timed(of_length(2000))[0], timed(of_length(20_000))[0]
    report("20,000 patients against 2,000", f"{long / short:.1f}× the time", "≤ 12×")


def third_party():
    example = Path(__file__).parents[2] / "plugins" / "example" / "design.toml"
    rule = scara_core.load_design(example).allocation
    theirs, ours = (timed(of_length(3000, allocation=each))[0] for each in (rule, Skewed()))
    report("the example package's rule against `skewed`", f"{theirs / ours:.2f}×", "≤ 1.5×")


def workers():
    one, two = (timed(DESIGN, replicates=6000, workers=count)[0] for count in (1, 2))
    report("two workers against one", f"{one / two:.2f}× ({one:.0f} s, {two:.0f} s)", "≥ 1.7×")


def memory():
    for replicates in (10_000, 100_000):
        command = [sys.executable, __file__, "--peak", str(replicates)]
        peak = subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()
        report(f"peak memory, {replicates:,} replicates of 500", f"{peak} MB", "< 1 GB")


def peak_megabytes(replicates):
    timed(attrs.evolve(DESIGN, stopping=Fixed(n=500)), replicates=replicates)
    if sys.platform != "linux":
        return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
    # On Linux, ru_maxrss starts from the parent's peak.
    kilobytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return round(int(kilobytes) * 1024 / 1e6)


def wide(cls, arms, terms, n):
    names = [f"x{j}" for j in range(1, terms)]
    slopes = np.random.default_rng(0).normal(0, 0.7 / np.sqrt(terms), (arms, terms))
    labels = list("ABCD")[:arms]
    design = of_length(
        n,
        arms=labels,
        response=cls(formula="y ~ " + " + ".join(names), better="higher"),
        burn_in=BurnIn(per_arm=max(15, 5 * terms)),
    )
    coefficients = {
        arm: dict(zip(["Intercept", *names], row, strict=True))
        for arm, row in zip(labels, slopes, strict=True)
    }
    return design, Scenario(coefficients=coefficients, covariates=[Normal(name=x) for x in names])


def models():
    timed(*wide(Logistic, 2, 3, 40), replicates=2)  # Compile the kernel for any number of terms.
    for name, cls, arms, terms, replicates, n in (
        ("probit", Probit, 2, 2, 1000, 5000),
        ("Poisson", Poisson, 2, 2, 1000, 5000),
        ("4 arms, 6 terms", Logistic, 4, 6, 200, 5000),
        ("20 terms", Logistic, 2, 20, 4, 5000),
        ("20 terms", Logistic, 2, 20, 4, 20_000),
    ):
        _, cost = timed(*wide(cls, arms, terms, n), replicates=replicates)
        report(f"{name}, {replicates:,} trials of {n:,}", f"{cost:,.1f} µs a patient")


def rules():
    from rule_designs import rule_designs

    for name, (design, scenario) in rule_designs().items():
        report(f"`{name}`", f"{timed(design, scenario, replicates=500)[1]:.2f} µs a patient")


def posterior():
    from posterior_support import adaptr_design, reference_cases
    from rule_designs import rule_designs

    def cost(design, scenario):
        start = time.process_time()
        result = simulate(design, scenario, replicates=1000, seed=1, workers=1)
        return 1000 * (time.process_time() - start) / result.metrics["sample_size"].mean

    design, scenario = adaptr_design(reference_cases()[0] | {"looks": range(150, 1501, 150)})
    equal = attrs.evolve(design, allocation=Equal(), stopping=Fixed(n=1500), schedule=Schedule())
    cases = [(design, scenario), (equal, scenario), rule_designs()["equal"]]
    ours, *others = np.min([[cost(*case) for case in cases] for _ in range(5)], axis=0)
    report(
        "`posterior` and `thall_wathen`, three arms, ten looks", f"{ours:.2f} µs of CPU a patient"
    )
    for name, theirs in zip(("in the same trial", "in the table of rules"), others, strict=True):
        report(f"against `equal` {name}", f"{ours / theirs:.2f}× in CPU time", "≤ 2×")


def table1():
    seconds = scara("reproduce", "--replicates", 1000, "--workers", 2)
    report("all of Table 1, 1,000 replicates, two workers", f"{seconds:.0f} s", "< 60 s")


def start_up():
    report("`scara --help`", f"{min(scara('--help') for _ in range(3)):.2f} s", "< 1 s")
    report("`scara plugins`", f"{min(scara('plugins') for _ in range(3)):.2f} s", "< 1 s")
    with tempfile.TemporaryDirectory() as folder:
        (design := Path(folder, "d.toml")).write_text(scara_core.to_toml(of_length(40), SCENARIO))
        first, second = (
            scara("simulate", design, "--replicates", 1, NUMBA_CACHE_DIR=folder) for _ in range(2)
        )
    report("compiling, on the first run only", f"{first - second:.0f} s")


def enrolment():
    from enrolment import enrolment_seconds
    from web_enrolment import paired_seconds

    report("an enrolment at n = 10,000", f"{1000 * enrolment_seconds():.1f} ms", "< 100 ms")
    direct, served = paired_seconds()
    figure = f"{served / direct:.2f}× ({1000 * served:.1f} ms, {1000 * direct:.1f} ms)"
    report("that enrolment over HTTP, against in process", figure, "≤ 3×")


SECTIONS = [speed, length, third_party, workers, memory, models, rules, posterior]
SECTIONS += [table1, start_up, enrolment]

if __name__ == "__main__":
    if sys.argv[1:2] == ["--peak"]:
        print(peak_megabytes(int(sys.argv[2])))
        sys.exit()
    by_name = {section.__name__: section for section in SECTIONS}
    timed(of_length(40), replicates=2)  # Compile, and import, before any timing.
    print("| measure | result | target |\n|---|---|---|")
    with threadpool_limits(1):
        for name in sys.argv[1:] or by_name:
            by_name[name]()
