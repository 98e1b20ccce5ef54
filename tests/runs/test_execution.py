import os
import threading
import time
from itertools import chain

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from runs_support import (
    assert_same,
    rule_that_fails_in_a_worker,
    rule_that_kills_a_worker,
    small_design,
)
from support import make_scenario

from scara_core import FunctionRule, InputError, PluginError, ScaraWarning, simulate
from scara_core.design.truth import bind
from scara_core.engine.batch_size import batch_size
from scara_core.engine.simulator import run_batch
from scara_core.runs import chunks, execution
from scara_core.runs.chunks import plan_chunks
from scara_core.runs.execution import Job, Runner, run_jobs
from scara_plugins.stopping import ContrastPrecision, Fixed

SCENARIO = make_scenario()
ADAPTIVE = small_design(stopping=ContrastPrecision(delta=3.0), max_n=60)
TRUTH = bind(ADAPTIVE, SCENARIO)


@given(
    replicates=st.lists(st.integers(1, 3000), min_size=1, max_size=4),
    done=st.sets(st.integers(0, 50)),
    workers=st.integers(1, 9),
    size=st.none() | st.integers(20, 500),
)
def test_chunks_hold_each_missing_replicate_once(replicates, done, workers, size):
    jobs = [Job(TRUTH, 0, count) for count in replicates]
    parts = [[{"replicate": np.array([i for i in done if i < n], int)}] for n in replicates]
    planned = plan_chunks(jobs, parts, workers=workers, size=size)
    for number, count in enumerate(replicates):
        covered = chain.from_iterable(c.replicates for c in planned if c.job == number)
        assert list(covered) == [i for i in range(count) if i not in done]
    assert all(0 < len(c.replicates) <= (size or batch_size(TRUTH)) for c in planned)


def test_one_job_is_shared_evenly_and_many_are_not_cut():
    most = batch_size(TRUTH)
    one = plan_chunks([Job(TRUTH, 0, 3 * most)], [[]], workers=2, size=None)
    sizes = [len(chunk.replicates) for chunk in one]
    assert len(sizes) == 4
    assert max(sizes) - min(sizes) <= 1
    assert len(plan_chunks([Job(TRUTH, 0, most)] * 90, [[]] * 90, workers=2, size=None)) == 90


def test_results_are_those_of_one_batch_for_any_batch_size():
    jobs = [Job(TRUTH, 0, 5), Job(TRUTH, 1, 3)]
    for size in (1, 4):
        for job, found in zip(jobs, run_jobs(jobs, workers=1, batch_size=size), strict=True):
            np.testing.assert_equal(found, run_batch(TRUTH, job.seed, range(job.replicates)))


def test_seed_zero_is_a_seed():
    first, again, other = (simulate(ADAPTIVE, SCENARIO, replicates=4, seed=s) for s in (0, 0, 1))
    assert first.seed == 0
    assert_same(first, again)
    assert not first.to_frame().equals(other.to_frame())


def test_workers_after_a_serial_run_give_the_same_and_report_a_plugin_fault():
    jobs, heard = [Job(TRUTH, 0, 12)], []
    serial = run_jobs(jobs, workers=1)
    with Runner(3, None, None, heard.append) as runner:
        np.testing.assert_equal(runner.run(jobs), serial)
        assert sum(heard) == 12
        homesick = bind(small_design(allocation=rule_that_fails_in_a_worker()), SCENARIO)
        with pytest.raises(PluginError, match="Homesick raised ValueError: far from home"):
            runner.run([Job(homesick, 0, 3)])


def test_a_killed_worker_loses_nothing(tmp_path):
    design, heard = small_design(allocation=rule_that_kills_a_worker(tmp_path / "died")), []
    with pytest.warns(ScaraWarning, match="a worker process died"):
        result = simulate(design, SCENARIO, replicates=6, seed=2, workers=2, progress=heard.append)
    assert (tmp_path / "died").exists()
    assert sum(heard) == 6
    assert_same(result, simulate(design, SCENARIO, replicates=6, seed=2, workers=1))


def test_a_short_run_starts_no_worker(monkeypatch):
    monkeypatch.setattr(execution, "_spare_cores", lambda: 4)
    monkeypatch.setattr(execution, "time", type("Stopped", (), {"monotonic": lambda: 0.0}))
    with Runner(None, None, 2, None) as runner:
        runner.run([Job(TRUTH, 0, 6)])
        assert runner._pool is None


@pytest.fixture
def every_run_is_long(monkeypatch):
    monkeypatch.setattr(execution, "_spare_cores", lambda: 2)
    monkeypatch.setattr(execution, "_SECONDS_BEFORE_WORKERS", 0)
    monkeypatch.setattr(execution, "_SECONDS_WORTH_SHARING", 0)


def test_a_long_run_gains_a_worker_by_default(every_run_is_long, tmp_path):
    home, mark = os.getpid(), tmp_path / "helped"

    def slow_until_helped(patient):
        if os.getpid() != home:
            mark.touch()
        elif not mark.exists():
            time.sleep(1)
        return [0.5, 0.5]

    design = small_design(
        allocation=FunctionRule(function=slow_until_helped), stopping=Fixed(n=200)
    )
    result = simulate(design, SCENARIO, replicates=2, seed=3, batch_size=1)
    assert mark.exists()
    assert_same(result, simulate(design, SCENARIO, replicates=2, seed=3, workers=1))


def test_a_design_that_cannot_travel_fails_only_if_workers_were_asked_for(every_run_is_long):
    lock = threading.Lock()
    design = small_design(allocation=FunctionRule(function=lambda _: lock and [0.5, 0.5]))
    with pytest.warns(ScaraWarning, match="going on with one core"):
        assert simulate(design, SCENARIO, replicates=4, batch_size=2).replicates == 4
    with pytest.raises(InputError, match="cannot be sent to other processes"):
        simulate(design, SCENARIO, replicates=4, workers=2)


def test_progress_moves_before_any_trial_stops(monkeypatch):
    monkeypatch.setattr(chunks, "_REPORT_SECONDS", 0)
    heard = []
    simulate(small_design(max_n=24), SCENARIO, replicates=48, seed=0, progress=heard.append)
    assert heard == [2] * 24


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"replicates": 10_000_001}, "at most 10,000,000"),
        ({"replicates": 0}, "replicates must be at least 1"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"workers": 100_000}, "at most 512"),
        ({"batch_size": 0}, "batch_size must be at least 1"),
        ({"workers": 2, "scheduler": object()}, "not both"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_saved(arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        simulate(ADAPTIVE, SCENARIO, out=tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()


def test_results_too_large_for_memory_are_refused():
    arms = [f"arm {k}" for k in range(32)]
    scenario = make_scenario(coefficients={arm: {"Intercept": 0, "x": 0} for arm in arms})
    with pytest.raises(InputError, match="the limit is 1,000,000,000"):
        simulate(small_design(arms=arms), scenario, replicates=10_000_000)
