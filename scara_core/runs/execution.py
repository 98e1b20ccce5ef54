"""Running many simulations: in this process, with local workers, or on a cluster."""

import multiprocessing
import secrets
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Annotated, Any, Self

from scara_core.base.errors import InputError, ScaraError, ScaraWarning
from scara_core.base.fields import Count, Range, coerce
from scara_core.design.size_limits import MAX_REPLICATES
from scara_core.engine.machine import usable_cores
from scara_core.engine.results import Columns, join
from scara_core.runs.chunks import Chunk, Job, plan_chunks, run_chunk
from scara_core.runs.task import PackedJob, Pool, WorkerEvent, pack

__all__ = ["Job", "Replicates", "Runner", "Seed", "check_size", "chosen_seed", "run_jobs"]

Replicates = Annotated[int, Range(at_least=1, at_most=MAX_REPLICATES)]
Seed = Annotated[int, Range(at_least=0, below=2**63)]
Progress = Callable[[int], None]

MAX_WORKERS = 512
MAX_RESULT_VALUES = 1_000_000_000
_SMALLEST_SHARED_CHUNK = 250
_SECONDS_BEFORE_WORKERS = 0.5
_SECONDS_WORTH_SHARING = 1.5


def chosen_seed(seed: int | None) -> int:
    """The seed, checked; a fresh one for None."""
    return secrets.randbelow(2**32) if seed is None else int(coerce(seed, Seed, "seed"))


def check_size(jobs: Sequence[Job]) -> None:
    """Refuse a run whose result rows could not be held in memory."""
    values = sum(
        job.replicates * (20 + 4 * len(job.truth.layout.arms) * len(job.truth.layout.terms))
        for job in jobs
    )
    if values > MAX_RESULT_VALUES:
        raise InputError(
            f"the results would hold about {values:,} numbers; the limit is "
            f"{MAX_RESULT_VALUES:,}. Ask for fewer replicates."
        )


def run_jobs(
    jobs: Sequence[Job],
    *,
    workers: int | None = None,
    scheduler: Any = None,
    batch_size: int | None = None,
    progress: Progress | None = None,
) -> list[Columns]:
    """Each job's results, which are the same for any workers, scheduler or batch size."""
    with Runner(workers, scheduler, batch_size, progress) as runner:
        return runner.run(jobs)


