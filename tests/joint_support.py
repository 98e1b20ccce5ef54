"""Builders for the tests of models across the arms."""

import json

import numpy as np
import pandas as pd
import pytest
from support import DATA, TRIALS, make_design, needs_trials

from scara_core import BurnIn, Covariate, Registry
from scara_core.design.design import formula_of
from scara_core.engine.batch import TrialBatch
from scara_core.fitting.fit import arm_estimates

R_FITS = [
    pytest.param(
        case,
        id=f"{case['table']}-{case['kind']}-{case['estimator']}",
        marks=() if case["table"] == "patients.csv" else needs_trials,
    )
    for case in json.loads((DATA / "joint" / "fits.json").read_text())
]


def synthetic_table():
    return pd.read_csv(DATA / "joint" / "patients.csv")


def model_of(kind, formula, **fields):
    if kind == "ordinal":
        fields.setdefault("levels", [1, 2, 3, 4, 5])
    return Registry.installed().find("response", kind)(formula=formula, better="higher", **fields)


def r_case(case):
    """The model and table of one of R's fits, with the arms as text in the column "arm"."""
    table = (
        synthetic_table()
        if case["table"] == "patients.csv"
        else pd.read_csv(TRIALS / case["table"])
    )
    table = table.query(case["rows"]) if "rows" in case else table
    table = table.assign(arm=table[case["arm"]].astype(str))
    if "outcome" in table:
        table["outcome"] = 1 * (table["outcome"] == "1_yes")
    fields = {name: case[name] for name in ("estimator", "offset", "levels") if name in case}
    return model_of(case["kind"], case["formula"], shared=case["shared_formula"], **fields), table


def loaded(model, table, arms=("A", "B", "C"), levels=None, **changes):
    """A batch of one that holds the table's patients."""
    design = make_design(arms=arms, response=model, max_n=10**4, burn_in=BurnIn(per_arm=0))
    formula = formula_of(design)
    found = {n: sorted(set(table[n])) for n in formula.columns if table[n].dtype.kind not in "if"}
    covariates = {name: Covariate(levels=each) for name, each in (found | (levels or {})).items()}
    design = make_design(
        arms=arms,
        response=model,
        max_n=10**4,
        covariates=covariates,
        burn_in=design.burn_in,
        **changes,
    )
    layout = design.layout()
    trial = TrialBatch(design, layout, 1, exact=True)
    patients = layout.patients({n: table[n].to_numpy() for n in layout.columns}, (len(table),))
    responses, follow_up = table[formula.response].to_numpy(float), None
    if formula.event:
        responses, follow_up = np.where(table[formula.event], responses, np.nan), responses
    trial.load(
        patients, np.array([list(arms).index(a) for a in table["arm"]]), responses, follow_up
    )
    return trial


def free_estimates(trial):
    """The free coefficients and their covariance: each arm's own, and then the shared ones."""
    fit, free = trial.exact_view(trial.rows).fit, trial.layout.free_coefficients()
    return fit.estimate(free)[0], fit.covariance(free)[0]


def by_arm(trial):
    """Coefficients and standard errors, each `(arms, terms)`."""
    coefficients, covariance = arm_estimates(trial.exact_view(trial.rows).fit)
    return coefficients[0], np.sqrt(np.diagonal(covariance[0], axis1=1, axis2=2))
