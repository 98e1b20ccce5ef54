"""Workers on a dask.distributed cluster."""

import contextlib
import logging
import queue
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from scara_core.base.errors import InputError, ScaraError, ScaraWarning, shown
from scara_core.runs.chunks import Chunk
from scara_core.runs.task import PackedJob, WorkerEvent, make_task, unpack

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 10
_LOST = "the connection to the scheduler was lost. Restart it, and run again."
_ATTEMPTS = 3
"""For each chunk. Within one attempt, dask itself moves it off a few workers that die."""


class ClusterPool:
    """Keeps two chunks in hand for each thread of the cluster, as workers come and go."""

    def __init__(self, scheduler: Any) -> None:
        self._own_client = isinstance(scheduler, str)
        self._client = _connect(scheduler)
        self._topic = f"scara-{uuid.uuid4().hex}"
        self._running: dict[str, tuple[Chunk, Any]] = {}
        self._failures: Counter[Chunk] = Counter()
        self._reports: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._client.subscribe_topic(self._topic, lambda event: self._reports.put(event[1]))
        self._counted_at = self._staffed_at = time.monotonic()
        self.threads = self._count_threads()

    def has_room(self) -> bool:
        return len(self._running) < 2 * max(self.threads, 1)

    def submit(self, chunk: Chunk, packed_job: PackedJob) -> None:
        key = f"scara-{uuid.uuid4().hex}"
        task = _on_dask(make_task(), tuple(packed_job), chunk.replicates, self._topic, key)
        self._check_connection()
        self._running[key] = chunk, self._client.submit(task, key=key)

    def events(self) -> Iterator[WorkerEvent]:
        while not self._reports.empty():
            key, done = self._reports.get()
            if key in self._running:
                yield self._running[key][0], done
        for key in [key for key, (_, future) in self._running.items() if future.done()]:
            yield self._collect(*self._running.pop(key))
        if time.monotonic() > self._counted_at + 1:
            self.threads = self._count_threads()

    def close(self) -> None:
        with contextlib.suppress(Exception):  # The scheduler may be gone.
            if self._client.status == "running":
                self._client.cancel([future for _, future in self._running.values()])
                self._client.unsubscribe_topic(self._topic)
        if self._own_client:
            # If the scheduler is gone, dask logs a traceback that adds nothing to our own error.
            log = logging.getLogger("distributed.client")
            was, log.disabled = log.disabled, True
            try:
                self._client.close()
            finally:
                log.disabled = was

    def _collect(self, chunk: Chunk, future: Any) -> WorkerEvent:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            worker, answer = future.result()
        except (KilledWorker, CancelledError) as error:
            self._check_connection()
            self._failures[chunk] += 1
            if self._failures[chunk] < _ATTEMPTS:
                return chunk, None
            raise ScaraError(
                f"the cluster lost replicates {chunk.replicates[0]} to {chunk.replicates[-1]} "
                f"{_ATTEMPTS} times ({type(error).__name__}). Read the workers' logs; if memory "
                "ran out, use a smaller batch size."
            ) from error
        return chunk, unpack(answer, f"the worker at {worker}")

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise ScaraError(_LOST)

    def _count_threads(self) -> int:
        self._check_connection()
        try:
            threads: int = sum(self._client.nthreads().values())
        except OSError as error:
            raise ScaraError(_LOST) from error
        self._counted_at = time.monotonic()
        if threads:
            self._staffed_at = self._counted_at
        elif self._counted_at > self._staffed_at + _PATIENCE_SECONDS:
            self._staffed_at = float("inf")
            warnings.warn(
                "the cluster has no workers; waiting for one.", ScaraWarning, stacklevel=2
            )
        return threads


def _connect(scheduler: Any) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a cluster needs dask. Install "scara-core[cluster]".') from None
    if isinstance(scheduler, Client):
        return scheduler
    if not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(
            f"scheduler must be an address such as tcp://HOST:8786, or a dask Client, "
            f"not {shown(scheduler)}."
        )
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a dask scheduler at {shown(scheduler)}: {error}. "
            "Check that it runs, and that the address has the form tcp://HOST:8786."
        ) from None


def _on_dask(
    task: Callable[..., Any], packed_job: tuple[Any, ...], replicates: range, topic: str, key: str
) -> Callable[[], Any]:
    """Nested like `task`, so that neither scheduler nor worker needs scara to read it."""

    def run() -> Any:
        import time
        from concurrent.futures import CancelledError

        from distributed import get_worker

        worker, due = get_worker(), 0.0

        def report(done: int) -> None:
            nonlocal due
            # dask cannot stop a thread. It only marks the task, once no client wants its result.
            record = worker.state.tasks.get(key)
            if record is None or record.state == "cancelled":
                raise CancelledError(key)
            if done and time.monotonic() >= due:
                due = time.monotonic() + 1
                worker.log_event(topic, [key, done])

        return worker.address, task(*packed_job, replicates, report)

    return run
