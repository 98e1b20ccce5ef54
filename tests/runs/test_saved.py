import errno
import json
import os
import shutil
import subprocess
import sys
import textwrap

import attrs
import numpy as np
import pandas as pd
import pytest
from runs_support import DESIGN, PLUGIN, SCENARIO, assert_same, small_design, write
from support import DATA, make_scenario

from scara_core import (
    Comparison,
    InputError,
    Registry,
    ScaraError,
    ScaraWarning,
    compare,
    load_design,
    load_run,
    load_scenario,
    simulate,
)
from scara_core.runs import execution, identity
from scara_plugins.allocation import Skewed
from scara_plugins.covariates import Resample
from scara_plugins.response import Gaussian

STUDY = small_design(), make_scenario()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def simulated(monkeypatch):
    """The replicates that were really simulated."""
    ran, real = [], execution.run_chunk

    def spy(truth, seed, replicates, report):
        ran.extend(replicates)
        return real(truth, seed, replicates, report)

    monkeypatch.setattr(execution, "run_chunk", spy)
    return ran


def run(out, design=STUDY[0], scenario=STUDY[1], **arguments):
    defaults = {"replicates": 6, "seed": 5, "batch_size": 3, "workers": 1}
    return simulate(design, scenario, out=out, **defaults | arguments)


def interrupt_after(trials):
    heard = []

    def progress(done):
        heard.append(done)
        if sum(heard) >= trials:
            raise KeyboardInterrupt

    return progress


def test_a_saved_run_opens_as_it_was(out):
    result, loaded = run(out), load_run(out)
    assert_same(result, loaded)
    assert loaded.to_dict() == result.to_dict()
    assert (loaded.design, loaded.scenario) == STUDY
    assert loaded.versions["numpy"] == np.__version__
    pd.testing.assert_frame_equal(loaded.replay(1), result.replay(1))


def test_a_sweep_over_numpy_values_and_none_opens_for_a_gaussian_response(out):
    design = small_design(response=Gaussian(formula="y ~ x", better="lower"))
    vary = {"stopping.n": np.arange(13, 15), "schedule.update_every": [None, 2]}
    result = compare(design, STUDY[1], vary=vary, benchmark=False, replicates=2, out=out)
    assert next(iter(result.designs)) == "design, stopping.n=13, schedule.update_every=none"
    assert_same(load_run(out), result)


def test_resuming_after_ctrl_c_needs_neither_the_seed_nor_the_same_batches(out, simulated):
    with pytest.raises(KeyboardInterrupt):
        run(out, replicates=9, seed=None, progress=interrupt_after(3))
    assert "the first 3 of 9" in load_run(out).warnings[0]
    simulated.clear()
    resumed = run(out, replicates=9, seed=None, batch_size=4)
    assert simulated == list(range(3, 9))
    assert_same(resumed, run(None, replicates=9, seed=resumed.seed))


def test_more_replicates_extend_and_fewer_lose_nothing(out, simulated):
    run(out)
    longer, shorter = run(out, replicates=8), run(out, replicates=4)
    assert simulated == list(range(8))
    assert_same(longer, run(None, replicates=8))
    assert_same(shorter, run(None, replicates=4))
    assert_same(load_run(out), longer)


def test_a_full_disk_keeps_what_was_saved(out, monkeypatch):
    def fsync(_):
        if list(out.glob("chunks/*.npz")):
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(ScaraError, match=r"No space left.*repeat the command"):
            run(out)
    assert len(list(out.glob("chunks/*"))) == 1
    assert_same(run(out), run(None))


