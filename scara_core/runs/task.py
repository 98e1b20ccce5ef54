"""What is sent to a worker, local or on a cluster, and what comes back."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeAlias

from scara_core.base.errors import InputError, PluginError
from scara_core.design.truth import Truth
from scara_core.engine.batch import TrialBatch
from scara_core.engine.results import Columns
from scara_core.runs.chunks import Chunk, Job, run_chunk
from scara_core.runs.identity import decisive_versions, imported_sources

WorkerEvent: TypeAlias = tuple[Chunk, int | Columns | None]
"""Of a chunk: how many trials' worth is done, or its result, or None if its worker was lost."""


class PackedJob(NamedTuple):
    """A job, and what a worker must have to give the same results as this process."""

    versions: dict[str, str]
    sources: dict[str, str]
    work: bytes


class Pool(Protocol):
    """Workers other than this process."""

    def has_room(self) -> bool: ...

    def submit(self, chunk: Chunk, packed_job: PackedJob) -> None: ...

    def events(self) -> Iterator[WorkerEvent]:
        """What has happened since the last call. It does not wait."""

    def close(self) -> None: ...


def pack(job: Job) -> PackedJob:
    from scara_core.registry.pickling import dumps

    try:
        work = dumps(partial(_work, job.truth, job.seed))
    except Exception as error:
        raise InputError(
            f"the design or scenario cannot be sent to other processes: {error}. "
            "Remove what cannot be pickled from its components, or use workers = 1."
        ) from error
    return PackedJob(decisive_versions([job.truth]), imported_sources(job.truth), work)


def unpack(answer: Columns | str, worker: str) -> Columns:
    """The result of a task, or the error that its worker is unfit."""
    if isinstance(answer, str):
        raise PluginError(f"{worker} {answer}. Install the same on every worker, and restart them.")
    return answer


def make_task() -> Callable[..., Columns | str]:
    """The function that a worker runs, on a packed job's fields, the replicates and a `report`.

    It is nested, and so travels whole, and it starts on the standard library alone: a worker with
    another scara, or with none, can still say so.
    """

    def task(versions: Any, sources: Any, work: bytes, replicates: range, report: Any) -> Any:
        import hashlib
        import importlib
        import importlib.metadata
        import pathlib
        import pickle

        for name, wanted in versions.items():
            try:
                found = importlib.metadata.version(name)
            except importlib.metadata.PackageNotFoundError:
                return f"lacks {name} {wanted}"
            if found != wanted:
                return f"has {name} {found}, but this run uses {name} {wanted}"
        try:
            for name, wanted in sources.items():
                source = pathlib.Path(str(importlib.import_module(name).__file__)).read_bytes()
                if hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest() != wanted:
                    return f"has another version of the module {name}"
            run = pickle.loads(work)
        except Exception as error:
            return f"cannot load the design's components ({type(error).__name__}: {error})"
        return run(replicates, report)

    return task


def _work(truth: Truth, seed: int, replicates: range, report: Callable[[int], None]) -> Columns:
    from threadpoolctl import threadpool_limits

    if not replicates:  # A warm-up, which loads the model's compiled code.
        TrialBatch(truth.design, truth.layout, 1, exact=False)
        return {}
    with threadpool_limits(1):
        return run_chunk(truth, seed, replicates, report)
