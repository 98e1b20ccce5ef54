"""A simulated trial, its rehearsal and the analysis of its export reach the same decisions."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from generated_designs import EFFECTS, cases, examples
from hypothesis import given
from live_support import start

from scara_core import analyze, simulate

pytestmark = pytest.mark.filterwarnings("ignore::scara_core.ScaraWarning")


def enrol(trial, row):
    trial.enroll(row["patient"], row[list(trial.design.covariates)])


def rehearse_responses(trial, table):
    steps = [(time, number, False) for number, time in table["arrival"].items()]
    steps += [(time, number, True) for number, time in table["known_at"].dropna().items()]
    for _, number, is_response in sorted(steps):
        row = table.iloc[number]
        if is_response:
            trial.record(row["patient"], row["y"])
            continue
        enrol(trial, row)
        if pd.isna(row["y"]):
            trial.withdraw(row["patient"], reason="lost")


def rehearse_follow_up(trial, table, end):
    """Everyone's follow-up is brought up to date at each arrival, each event and the end."""
    exits = table["arrival"] + table["y"]
    for date in sorted({*table["arrival"], *table["known_at"].dropna(), end}):
        over = exits <= date * (1 + 1e-12)
        known = table.assign(
            y=table["y"].where(over, date - table["arrival"]), event=table["event"] * over
        )
        if date:
            columns = ["patient", "y", "event"]
            trial.import_table(
                known.loc[table["arrival"] < date, columns].set_axis(["id", *columns[1:]], axis=1)
            )
        for _, row in table[table["arrival"] == date].iterrows():
            enrol(trial, row)
    if not trial.status()["stopped"]:
        trial.finish(reason="the planned end")


@examples(10)
@given(cases(size=60), EFFECTS)
def test_they_agree(case, effects):
    case = case.changed(response={"refit": "exact"})
    design = case.design()
    run = simulate(design, case.scenario(effects), replicates=1, seed=case.seed, workers=1)
    simulated, table = run.to_frame().iloc[0], run.replay(0)
    verdicts = {arm: simulated.get(f"verdict[{arm}]") or None for arm in design.arms}
    with tempfile.TemporaryDirectory() as folder:
        trial = start(Path(folder) / "t.db", design, rehearsal=True, seed=case.seed)
        if design.response.support == "time":
            rehearse_follow_up(trial, table, simulated["duration"])
        else:
            rehearse_responses(trial, table)
        status, export = trial.status(unblinded=True), trial.export(unblinded=True)

    assert export["arm"].tolist() == table["arm"].tolist()
    np.testing.assert_allclose(export["probability[A]"], table["probability[A]"], atol=1e-6)
    # A real trial is full before its last patient responds, however soon that is.
    if len(table) < design.max_n or case.conditions["timing"].get("delay") != 0:
        assert status["stop_reason"] == simulated["reason"]
    assert (status["conclusion"], status["verdicts"]) == (simulated["conclusion"], verdicts)
    assert (status["stop"], status["reason"]) == (True, simulated["conclusion"])

    # A table cannot show which arms had closed, nor which responses came after a look's stop.
    closed = [f"{arm}={verdicts[arm]}" for arm in status["closed"]]
    ran_out = simulated["reason"] in ("max_n", "fixed")
    if not ran_out:
        export.loc[table["known_at"] > simulated["duration"] * (1 + 1e-12), "y"] = np.nan
    for final in {ran_out, True}:
        found = analyze(design, export, closed=closed, final=final)
        assert (found.reason, dict(found.verdicts)) == (simulated["conclusion"], verdicts), final
