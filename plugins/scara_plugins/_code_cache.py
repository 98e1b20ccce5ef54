"""Compiled code on disk, used only if it is sound and was made from today's sources."""

import ast
import contextlib
import hashlib
import multiprocessing
import re
import sys
import types
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

from scara_core import FitProblem

_ROOT = Path(__file__).parents[1]


@cache
def announce() -> None:
    """Say once why nothing seems to happen. Of a pool's workers, the first speaks for all."""
    number = re.search(r"-(\d+)$", multiprocessing.current_process().name)
    if sys.stderr and (number is None or number[1] == "1"):
        message = "Compiling for this computer. This takes some seconds, on the first run only."
        print(message, file=sys.stderr, flush=True)


class CodeCache(FunctionCache):  # type: ignore[misc]
    """numba's cache, which alone would watch only the entry point's file, and raise on damage."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # numba names its files after the function, so other sources get other files.
        named = types.FunctionType(function.__code__, function.__globals__)
        named.__qualname__ = f"{function.__qualname__}_{_sources_digest(function)}"
        super().__init__(named)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Damage takes many forms. A new index lets the next save succeed.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):  # A full disk, say: the next process compiles again.
            super().save_overload(signature, result)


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
