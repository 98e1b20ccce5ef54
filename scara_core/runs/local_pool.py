"""Worker processes on this machine, through joblib's process executor."""

import contextlib
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from scara_core.base.errors import ScaraWarning
from scara_core.runs.chunks import Chunk
from scara_core.runs.task import PackedJob, WorkerEvent, make_task, unpack

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_REPLACEMENTS = 3
"""For each worker. After that, the others and the calling process share its work."""

_to_parent: Any = None


class LocalPool:
    """Each worker has an executor to itself, so that one's death does not end the others' work.

    With `warm_up`, a worker gets no chunk until it has loaded that job, so that a short run never
    waits for one to start.
    """

    def __init__(self, workers: int, warm_up: PackedJob | None) -> None:
        self._workers = [_Worker() for _ in range(workers)]
        self._warm_up = warm_up

    def has_room(self) -> bool:
        for worker in self._workers:
            if self._warm_up and not worker.executor:
                worker.submit(Chunk(0, range(0)), self._warm_up)
        return any(worker.future is None for worker in self._workers)

    def submit(self, chunk: Chunk, packed_job: PackedJob) -> None:
        next(worker for worker in self._workers if worker.future is None).submit(chunk, packed_job)

    def events(self) -> Iterator[WorkerEvent]:
        for worker in self._workers:
            yield from (events for events in worker.events() if events[0].replicates)
        self._workers = [worker for worker in self._workers if worker.deaths <= _REPLACEMENTS]

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()


class _Worker:
    def __init__(self) -> None:
        self.executor: Any = None
        self.future: Future[Any] | None = None
        self.deaths = 0

    def submit(self, chunk: Chunk, packed_job: PackedJob) -> None:
        self._chunk = chunk
        if not self.executor:
            self._pipe, self._far_end = multiprocessing.Pipe()
            self.executor = ProcessPoolExecutor(
                1, initializer=_start, initargs=(self._far_end,), env=_ONE_THREAD
            )
        try:
            with _interrupts_held():
                self.future = self.executor.submit(
                    make_task(), *packed_job, chunk.replicates, _report
                )
        except BrokenExecutor as error:  # It died while idle.
            self.future = Future()
            self.future.set_exception(error)

    def events(self) -> Iterator[WorkerEvent]:
        if self.future is None:
            return
        future, finished = self.future, self.future.done()
        while self._pipe.poll():
            yield self._chunk, self._pipe.recv()
        if not finished:
            return
        self.future = None
        if isinstance(future.exception(), BrokenExecutor):
            self.stop()
            self.deaths += 1
            message = "a worker process died; its trials are run again. If memory ran out, use"
            warnings.warn(f"{message} fewer workers.", ScaraWarning, stacklevel=2)
            yield self._chunk, None
        else:
            yield self._chunk, unpack(future.result(), "a worker process")

    def stop(self) -> None:
        if self.executor:
            self.executor.shutdown(kill_workers=True)
            self._pipe.close()
            self._far_end.close()
            self.executor = None


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process started inside inherits the mask, so Ctrl-C cannot catch it while it imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start(pipe: Any) -> None:
    global _to_parent
    _to_parent = pipe
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent takes Ctrl-C, and stops its workers.
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    # The parent sends nothing, so this returns only when its end closes, even if it was killed.
    with contextlib.suppress(EOFError, OSError):
        _to_parent.poll(None)
    os._exit(1)


def _report(done: int) -> None:
    _to_parent.send(done)
