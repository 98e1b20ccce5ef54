"""Compiled code on disk, used only if it is sound, and made for this CPU from today's sources."""

import ast
import contextlib
import hashlib
import multiprocessing
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache

from scara_core import FitProblem

_ROOT = Path(__file__).parents[1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def announce() -> None:
    """Say once why nothing seems to happen. Of a pool's workers, the first speaks for all."""
    number = re.search(r"-(\d+)$", multiprocessing.current_process().name)
    if sys.stderr and (number is None or number[1] == "1"):
        message = "Compiling for this computer. This takes some seconds, on the first run only."
        print(message, file=sys.stderr, flush=True)


class CodeCache(FunctionCache):  # type: ignore[misc]
    """numba's cache, which alone would watch only the entry point's file, and trust any file."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(Path(self.cache_path), function)

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk, say: the next process compiles again.
            super().save_overload(signature, result)


class _CheckedFiles:
    """One file for each of numba's keys, which hold the arguments' types and the CPU.

    numba would number its files and list them in an index. Two processes that compile at once can
    take the same number, and the index then names code for another CPU or for other types.
    """

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder = folder
        self._function_name = function.__name__
        self._origin = (
            function.__module__,
            function.__code__.co_firstlineno,
            _sources_digest(function),
            sys.version,
            numba.__version__,
            llvmlite.__version__,
        )

    def load(self, key: Any) -> Any:
        """What was saved under this key, or None if its file is missing or damaged."""
        path = self._path(key)
        try:
            content = path.read_bytes()
        except OSError:
            return None
        code = content[_CHECKSUM_BYTES:]
        # Damaged machine code raises nothing. It ends the process, or gives wrong numbers.
        if content[:_CHECKSUM_BYTES] != _checksum(path, code):
            return None
        return pickle.loads(code)

    def save(self, key: Any, compiled: Any) -> None:
        path = self._path(key)
        code = pickle.dumps(compiled)
        # Other processes, also on other machines, must see the whole file or none of it.
        unfinished = path.with_name(f"{uuid.uuid4().hex}.tmp")
        try:
            unfinished.write_bytes(_checksum(path, code) + code)
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((self._origin, key)).encode()).hexdigest()
        return self._folder / f"{self._function_name}-{digest[:32]}.nbc"


def _checksum(path: Path, code: bytes) -> bytes:
    """It covers the name too, so that sound code in another's place is refused."""
    return hashlib.sha256(path.name.encode() + code).digest()


def _sources_digest(function: Callable[..., Any]) -> str:
    """Of the function's and the compiler's files, those they import, and the core's codes."""
    sources: dict[Path, bytes] = {}
    waiting = [Path(function.__code__.co_filename), Path(__file__).with_name("_compiling.py")]
    while waiting:
        if (path := waiting.pop()) not in sources:
            sources[path] = path.read_bytes()
            waiting += _imported_files(sources[path])
    codes = repr({problem.name: problem.value for problem in FitProblem}).encode()
    return hashlib.sha256(b"\0".join([codes, *sources.values()])).hexdigest()[:16]


@cache  # Entry points share most of their files.
def _imported_files(source: bytes) -> tuple[Path, ...]:
    paths: list[Path] = []
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith(f"{__package__}."):
            base = _ROOT.joinpath(*str(node.module).split("."))
            paths += (base, *(base / alias.name for alias in node.names))
    return tuple(file for path in paths if (file := path.with_suffix(".py")).is_file())
