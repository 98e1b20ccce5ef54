"""`scara simulate`, `scara compare` and `scara calibrate`."""

from pathlib import Path

import pandas as pd
import pytest
from runs_support import DESIGN, SCENARIO, write

from scara_core.cli.sweeps import parse_sweeps
from scara_core.runs import execution

SMALL = ("--replicates", 4, "--seed", 1)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("d.toml", DESIGN + SCENARIO)
    write("bare.toml", DESIGN.replace("temperature = 1.0", "temperature = 4.0"))
    write("null.toml", SCENARIO.replace("0.3, x = -1.0", "0.0, x = 1.0"))
    write("unfit.toml", DESIGN + SCENARIO.replace(", x = -1.0", ""))


def test_simulate_prints_the_contract_and_replays_a_row(scara):
    result = scara("simulate", "d.toml", *SMALL, "--out", "run", "--csv", "run/rows.csv", "--json")
    for name in ("sample_size", "coverage", "correct_allocation", "share[A]"):
        assert {"mean", "sd", "mcse"} <= set(result.json["metrics"][name])
    replay = ("simulate", "d.toml", "--seed", 1, "--replay", 2)
    patients = pd.DataFrame(scara(*replay, "--json").json["patients"])
    assert patients["regret"].sum() == pytest.approx(pd.read_csv("run/rows.csv")["regret"][2])
    assert "probability[B]" in scara(*replay).out
    assert scara(*replay, "--csv", "patients.csv").code == 0
    assert pd.read_csv("patients.csv")["y"].tolist() == patients["y"].tolist()


def test_ctrl_c_says_how_to_go_on(scara, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(execution, "run_chunk", interrupt)
    result = scara("simulate", "d.toml", "--out", "run")
    assert result.code != 0
    assert "Finished trials are in run; repeat the command" in result.err


def test_compare_crosses_files_scenarios_and_sweeps(scara):
    command = ("compare", "d.toml", "bare.toml", "--scenario", "d.toml", "--scenario", "null.toml")
    command += ("--vary", "stopping.n=14,16", "--stopped-by", "15", *SMALL, "--out", "run")
    assert scara(*command, "--csv", "t.csv", "--json").json["scenarios"] == ["d", "null"]
    table = pd.read_csv("t.csv", keep_default_na=False).query("metric == 'stopped_by[15]'")
    assert len(table) == 12
    assert (table["mean"] == (table["stopping.n"] == 14)).all()
    assert "type_1_error is the share" in scara(*command).out


def test_compare_takes_the_scenario_of_the_file_that_has_one(scara):
    result = scara("compare", "bare.toml", "d.toml", "--benchmark", "d", *SMALL, "--json").json
    assert (result["scenarios"], result["benchmarks"]) == (["d"], {"bare": "d"})
    assert "difference" not in scara("compare", "d.toml", "--no-benchmark", *SMALL).out


def test_sweeps_read_as_in_a_design_file():
    texts = ["a=0,.5,1e-2,true", "b[1].c=[1,2],[3]", "f=y ~ x, y ~ I(x, 2),'1'", 'r={kind="a,b"}']
    assert parse_sweeps(texts) == {
        "a": [0, 0.5, 0.01, True],
        "b[1].c": [[1, 2], [3]],
        "f": ["y ~ x", "y ~ I(x, 2)", "1"],
        "r": [{"kind": "a,b"}],
    }


def test_calibrate_exits_with_1_when_the_target_is_out_of_reach(scara):
    command = ("calibrate", "d.toml", "--field", "stopping.n", "--between", "12,16", *SMALL)
    reached = scara(*command, "--target", "sample_size<=14.5", "--json")
    assert (reached.code, reached.json["value"]) == (0, 14)
    assert reached.json["confirmation"]["interval"] == [14, 14]
    missed = scara(*command, "--target", "sample_size=40")
    assert missed.code == 1
    assert "cannot be reached" in missed.out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate d.toml --csv absent/rows.csv", "cannot write"),
        ("simulate d.toml --csv .", "it is a folder"),
        ("simulate d.toml --csv d.toml", "it is an input"),
        ("simulate d.toml --replay 1", "--seed"),
        ("simulate d.toml --replicates 99999999999", "at most 10,000,000"),
        ("simulate unfit.toml", "unfit.toml: [scenario]"),
        ("simulate bare.toml", "bare.toml: there is no [scenario]"),
        ("compare bare.toml", "bare.toml: there is no [scenario]"),
        ("compare d.toml d.toml", "given twice"),
        ("compare d.toml --csv absent/rows.csv", "cannot write"),
        ("compare d.toml --vary max_n", "must have the form"),
        ("compare d.toml --vary max_n=30,,40", "empty value"),
        ("compare d.toml --vary max_n=30 --vary max_n=40", "twice"),
        ("compare d.toml --vary max_n=2020-01-01", "must be a whole number"),
        ("compare d.toml --benchmark d --no-benchmark", "not both"),
        ("calibrate unfit.toml --field max_n --target regret=1", "unfit.toml: [scenario]"),
        ("calibrate d.toml --field max_n --target regret", "must have the form"),
        ("calibrate d.toml --field max_n --target regret=low", "must be a number"),
        ("calibrate d.toml --field max_n --target regret=1 --between 30", "must hold 2 values"),
    ],
)
def test_bad_input_is_refused_before_any_trial(scara, monkeypatch, command, message):
    monkeypatch.setattr(execution, "run_chunk", lambda *_: pytest.fail("the run started"))
    result = scara(*command.split())
    assert (result.code, result.out) == (2, "")
    assert message in result.err
    assert Path("d.toml").read_text() == DESIGN + SCENARIO


def test_the_summary_is_short_and_has_the_users_own_metrics(scara):
    write("mine.py", "from math import sqrt\ndef on_b(trials): return trials['share[B]']\n")
    command = ("simulate", "d.toml", *SMALL, "--metrics", "mine.py")
    metrics = scara(*command, "--json").json["metrics"]
    assert metrics["on_b"] == metrics["share[B]"]
    short, full = scara(*command).out, scara(*command, "--all").out
    assert "on_b" in short
    assert "bias[A: x]" not in short
    assert "bias[A: x]" in full
    assert "on_b" in scara("compare", *command[1:]).out
    assert "it is an input" in scara(*command, "--csv", "mine.py").err
    write("mine.py", "def on_b(:")
    assert "cannot run mine.py: SyntaxError" in scara(*command).err
