"""Seeded tables, and a user who follows a message's advice to the letter."""

import re
import tomllib

import numpy as np
import pandas as pd
from joint_support import model_of
from statsmodels.duration.hazard_regression import PHReg
from support import make_design

from scara_core import DataColumns, analyze


def design_of(kind, formula, data=None, covariates=None, **fields):
    return make_design(
        response=model_of(kind, formula, **fields),
        data=DataColumns(**data or {}),
        covariates=covariates or {},
    )


def advised(message, *keys):
    """The first value that a message proposes for each of these keys, if it proposes one."""
    found = (re.search(rf'\b{key} = ("[^"]*"|{{.*?}})', str(message)) for key in keys)
    return tomllib.loads("\n".join(setting[0] for setting in found if setting))


def survival_table(size=120):
    """Follow-up ends at different times, so the values cannot show which code is the event."""
    rng = np.random.default_rng(7)
    treated = np.arange(size) % 2
    site = rng.integers(0, 5, size)
    until_death = rng.exponential(300 * 2.0**treated * np.array([1, 3, 0.4, 2, 1])[site])
    followed = rng.uniform(200, 900, size)
    return pd.DataFrame(
        {
            "id": [f"P{number}" for number in range(size)],
            "arm": np.array(["A", "B"])[treated],
            "age": rng.integers(40, 80, size),
            "site": 701 + site,
            "days": np.ceil(np.minimum(until_death, followed)),
            "died": (until_death < followed).astype(int),
        }
    )


def cox_effect(table, *covariates):
    """statsmodels' log hazard ratio of B against A."""
    terms = np.column_stack([table.arm == "B", *covariates]).astype(float)
    return PHReg(table.days, terms, table.died, ties="efron").fit().params[0]


def effect(design, source):
    """scara's coefficient of B, from a table that gets no warning."""
    result = analyze(design, source).to_dict()
    assert result["warnings"] == []
    return result["arms"]["B"]["coef"]["Intercept"]
