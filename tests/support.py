"""Builders that many tests share."""

import json
import pkgutil
import re
from pathlib import Path

import attrs
import numpy as np
import pytest

from scara_core import BurnIn, Design, Scenario
from scara_core.engine.batch import TrialBatch
from scara_plugins.allocation import Equal
from scara_plugins.covariates import Normal
from scara_plugins.response import Logistic
from scara_plugins.stopping import Fixed

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
TRIALS = ROOT.parent / "shared" / "trials"

needs_trials = pytest.mark.skipif(
    not TRIALS.is_dir(), reason="the real trial tables belong to others and are not distributed"
)


def make_design(**changes):
    fields = {
        "arms": ["A", "B"],
        "max_n": 2000,
        "response": Logistic(formula="y ~ x", better="higher"),
        "allocation": Equal(),
        "stopping": Fixed(n=100),
        "burn_in": BurnIn(per_arm=10),
    }
    return Design(**fields | changes)


def make_scenario(**changes):
    fields = {
        "coefficients": {"A": {"Intercept": 0.3, "x": -0.5}, "B": {"Intercept": 0.0, "x": 0.5}},
        "covariates": [Normal(name="x")],
    }
    return Scenario(**fields | changes)


def loaded_trial(design, covariates, arms, responses):
    """A batch of one that holds these patients; `arms` are positions in `design.arms`."""
    layout = design.layout()
    trial = TrialBatch(design, layout, 1, exact=True)
    patients = layout.patients(covariates, (len(arms),))
    trial.load(patients, np.asarray(arms), np.asarray(responses, dtype=float))
    return trial


def r_reference(name):
    import pandas as pd

    return pd.read_csv(DATA / "r" / f"{name}.csv"), json.loads(
        (DATA / "r" / f"{name}.json").read_text()
    )


def field_tables(page):
    """The classes whose tables of fields the manual's build puts on this page."""
    return [pkgutil.resolve_name(name) for name in re.findall(r"^::: fields (.+)", page, re.M)]


def documented_names(page):
    """The names that a page quotes, or that its tables of fields will list."""
    fields = {field.alias for cls in field_tables(page) for field in attrs.fields(cls)}
    return fields | set(re.findall(r"`\[?(\w+)[^`]*`", page))
