"""The peak resident memory of one full batch of a large design, on Linux.

`python batch_memory.py DESIGN PATIENTS MEGABYTES` acts as if a batch were allowed so many
megabytes. It prints the batch's trials, the megabytes that it adds, and those of the process.
"""

import os
import re
import sys
from pathlib import Path

import attrs
import numpy as np

from scara_core import BurnIn, Design, Scenario, Schedule, Timing
from scara_core.design.truth import bind
from scara_core.engine.simulator import run_batch
from scara_core.runs.chunks import Job, plan_chunks
from scara_plugins import allocation, response
from scara_plugins.covariates import Categorical, Normal
from scara_plugins.estimand import Aipw, Standardized
from scara_plugins.stopping import Fixed


@attrs.frozen
class Case:
    model: type
    arms: int
    terms: int
    fields: dict = attrs.field(factory=dict)
    """Of the model."""
    parameters: dict = attrs.field(factory=dict)
    shared_terms: int = 0
    rule: object = allocation.Skewed()
    estimand: object = None
    delayed: bool = False
    has_unseen_level: bool = False
    opposite_slopes: bool = False


def ordinal(levels, **others):
    fields = {"levels": list(range(levels))}
    cutpoints = np.linspace(-3, 3, levels - 1).tolist()
    return Case(response.Ordinal, fields=fields, parameters={"cutpoints": cutpoints}, **others)


CASES = {
    "logistic": Case(response.Logistic, arms=2, terms=2),
    "opposite slopes": Case(response.Logistic, arms=2, terms=2, opposite_slopes=True),
    "many terms": Case(response.Logistic, arms=2, terms=26),
    "many arms": Case(response.Logistic, arms=32, terms=8),
    "ordinal": ordinal(50, arms=8, terms=26),
    "many levels": ordinal(50, arms=2, terms=2),
    "cox": Case(response.Cox, arms=8, terms=26, parameters={"shape": 1.3}),
    "sandwich": Case(
        response.Cox, arms=4, terms=10, fields={"covariance": "sandwich"}, parameters={"shape": 1.3}
    ),
    "weibull": Case(response.Weibull, arms=2, terms=2, parameters={"shape": 1.3}),
    "negative binomial": Case(response.NegativeBinomial, arms=2, terms=12, parameters={"theta": 2}),
    "shared terms": Case(response.Logistic, arms=8, terms=12, shared_terms=4),
    "aipw": Case(response.Logistic, arms=8, terms=3, estimand=Aipw()),
    "ordinal aipw": ordinal(10, arms=4, terms=6, estimand=Aipw()),
    "standardized": Case(response.Logistic, arms=8, terms=3, estimand=Standardized()),
    "ordinal standardized": ordinal(50, arms=4, terms=3, estimand=Standardized(scale="difference")),
    "delays": Case(response.Logistic, arms=2, terms=2, delayed=True),
    "unseen level": Case(response.Logistic, arms=2, terms=8, has_unseen_level=True),
    "cadbcd": Case(response.Logistic, arms=4, terms=6, rule=allocation.CADBCD()),
    "thall_wathen": ordinal(3, arms=16, terms=2, rule=allocation.ThallWathen()),
}


def truth_of(case, patients):
    names = [f"x{number}" for number in range(1, case.terms + case.shared_terms)]
    covariates = [Normal(name=name) for name in names]
    slopes = dict.fromkeys(names, 0.1)
    own = names[: case.terms - 1]
    if case.has_unseen_level:
        covariates.append(Categorical(name="site", levels=["a", "b"], weights=[1 - 1e-9, 1e-9]))
        slopes["site[T.b]"] = 0.0
        own.append("site")
    left = "Surv(t, e)" if case.model in (response.Cox, response.Weibull) else "y"
    model = case.model(
        formula=f"{left} ~ {' + '.join(own)}",
        shared=" + ".join(names[case.terms - 1 :]) or None,
        better="higher",
        **case.fields,
    )
    arms = [f"arm{number}" for number in range(case.arms)]
    design = Design(
        arms=arms,
        max_n=patients,
        response=model,
        burn_in=BurnIn(per_arm=1),
        allocation=case.rule,
        stopping=Fixed(n=patients),
        estimand=case.estimand,
        # One late update needs as much memory as one after every patient, and far less time.
        schedule=Schedule(update_at=[patients - 20]),
    )
    # The arms differ, because a trial that finds a difference reads its patients once more.
    coefficients = {arm: {"Intercept": 0.5, **slopes} for arm in arms}
    coefficients[arms[0]]["Intercept"] = 0.0
    if case.opposite_slopes:
        coefficients[arms[0]]["x1"] *= -1
    scenario = Scenario(
        coefficients=coefficients,
        covariates=covariates,
        parameters=case.parameters or None,
        timing=Timing(accrual_rate=1, delay=2 * patients) if case.delayed else None,
    )
    return bind(design, scenario)


def resident_megabytes(field):
    status = Path("/proc/self/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+) kB", status)[1]) * 1024 / 1e6


def measure(case, patients, megabytes):
    truth = truth_of(case, patients)
    # A batch may take half of a core's share.
    machine = {"SC_PAGE_SIZE": 1, "SC_PHYS_PAGES": 2 * megabytes * 10**6 * os.cpu_count()}
    real_sysconf = os.sysconf
    os.sysconf = lambda name: machine.get(name) or real_sysconf(name)
    chunks = plan_chunks([Job(truth, 1, 100_000)], [[]], workers=1, size=None)
    replicates = chunks[0].replicates

    run_batch(truth_of(case, 300), 1, range(2))  # Libraries and compiled code are not the batch's.
    before = resident_megabytes("VmRSS")
    run_batch(truth, 1, replicates)
    peak = resident_megabytes("VmHWM")
    return len(replicates), round(peak - before), round(peak)


if __name__ == "__main__":
    print(*measure(CASES[sys.argv[1]], int(sys.argv[2]), int(sys.argv[3])))
