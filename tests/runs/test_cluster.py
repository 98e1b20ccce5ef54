"""Against a real scheduler and two workers, each a process of its own on the loopback."""

import importlib
import os
import socket
import subprocess
import sys
from importlib import metadata
from types import SimpleNamespace

import attrs
import pytest
from runs_support import (
    DESIGN,
    PLUGIN,
    SCENARIO,
    assert_same,
    rule_that_fails_in_a_worker,
    rule_that_kills_a_worker,
    small_design,
    write,
)
from support import make_scenario

from scara_core import InputError, PluginError, Registry, compare, simulate
from scara_core.registry.discovery import discover
from scara_core.runs import cluster as cluster_module
from scara_plugins.stopping import Fixed

distributed = pytest.importorskip("distributed")

NODE = """
import asyncio, sys
from distributed import Scheduler, Worker

async def main():
    where = dict(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0")
    if sys.argv[1:]:
        node = Worker(sys.argv[1], nthreads=1, memory_limit=0, local_directory=".", **where)
    else:
        node = Scheduler(**where)
    async with node:
        print(node.address, flush=True)
        await asyncio.to_thread(sys.stdin.read)

asyncio.run(main())
"""


def install(folder, name, version, source=PLUGIN):
    """What pip leaves for a plugin distribution of one module."""
    write(folder / f"{name}.py", source)
    (info := folder / f"{name}-{version}.dist-info").mkdir()
    write(info / "METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    write(info / "entry_points.txt", f"[scara]\nrules = {name}\n")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder, nodes = tmp_path_factory.mktemp("cluster"), []
    install(folder, "coin_older", "1.0")
    install(folder, "coin_edited", "2.0", PLUGIN.replace("0.25, 0.75", "0.75, 0.25"))

    def start(*arguments):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-c", NODE, *arguments]
        nodes.append(subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes))
        return nodes[-1]

    try:
        address = start().stdout.readline().strip()
        assert address.startswith("tcp://127.0.0.1:")
        workers = [start(address), start(address)]
        assert all(worker.stdout.readline() for worker in workers)
        yield SimpleNamespace(address=address, workers=workers)
    finally:
        for node in nodes:
            node.kill()
            node.communicate()


def test_the_command_gives_the_local_results_with_a_plugin_file(cluster, scara, tmp_path):
    design = write(tmp_path / "d.toml", DESIGN.replace("skewed", "coin") + SCENARIO)
    common = ("simulate", design, "--plugin", write(tmp_path / "coin.py", PLUGIN), "--json")
    common += ("--replicates", 9, "--seed", 0)
    remote = scara(*common, "--scheduler", cluster.address, "--out", tmp_path / "run")
    assert remote.code == 0, remote.err
    assert len(list((tmp_path / "run" / "chunks").iterdir())) > 0
    assert remote.json == scara(*common, "--workers", 1).json


def test_an_interrupted_run_frees_the_workers(cluster):
    def interrupt(_):
        raise KeyboardInterrupt

    # Each of these chunks would take many minutes.
    endless = attrs.evolve(small_design(), max_n=10**6, stopping=Fixed(n=10**6))
    with pytest.raises(KeyboardInterrupt):
        simulate(
            endless,
            make_scenario(),
            replicates=2000,
            scheduler=cluster.address,
            progress=interrupt,
            batch_size=500,
        )
    with distributed.Client(cluster.address, set_as_default=False) as client:
        workers = list(client.nthreads())
        idle = [client.submit(int, 1, workers=[worker], pure=False) for worker in workers]
        assert [future.result(timeout=120) for future in idle] == [1, 1]


def test_a_users_client_runs_a_comparison_and_stays_open(cluster):
    heard, study = [], (small_design(), make_scenario())
    with distributed.Client(cluster.address, set_as_default=False) as client:
        remote = compare(*study, replicates=7, seed=1, scheduler=client, progress=heard.append)
        assert client.status == "running"
    assert sum(heard) == 14
    assert_same(remote, compare(*study, replicates=7, seed=1, workers=1))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("coin_absent", "lacks coin_absent 2.0"),
        ("coin_older", "has coin_older 1.0, but this run uses coin_older 2.0"),
        ("coin_edited", "has another version of the module coin_edited"),
    ],
)
def test_a_worker_without_the_same_plugin_is_named(cluster, tmp_path, monkeypatch, name, message):
    install(tmp_path, name, "2.0")
    monkeypatch.syspath_prepend(tmp_path)
    registry = discover(metadata.distribution(name).entry_points)
    monkeypatch.setattr(Registry, "installed", staticmethod(lambda: registry))
    design = small_design(allocation=importlib.import_module(name).Coin())
    with pytest.raises(PluginError, match=rf"the worker at tcp://127.0.0.1:\d+ {message}"):
        simulate(design, make_scenario(), replicates=2, scheduler=cluster.address)


def test_a_plugins_fault_comes_back(cluster):
    design = small_design(allocation=rule_that_fails_in_a_worker())
    with pytest.raises(PluginError, match="far from home"):
        simulate(design, make_scenario(), replicates=2, scheduler=cluster.address)


def test_a_killed_worker_loses_nothing(cluster, tmp_path):
    study = small_design(allocation=rule_that_kills_a_worker(tmp_path / "died")), make_scenario()
    remote = simulate(*study, replicates=8, seed=4, scheduler=cluster.address, batch_size=2)
    assert [worker.poll() for worker in cluster.workers].count(9) == 1
    assert_same(remote, simulate(*study, replicates=8, seed=4, workers=1))


def test_an_address_with_no_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(InputError, match="cannot reach a dask scheduler"):
            simulate(small_design(), make_scenario(), scheduler=address)


@pytest.mark.parametrize("scheduler", ["", 8786])
def test_what_is_no_address_never_reaches_dask(scheduler, monkeypatch):
    monkeypatch.setattr(distributed.Client, "__init__", lambda *_, **__: pytest.fail("connected"))
    with pytest.raises(InputError, match="scheduler must be an address"):
        simulate(small_design(), make_scenario(), scheduler=scheduler)
