"""The folder of a saved run: `run.json`, a lock, and one file for each finished chunk."""

import contextlib
import errno
import io
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import attrs
import numpy as np

from scara_core.base.errors import InputError, ScaraError, ScaraWarning, located, shown
from scara_core.base.trial_files import refuse_reading, refuse_writing
from scara_core.design.truth import Truth
from scara_core.engine.results import Columns
from scara_core.runs.chunks import Chunk
from scara_core.runs.execution import chosen_seed
from scara_core.runs.identity import all_versions, changed_version, first_difference
from scara_core.runs.manifest import NAME, Cell, Grid, Manifest, checksum, read_manifest

_LOCK, _CHUNKS, _PARTIAL = "run.lock", "chunks", ".partial"
_CHUNK_NAME = re.compile(r"(\d+)-(\d+)-(\d+)\.npz")
_LEFT_BY_SYSTEMS = (".DS_Store", "Thumbs.db", "desktop.ini", "lost+found")


@attrs.frozen
class Store:
    """A run's folder, locked, with the chunks that each cell already has."""

    folder: Path
    manifest: Manifest
    done: list[list[Columns]]

    def save(self, chunk: Chunk, columns: Columns) -> None:
        # Column names are users' text, so they are data in the archive and not its file names.
        arrays = {f"column{number}": values for number, values in enumerate(columns.values())}
        arrays |= {"names": np.array(list(columns)), "owner": _owner(self.manifest, chunk.job)}
        content = io.BytesIO()
        np.savez(content, **arrays)  # type: ignore[arg-type]
        name = f"{chunk.job}-{chunk.replicates.start:08}-{chunk.replicates.stop:08}.npz"
        _write(self.folder, Path(_CHUNKS, name), content.getvalue())


@contextlib.contextmanager
def open_store(
    folder: Path, truths: Sequence[Truth], grid: Grid | None, replicates: int, seed: int | None
) -> Iterator[Store]:
    """Start a run in `folder`, or take up the same run there. With no seed, the saved one holds."""
    cells = [Cell.of(truth) for truth in truths]
    _claim(folder)
    with _locked(folder):
        if (folder / NAME).exists():
            saved = read_manifest(folder)
            _check_same(folder, saved, cells, grid, seed)
            manifest = attrs.evolve(saved, replicates=replicates, cells=cells, comparison=grid)
        else:
            seed, versions = chosen_seed(seed), all_versions(truths)
            manifest = Manifest(
                run=checksum([seed, versions, [cell.identity for cell in cells]]),
                seed=seed,
                replicates=replicates,
                versions=versions,
                cells=cells,
                comparison=grid,
            )
        done = read_chunks(folder, manifest, replicates)
        change = changed_version(manifest.versions, truths)
        if change and min(map(unbroken, done)) < replicates:
            raise InputError(
                f"cannot add to {folder}: {change}, which may give other results. "
                "Install that version again, or choose a new folder."
            )
        _write(folder, Path(NAME), manifest.to_bytes())
        for left_over in (folder / _CHUNKS).glob(f"*.npz{_PARTIAL}"):
            left_over.unlink()
        yield Store(folder, manifest, done)


def read_chunks(folder: Path, manifest: Manifest, replicates: int) -> list[list[Columns]]:
    """Each cell's saved replicates below `replicates`, in order, and each of them once."""
    names = ((_CHUNK_NAME.fullmatch(path.name), path) for path in (folder / _CHUNKS).glob("*.npz"))
    found = sorted((int(m[1]), int(m[2]), int(m[3]), path) for m, path in names if m)
    done: list[list[Columns]] = [[] for _ in manifest.cells]
    reached = [0] * len(done)
    for cell, start, stop, path in found:
        if start < replicates:
            columns = _read_chunk(path, _owner(manifest, cell), range(start, stop))
            first, last = max(start, reached[cell]), min(stop, replicates)
            if first < last:
                done[cell].append({k: v[first - start : last - start] for k, v in columns.items()})
                reached[cell] = last
    return done