def test_a_second_run_is_refused_and_a_kill_in_mid_write_is_survived(out, tmp_path):
    file = write(tmp_path / "d.toml", DESIGN + SCENARIO)
    study = load_design(file), load_scenario(file)
    script = """
        import os, sys
        from scara_core.cli.app import main
        writes = []
        def fsync(descriptor):
            writes.append(descriptor)
            if len(writes) == 3:
                os.ftruncate(descriptor, 100)
                print("writing", flush=True)
                sys.stdin.read()
        os.fsync = fsync
        main(sys.argv[1:])
    """
    arguments = f"simulate {file.name} --replicates 6 --batch-size 3 --workers 1 --out run".split()
    command = [sys.executable, "-c", textwrap.dedent(script), *arguments]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as first:
        try:
            assert first.stdout.readline() == "writing\n"
            with pytest.raises(InputError, match="another run is writing"):
                run(out, *study, seed=None)
        finally:
            first.kill()
    assert load_run(out).replicates == 3
    resumed = run(out, *study, seed=None, batch_size=2)
    assert_same(resumed, run(None, *study, seed=resumed.seed))
    assert not list(out.rglob("*.partial"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 6}, "the seed was 5 and is now 6"),
        (
            {"design": small_design(allocation=Skewed(temperature=7))},
            r"allocation.temperature was \S+ and is now 7.0",
        ),
        ({"scenario": make_scenario(dropout=0.1)}, "scenario.dropout was 0.0 and is now 0.1"),
    ],
)
def test_another_run_in_the_folder_is_refused_and_changes_nothing(out, change, message):
    run(out, replicates=2)
    before = {path: path.read_bytes() for path in out.rglob("*.*")}
    with pytest.raises(InputError, match=message):
        run(out, **change)
    assert {path: path.read_bytes() for path in out.rglob("*.*")} == before


def test_a_changed_table_is_another_run_but_a_moved_one_is_not(out, tmp_path):
    def drawing(table):
        return make_scenario(covariates=[Resample(table=table, columns=["x"])])

    table = write(tmp_path / "t.csv", "x\n1\n2\n-1\n0.5\n")
    result = run(out, scenario=drawing(table), replicates=2)
    moved = table.rename(tmp_path / "moved.csv")
    assert load_run(out).metrics["regret"] == result.metrics["regret"]
    run(out, scenario=drawing(moved), replicates=3)
    assert load_run(out).scenario == drawing(moved)
    write(moved, "x\n1\n2\n-1\n0.6\n")
    with pytest.raises(InputError, match=r"content of scenario.covariates\[1\].table has changed"):
        run(out, scenario=drawing(moved))
    with pytest.raises(InputError, match="cannot be rebuilt"):
        load_run(out).replay(0)


def test_a_data_frame_is_recognised_but_not_saved(out):
    def drawing(last):
        frame = pd.DataFrame({"x": [1.0, -1.0, last]})
        return make_scenario(covariates=[Resample(table=frame, columns=["x"])])

    run(out, scenario=drawing(0.123456), replicates=2)
    assert "0.123456" not in (out / "run.json").read_text()
    assert run(out, scenario=drawing(0.123456), replicates=3).replicates == 3
    with pytest.raises(InputError, match="holds another run"):
        run(out, scenario=drawing(0.5))


def test_a_changed_plugin_file_is_another_run(out, tmp_path, scara):
    design = write(tmp_path / "d.toml", DESIGN.replace("skewed", "coin") + SCENARIO)
    plugin = write(tmp_path / "coin.py", PLUGIN)
    command = ("simulate", design, "--plugin", plugin, "--out", out, "--replicates", 2, "--json")
    assert "coin.py" in scara(*command).json["versions"]
    assert load_run(out).metrics["sample_size"].mean == 24
    with pytest.raises(InputError, match="no allocation kind 'coin'"):
        load_run(out).replay(0)
    assert len(load_run(out, registry=Registry.installed().with_file(plugin)).replay(0)) == 24
    write(plugin, PLUGIN.replace("0.25, 0.75", "0.5, 0.5"))
    refused = scara(*command)
    assert refused.code == 2
    assert "the code of allocation has changed" in refused.err


NOTEBOOK = """
import attrs, numpy as np, scipy.stats
from scara_core import AllocationRule, FunctionRule
LEAN = np.array([0.25, 0.75])
CURVE = scipy.stats.norm(0, 2)
CURVE.random_state = np.random.RandomState()
def helper(): return LEAN * 1 if CURVE else None
def make(weight): return lambda patient: weight * helper() + (1 - weight) / 2

@attrs.frozen(kw_only=True)
class Mine(AllocationRule):
    scale: float = 1.0
    def probabilities(self, view): return np.tile(make(0.5)(None), (view.replicates, 1))
rules = [FunctionRule(function=make(0.5)), Mine()]
"""


@pytest.mark.parametrize("which", [0, 1], ids=["function", "class"])
def test_code_with_no_file_is_recognised_by_what_it_holds(out, which):
    def design(source):
        exec(source, names := {"__name__": "__main__"})
        return small_design(allocation=names["rules"][which])

    run(out, design(NOTEBOOK), replicates=2)
    assert run(out, design(f"\n# A comment.\n{NOTEBOOK}"), replicates=3).replicates == 3
    for old, new in (("0.25, 0.75", "0.75, 0.25"), ("LEAN * 1", "1 - LEAN"), ("(0.5)", "(0.6)")):
        with pytest.raises(InputError, match=r"the code of allocation\S* has changed"):
            run(out, design(NOTEBOOK.replace(old, new)))
    assert load_run(out).replicates == 3
    with pytest.raises(InputError, match="Repeat the call that made the run"):
        _ = load_run(out).design


