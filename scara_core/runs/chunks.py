"""Cutting simulations into chunks of replicates, and running one chunk."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from scara_core.design.truth import Truth
from scara_core.engine.batch_size import batch_size
from scara_core.engine.results import Columns
from scara_core.engine.simulator import Enrolment, run_batch

_REPORT_SECONDS = 0.05
_CHUNKS_PER_WORKER = 4
"""With this many, jobs of unequal length even out among the workers by themselves."""


@attrs.frozen(eq=False)
class Job:
    """Replicates 0, 1, ... of one design under one scenario."""

    truth: Truth
    seed: int
    replicates: int


class Chunk(NamedTuple):
    job: int
    """Its place in the list of jobs."""
    replicates: range


def plan_chunks(
    jobs: Sequence[Job],
    done: Sequence[Sequence[Columns]],
    *,
    workers: int,
    size: int | None,
    smallest: int = 1,
    local_workers: int = 1,
) -> list[Chunk]:
    """The replicates that are not `done`, in chunks of `size` or as large as is useful.

    Each step of a batch has a fixed cost, so a job is cut further only to share it evenly among
    workers, and not below `smallest`. Jobs take turns, so an interrupted run holds some of each.
    The `local_workers` share this machine's memory.
    """
    gaps = [_missing(job.replicates, parts) for job, parts in zip(jobs, done, strict=True)]
    share = min(workers, -(-_CHUNKS_PER_WORKER * workers // max(sum(map(bool, gaps)), 1)))
    planned = []
    for number, job in enumerate(jobs):
        pieces: list[range] = []
        for gap in gaps[number]:
            count = -(-len(gap) // (size or batch_size(job.truth, local_workers)))
            if size is None and gap is gaps[number][-1]:
                even = count + -(len(pieces) + count) % share
                count = max(count, min(even, len(gap) // smallest))
            pieces += (
                gap[len(gap) * i // count : len(gap) * (i + 1) // count] for i in range(count)
            )
        planned += [(i // share, Chunk(number, piece)) for i, piece in enumerate(pieces)]
    return [chunk for _, chunk in sorted(planned, key=lambda entry: entry[0])]


def _missing(replicates: int, parts: Sequence[Columns]) -> list[range]:
    wanted = np.ones(replicates, np.int8)
    for part in parts:
        wanted[part["replicate"]] = 0
    edges = np.flatnonzero(np.diff(wanted, prepend=0, append=0))
    return [range(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def run_chunk(truth: Truth, seed: int, replicates: range, report: Callable[[int], None]) -> Columns:
    """Simulate one chunk. Every so often, `report` hears how many trials' worth is done so far."""
    meter = _Meter(len(replicates), truth.layout.max_n, report)
    return run_batch(truth, seed, replicates, on_enrolment=meter.enrol, on_finish=meter.finish)


@attrs.define
class _Meter:
    """Counts a running trial as enrolled/max_n, since a batch's trials all stop near its end."""

    size: int
    max_n: int
    report: Callable[[int], None]
    enrolled: int = 0
    finished: int = 0
    due: float = 0.0

    def enrol(self, _: Enrolment) -> None:
        if time.monotonic() >= self.due:
            self.report(self.finished + (self.size - self.finished) * self.enrolled // self.max_n)
            self.due = time.monotonic() + _REPORT_SECONDS
        self.enrolled += 1

    def finish(self, trials: int) -> None:
        self.finished += trials