def unbroken(parts: Sequence[Columns]) -> int:
    """How many replicates from 0 on these ordered chunks hold without a gap."""
    count = 0
    for part in parts:
        if part["replicate"][0] == count:
            count += len(part["replicate"])
    return count


def _owner(manifest: Manifest, cell: int) -> np.typing.NDArray[np.str_]:
    return np.array([f"{manifest.run} {cell}"])


def _read_chunk(path: Path, owner: np.typing.NDArray[np.str_], replicates: range) -> Columns:
    with located(str(path)):
        refuse_reading(path, "a part of a saved run")
    problem = "is damaged"
    with path.open("rb") as file, contextlib.suppress(Exception):  # Damage takes many forms.
        if zipfile.ZipFile(file).testzip() is None:
            file.seek(0)
            archive = np.load(file, allow_pickle=False)
            names = archive["names"].tolist()
            columns = {name: archive[f"column{number}"] for number, name in enumerate(names)}
            if not np.array_equal(archive["owner"], owner):
                problem = "belongs to another run"
            elif {values.shape for values in columns.values()} == {(len(replicates),)} and (
                columns["replicate"].tolist() == list(replicates)
            ):
                return columns
    raise InputError(
        f"{path} {problem}. Delete it and repeat the command that made the run: "
        "only its replicates are simulated again."
    )


def _check_same(
    folder: Path, saved: Manifest, cells: Sequence[Cell], grid: Grid | None, seed: int | None
) -> None:
    def described(grid: Grid | None) -> str:
        if grid is None:
            return "a simulation"
        return f"a comparison of {shown(list(grid.designs))} under {shown(list(grid.scenarios))}"

    def refuse(change: str) -> InputError:
        return InputError(f"{folder} holds another run: {change}. Undo that, or use a new folder.")

    if (saved.comparison is None) != (grid is None) or len(saved.cells) != len(cells):
        raise refuse(f"it was {described(saved.comparison)} and is now {described(grid)}")
    for number, (before, now) in enumerate(zip(saved.cells, cells, strict=True)):
        if change := first_difference(dict(before.identity), dict(now.identity)):
            raise refuse(f"in {shown(grid.pairs[number][0])}, {change}" if grid else change)
    if seed not in (None, saved.seed):
        raise refuse(f"the seed was {saved.seed} and is now {seed}")


def _claim(folder: Path) -> None:
    """Make the folder, unless it is something else or holds somebody else's files."""
    refuse_writing(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        names = set(os.listdir(folder))
    except OSError as error:
        why = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"cannot save a run in {folder}: {why}. Choose another folder.") from None
    if NAME in names:
        read_manifest(folder)
    elif foreign := names - {_LOCK, NAME + _PARTIAL, *_LEFT_BY_SYSTEMS}:
        raise InputError(
            f"{folder} is not a saved run: it holds {shown(min(foreign))} but no {NAME}. "
            "Choose a new or empty folder."
        )


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system frees this lock when the process ends, so a kill leaves no stale one."""
    refuse_writing(folder / _LOCK)
    with open(folder / _LOCK, "ab") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES, errno.EDEADLK):
                raise InputError(
                    f"another run is writing to {folder}. Wait for it, or choose another folder."
                ) from None
            message = f"{folder} cannot be locked ({error.strerror}): start no other run in it."
            warnings.warn(message, ScaraWarning, stacklevel=2)
        yield


def _write(folder: Path, name: Path, content: bytes) -> None:
    """Afterwards the file is either whole or as it was."""
    path = folder / name
    partial = path.with_name(path.name + _PARTIAL)
    refuse_writing(path)
    refuse_writing(partial)
    try:
        path.parent.mkdir(exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise ScaraError(
            f"cannot save {path}: {error.strerror}. What was saved before is safe; make room or "
            "mend the permissions, and repeat the command to go on."
        ) from error
