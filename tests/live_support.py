"""Builders for the tests of real trials."""

import json
import sqlite3
import warnings
from contextlib import closing

import numpy as np
import pandas as pd
from support import make_design, make_scenario

from scara_core import BurnIn, Covariate, ScaraWarning, Timing, Trial
from scara_core.design.truth import bind
from scara_core.engine.simulator import run_batch
from scara_core.live import chain
from scara_plugins.allocation import Floor, Skewed
from scara_plugins.response import Exponential, Gaussian
from scara_plugins.stopping import Fixed


def live_design(**changes):
    """Adaptive from the ninth patient on, and free of warnings."""
    fields = {
        "arms": ["Placebo", "Verum"],
        "response": Gaussian(formula="y ~ x", better="higher"),
        "allocation": Floor(rule=Skewed(), minimum=0.1),
        "burn_in": BurnIn(per_arm=4),
        "covariates": {"x": Covariate(range=(-9, 9))},
    }
    return make_design(**fields | changes)


def survival_design(model=Exponential, **changes):
    response = model(formula="Surv(months, died) ~ 1", shared="x", better="higher", refit="exact")
    return live_design(**{"response": response, "max_n": 40, "stopping": Fixed(n=40)} | changes)


def simulated_follow_up(design, seed, hazard_ratio=1.0, **timing):
    """A simulated trial's result, and its patients with the time of their `entry`."""
    effect = np.log(hazard_ratio)
    scenario = make_scenario(
        coefficients={"Placebo": {"Intercept": -2.0}, "Verum": {"Intercept": effect - 2.0}},
        shared={"x": 0.3},
        timing=Timing(accrual_rate=2, **timing),
        parameters={} if design.response.kind == "exponential" else {"shape": 1.2},
    )
    steps = []
    result = run_batch(bind(design, scenario), seed, range(1), on_enrolment=steps.append)
    rows = [
        (s.patient["x"], s.arms, s.probabilities[:, 0], s.arrival, s.follow_up, s.known_at < np.inf)
        for s in steps
    ]
    names = ["x", "arm", "chance", "entry", "months", "died"]
    table = pd.DataFrame([[cell[0] for cell in row] for row in rows], columns=names)
    table = table.assign(id=table.index, arm=np.array(design.arms)[table["arm"]])
    return {name: values[0] for name, values in result.items()}, table


def as_of(table, date):
    """The follow-up of a `simulated_follow_up` table at this date."""
    table = table[table["entry"] < date]
    over = table["entry"] + table["months"] <= date
    months = table["months"].where(over, date - table["entry"])
    return table.assign(months=months, died=(table["died"] & over).astype(int))


def start(path, design=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScaraWarning)
        return Trial.create(path, design or live_design(), **options)


def values(number):
    """Patient `number`'s covariates and response."""
    x, y = np.random.default_rng(number).normal(size=2).round(3).tolist()
    return {"x": x}, y


def treat(trial, numbers):
    """Enrol these patients, each with a response at once. Returns their arms."""
    arms = []
    for number in numbers:
        covariates, response = values(number)
        arms.append(trial.enroll(f"P{number}", covariates).arm)
        trial.record(f"P{number}", response)
    return arms


def entries(path):
    with closing(sqlite3.connect(path)) as connection:
        return [json.loads(body) for (body,) in connection.execute("SELECT body FROM log")]


def tamper(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(
            "DROP TRIGGER IF EXISTS no_update; DROP TRIGGER IF EXISTS no_delete;"
        )
        connection.executescript(script)


def rewrite(path, log):
    """Store these entries with a whole new chain, as someone who knows the format could."""
    tamper(path, "DELETE FROM log")
    head = chain.START
    with closing(sqlite3.connect(path)) as connection, connection:
        for number, entry in enumerate(log, start=1):
            row = chain.seal(entry | {"entry": number, "previous": head})
            connection.execute(
                "INSERT INTO log VALUES (?, ?, ?)", (number, row.body.decode(), row.hash)
            )
            head = row.hash
        connection.execute("UPDATE trial SET entries = ?, head = ?", (len(log), head))


def as_release_0_1_0(path):
    """The trial, stored again as that release would have written it."""
    newer = ("salt", "few_responses", "look_changed")
    log = [{k: v for k, v in entry.items() if k not in newer} for entry in entries(path)]
    log[0]["plugins"]["core"]["version"] = "0.1.0"
    rewrite(path, log)
    return Trial(path)
