"""Simulating a design."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from scara_core.base.fields import coerce
from scara_core.design.design import Design
from scara_core.design.scenario import Scenario
from scara_core.design.truth import Truth, bind
from scara_core.engine.simulator import run_batch
from scara_core.runs.execution import Job, Replicates, Runner, Seed, check_size, chosen_seed
from scara_core.runs.manifest import Grid
from scara_core.runs.store import open_store
from scara_core.studies.own_metrics import OwnMetrics, checked
from scara_core.studies.result import Simulation

_TRIALS_WORTH_A_CHECK = 2000


def simulate(
    design: Design,
    scenario: Scenario,
    *,
    replicates: int = 1000,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    batch_size: int | None = None,
    out: str | PathLike[str] | None = None,
    progress: Callable[[int], None] | None = None,
    metrics: OwnMetrics | None = None,
) -> Simulation:
    """Simulate trials of a design under a scenario. Replicate i depends only on `(seed, i)`.

    Args:
        design: The trial's protocol.
        scenario: The truth from which patients and responses are drawn.
        replicates: The number of trials.
        seed: From 0 to 2⁶³ − 1. Without one, a seed is drawn, and the result holds it.
        workers: Local processes, this one included. By default all cores join a long run.
        scheduler: A dask scheduler's address, or a `distributed.Client`.
        batch_size: The most trials that one process advances together.
        out: A folder that keeps each finished chunk. The same call resumes or extends that run.
        progress: Called with how many more trials' worth of work is done.
        metrics: Your own, by name. Each is a function of `Simulation.to_frame()` that returns
            `(replicates,)` numbers. NaN leaves a trial out.

    Returns:
        The operating characteristics with their Monte Carlo errors, and one row for each trial.

    Examples:
        >>> from scara_core import simulate
        >>> result = simulate(design, scenario, replicates=5, seed=1)
        >>> result.metrics["sample_size"].n
        5
        >>> patients = result.replay(0)  # one row for each patient of the first trial
    """
    truth = bind(coerce(design, Design, "design"), coerce(scenario, Scenario, "scenario"))
    with Runner(workers, scheduler, batch_size, progress) as runner:
        return simulate_all([truth], runner, replicates, seed, out, metrics=metrics)[0]


def simulate_all(
    truths: Sequence[Truth],
    runner: Runner,
    replicates: int,
    seed: int | None,
    out: str | PathLike[str] | None = None,
    grid: Grid | None = None,
    metrics: OwnMetrics | None = None,
) -> list[Simulation]:
    """Simulate each with the same seed, and so on the same patients."""
    replicates = coerce(replicates, Replicates, "replicates")
    seed = coerce(seed, Seed | None, "seed")
    check_size([Job(truth, 0, replicates) for truth in truths])
    versions, own = None, checked(metrics)
    if own and out is None and replicates * len(truths) > _TRIALS_WORTH_A_CHECK:
        # A slip in a metric should not cost a long run that nothing saves.
        Simulation(truths[0], 0, run_batch(truths[0], 0, range(2)))._with(own)
    if out is None:
        seed = chosen_seed(seed)
        results = runner.run([Job(truth, seed, replicates) for truth in truths])
    else:
        with open_store(coerce(out, Path, "out"), truths, grid, replicates, seed) as store:
            seed, versions = store.manifest.seed, store.manifest.versions
            jobs = [Job(truth, seed, replicates) for truth in truths]
            results = runner.run(jobs, store.done, store.save)
    return [
        Simulation(t, seed, c, versions)._with(own) for t, c in zip(truths, results, strict=True)
    ]