class Runner:
    """Runs lists of jobs, and keeps its workers from one list to the next.

    Without a scheduler the calling process is one of the `workers`, so it computes while the
    others start. `progress` hears how many more trials' worth of work is done.
    """

    def __init__(
        self, workers: int | None, scheduler: Any, batch_size: int | None, progress: Progress | None
    ) -> None:
        allowed = Annotated[int, Range(at_least=1, at_most=MAX_WORKERS)]
        self._workers: int | None = coerce(workers, allowed | None, "workers")
        self._batch_size: int | None = coerce(batch_size, Count | None, "batch_size")
        if workers is not None and scheduler is not None:
            raise InputError(
                "give workers or a scheduler, not both: a cluster has its own workers."
            )
        self._scheduler, self._progress = scheduler, progress
        self._pool: Pool | None = None
        self._slots = self._workers or (1 if scheduler is not None else _spare_cores())
        self._automatic = workers is None and scheduler is None
        self._worked = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.close()

    def run(
        self,
        jobs: Sequence[Job],
        done: Sequence[Sequence[Columns]] | None = None,
        save: Callable[[Chunk, Columns], None] | None = None,
    ) -> list[Columns]:
        """`done` holds each job's chunks from an earlier run; `save` is given each new one."""
        from threadpoolctl import threadpool_limits

        check_size(jobs)
        self._jobs, self._save = jobs, save
        self._parts = [list(parts) for parts in done or [()] * len(jobs)]
        self._parcel: Callable[[int], PackedJob] = cache(lambda number: pack(jobs[number]))
        self._credit: dict[Chunk, int] = {}
        self._away: set[Chunk] = set()
        found = sum(len(part["replicate"]) for parts in self._parts for part in parts)
        self._wanted = self._left = sum(job.replicates for job in jobs) - found
        if found and self._progress:
            self._progress(found)
        if self._wanted:
            self._plan()
            with threadpool_limits(1):
                self._work()
        return [join(self._parts.pop(0)) for _ in jobs]

    def _plan(self) -> None:
        if self._scheduler is not None and not self._pool:
            from scara_core.runs.cluster import ClusterPool

            self._pool = cluster = ClusterPool(self._scheduler)
            self._slots = max(cluster.threads, 1)
        smallest = _SMALLEST_SHARED_CHUNK if self._automatic else 1
        self._queue = deque(
            plan_chunks(
                self._jobs,
                self._parts,
                workers=self._slots,
                size=self._batch_size,
                smallest=smallest,
                local_workers=self._slots if self._scheduler is None else 1,
            )
        )
        self._waiting = self._wanted
        self._worked_before = self._worked

    def _work(self) -> None:
        while self._left:
            if self._queue and self._scheduler is None:
                chunk = self._next()
                job, self._ticked = self._jobs[chunk.job], time.monotonic()
                self._share()
                report = partial(self._tick, chunk)
                columns = run_chunk(job.truth, job.seed, chunk.replicates, report)
                self._count_time()
                self._finish(chunk, columns)
            else:
                self._share()
                time.sleep(0.01)

    def _next(self) -> Chunk:
        self._waiting -= len(self._queue[0].replicates)
        return self._queue.popleft()

    def _tick(self, chunk: Chunk, done: int) -> None:
        """Between steps of its own chunk, this process looks after the other workers."""
        self._count_time()
        self._advance(chunk, done)
        self._share()

    def _count_time(self) -> None:
        # A long gap is an import or a compilation, which says nothing of the work that is left.
        before, self._ticked = self._ticked, time.monotonic()
        self._worked += min(self._ticked - before, 0.15)

    def _share(self) -> None:
        for chunk, events in self._exchange():
            if isinstance(events, int):
                self._advance(chunk, events)
            elif events is None:
                self._put_back(chunk)
            else:
                self._finish(chunk, events)

    def _exchange(self) -> Iterator[WorkerEvent]:
        """Hear from the workers and feed them. Workers that nobody asked for never fail a run."""
        try:
            if not self._pool and self._slots > 1 and self._queue and self._worth_sharing():
                from scara_core.runs.local_pool import LocalPool

                warm_up = self._parcel(self._queue[0].job) if self._automatic else None
                self._pool = LocalPool(min(self._slots - 1, len(self._queue)), warm_up)
            if self._pool:
                yield from self._pool.events()
                while self._queue and self._pool.has_room():
                    self._away.add(chunk := self._next())
                    self._pool.submit(chunk, self._parcel(chunk.job))
        except (ScaraError, OSError, NotImplementedError) as error:
            if not self._automatic:
                raise
            warnings.warn(f"going on with one core: {error}", ScaraWarning, stacklevel=2)
            self.__exit__()
            self._pool, self._slots = None, 1
            yield from ((chunk, None) for chunk in list(self._away))

    def _worth_sharing(self) -> bool:
        """Whether the chunks that wait will take long, going by the time spent on the others."""
        if not self._automatic:
            return True
        spent = self._worked - self._worked_before
        ahead = spent * self._waiting / (self._wanted - self._waiting)
        earlier = self._worked_before  # A search that has run many lists is likely to run more.
        return self._worked >= _SECONDS_BEFORE_WORKERS and ahead + earlier >= _SECONDS_WORTH_SHARING

    def _put_back(self, chunk: Chunk) -> None:
        self._away.remove(chunk)
        self._queue.appendleft(chunk)
        self._waiting += len(chunk.replicates)

    def _advance(self, chunk: Chunk, done: int) -> None:
        gain = done - self._credit.get(chunk, 0)  # A chunk that is run again is not counted again.
        if gain > 0 and self._progress:
            self._credit[chunk] = done
            self._progress(gain)

    def _finish(self, chunk: Chunk, columns: Columns) -> None:
        if self._save:
            self._save(chunk, columns)
        self._parts[chunk.job].append(columns)
        self._left -= len(chunk.replicates)
        self._away.discard(chunk)
        self._advance(chunk, len(chunk.replicates))
        self._credit.pop(chunk, None)


def _spare_cores() -> int:
    """The cores that this process may use: one, if it is itself somebody's worker."""
    return 1 if multiprocessing.parent_process() else min(usable_cores(), MAX_WORKERS)
