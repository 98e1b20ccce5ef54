"""The size of a batch follows the machine's limits, and changes no result."""

import os

import joblib
import numpy as np
import pytest
from support import make_design, make_scenario

from scara_core import example, load_design, load_scenario
from scara_core.design.truth import bind
from scara_core.engine import batch_size as sizes
from scara_core.engine import machine
from scara_core.engine.simulator import run_batch
from scara_core.runs import execution
from scara_core.runs.execution import Job, Runner
from scara_plugins.allocation import Skewed
from scara_plugins.response import Cox, Ordinal
from scara_plugins.stopping import Fixed

GB = 10**9
NO_LIMIT_IN_VERSION_1 = 9223372036854771712


@pytest.fixture
def host(tmp_path, monkeypatch):
    """A machine with 256 GB and 32 cores. Calling it puts the process in control groups."""
    pages = {"SC_PAGE_SIZE": 1000, "SC_PHYS_PAGES": 256 * GB // 1000}
    monkeypatch.setattr(os, "sysconf", pages.__getitem__, raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 32)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 32)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_ALL_GROUPS", tmp_path)

    def confine(groups, files, cores):
        (tmp_path / "own").write_text(groups)
        for name, value in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{value}\n")
        monkeypatch.setattr(joblib, "cpu_count", lambda: cores)

    return confine


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/\n", {"memory.max": 2 * GB, "memory.high": "max"}),
        ("0::/\n", {"memory.max": 8 * GB, "memory.high": 2 * GB}),
        ("0::/job/step\n", {"job/memory.max": 2 * GB, "job/step/memory.max": "max"}),
        ("4:memory:/docker/a:b\n1:cpu,cpuacct:/\n0::/\n", {"memory/memory.limit_in_bytes": 2 * GB}),
        (
            "4:memory:/job\n",
            {
                "memory/memory.limit_in_bytes": NO_LIMIT_IN_VERSION_1,
                "memory/job/memory.limit_in_bytes": 2 * GB,
                "memory/other/memory.limit_in_bytes": GB,
            },
        ),
    ],
    ids=["v2 container", "v2 soft limit", "v2 job", "v1 container", "v1 job"],
)
def test_a_batch_takes_half_of_a_cores_share_of_a_limit(host, groups, files):
    host(groups, files, cores=2)
    assert machine.batch_bytes(workers=1) == 0.5 * GB


def test_without_a_limit_a_batch_takes_the_most(host):
    assert machine.batch_bytes(workers=1) == 1.7 * GB
    host("4:memory:/\n", {"memory/memory.limit_in_bytes": NO_LIMIT_IN_VERSION_1}, cores=32)
    assert machine.batch_bytes(workers=1) == 1.7 * GB


def test_where_memory_is_unknown_a_batch_is_modest_and_every_core_is_used(host, monkeypatch):
    monkeypatch.delattr(os, "sysconf")
    assert machine.batch_bytes(workers=1) == 0.7 * GB
    assert machine.usable_cores() == 32


@pytest.mark.parametrize(("limit", "workers"), [(2 * GB, 3), (GB // 4, 1)])
def test_no_more_workers_start_than_the_memory_holds(host, limit, workers):
    host("0::/\n", {"memory.max": limit}, cores=32)
    assert machine.usable_cores() == workers


def test_more_workers_than_cores_get_smaller_batches(host, monkeypatch):
    host("0::/\n", {"memory.max": 2 * GB}, cores=2)
    monkeypatch.setattr(execution.Runner, "_work", lambda _: None)
    job = Job(bind(make_design(max_n=20_000), make_scenario()), 1, 100_000)
    largest = {}
    for workers in (2, 8):
        runner = Runner(workers, None, None, None)
        runner.run([job], done=[[{"replicate": np.array([0])}]])
        largest[workers] = max(len(chunk.replicates) for chunk in runner._queue)
    assert largest[2] / largest[8] == pytest.approx(4, rel=0.02)


def test_the_papers_design_keeps_a_full_batch(host, tmp_path):
    file = tmp_path / "paper.toml"
    file.write_text(example("paper"))
    assert sizes.batch_size(bind(load_design(file), load_scenario(file))) == 1000


def test_a_trial_too_large_for_the_memory_runs_alone(host):
    model = Ordinal(formula="y ~ x", levels=list(range(50)), better="higher")
    layout = make_design(response=model, max_n=10_000_000).layout()
    assert sizes.part_size(layout, layout.max_n) == 1
    assert sizes.trials_in_memory(make_design(), layout, layout.max_n, besides=0) == 1


@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        (Ordinal(formula="y ~ x", levels=[1, 2, 3], better="higher"), {"cutpoints": [-1.0, 1.0]}),
        (Cox(formula="Surv(t, e) ~ x", better="higher"), {"shape": 1.3}),
    ],
    ids=["ordinal", "cox"],
)
def test_results_do_not_depend_on_the_parts_of_a_joint_fit(monkeypatch, model, parameters):
    design = make_design(response=model, allocation=Skewed(), stopping=Fixed(n=50))
    coefficients = {"A": {"Intercept": 0.0, "x": -0.5}, "B": {"Intercept": 0.3, "x": 0.5}}
    truth = bind(design, make_scenario(coefficients=coefficients, parameters=parameters))
    together = run_batch(truth, 1, range(5))
    monkeypatch.setattr(sizes, "_PART_NUMBERS", 1)
    np.testing.assert_equal(run_batch(truth, 1, range(5)), together)