def test_another_numpy_may_read_a_run_but_not_add_to_it(out, monkeypatch):
    first, real = run(out), identity._package_version
    monkeypatch.setattr(identity, "_package_version", lambda n: "99" if n == "numpy" else real(n))
    assert run(out).versions == first.versions
    with pytest.warns(ScaraWarning, match="the replay may differ"):
        load_run(out).replay(0)
    with pytest.raises(InputError, match=f"numpy {np.__version__}, and this is numpy 99"):
        run(out, replicates=7)


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    notes = write(tmp_path / "notes.txt", "mine")
    for attempt in (run, load_run):
        with pytest.raises(InputError, match="not a saved run"):
            attempt(tmp_path)
    with pytest.raises(InputError, match="it is a file"):
        run(notes)
    write(tmp_path / "run.json", '{"mine": 1}')
    with pytest.raises(InputError, match="not written by scara"):
        run(tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["notes.txt", "run.json"]


def test_a_damaged_or_foreign_chunk_is_named_and_can_be_redone(out, tmp_path, simulated):
    whole, _ = run(out), run(tmp_path / "other", seed=6)
    chunk = min(out.glob("chunks/*"))
    content = chunk.read_bytes()
    at = content.index(whole.to_frame()["regret"].to_numpy()[:1].tobytes())
    np.savez(tmp_path / "objects.npz", names=np.array([print], dtype=object))
    for wrong, message in (
        (b"", "is damaged"),
        (content[:-40], "is damaged"),
        (content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :], "is damaged"),
        ((tmp_path / "objects.npz").read_bytes(), "is damaged"),
        (max(out.glob("chunks/*")).read_bytes(), "is damaged"),
        ((tmp_path / "other" / "chunks" / chunk.name).read_bytes(), "belongs to another run"),
    ):
        chunk.write_bytes(wrong)
        for attempt in (run, load_run):
            with pytest.raises(InputError, match=f"{chunk.name} {message}"):
                attempt(out)
    chunk.unlink()
    simulated.clear()
    assert_same(run(out), whole)
    assert simulated == [0, 1, 2]


@pytest.mark.parametrize(
    ("edit", "message"), [({"format": 2}, "upgrade scara"), ({"seed": 6}, "damaged or was edited")]
)
def test_a_newer_or_edited_manifest_is_refused(out, edit, message):
    run(out, replicates=1)
    write(out / "run.json", json.dumps(json.loads((out / "run.json").read_text()) | edit))
    with pytest.raises(InputError, match=message):
        load_run(out)


def test_a_comparison_resumes_and_opens(out, simulated):
    arguments = {"vary": {"allocation.temperature": [1, 2]}, "replicates": 4, "seed": 1}
    arguments |= {"batch_size": 2, "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        compare(*STUDY, out=out, progress=interrupt_after(8), **arguments)
    assert load_run(out).replicates == 2
    resumed = compare(*STUDY, out=out, **arguments)
    assert len(simulated) == 12
    assert_same(resumed, compare(*STUDY, **arguments))
    assert_same(load_run(out), resumed)
    assert load_run(out).designs == resumed.designs
    with pytest.raises(InputError, match=r"it was a comparison .* and is now a simulation"):
        run(out)
    with pytest.raises(InputError, match=r"temperature was 2\.0 and is now 3\.0"):
        compare(*STUDY, out=out, **arguments | {"vary": {"allocation.temperature": [1, 3]}})


def test_frozen_samples_of_format_1_open(tmp_path):
    frozen = shutil.copytree(DATA / "frozen" / "runs-1", tmp_path / "moved")
    expected = json.loads((frozen / "expected.json").read_text())
    result, both = load_run(frozen / "simulation"), load_run(frozen / "comparison")
    assert (result.seed, result.replicates, result.design.stopping.n) == (1, 4, 24)
    assert attrs.asdict(result.metrics["regret"]) == pytest.approx(expected["regret"])
    assert isinstance(both, Comparison)
    assert both.benchmarks == {"design": "equal"}
    assert both.difference("design", "equal")["regret"].mean == pytest.approx(
        expected["difference"]
    )
