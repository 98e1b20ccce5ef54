"""How the built-ins' inner loops are compiled. Importing this imports numba."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import Compiler
from numba.extending import intrinsic

from scara_plugins._code_cache import CodeCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Nothing compiled allocates. Without numba's runtime, passing an array costs no reference
# count, which would otherwise take longer than the arithmetic on arrays this small.
_OPTIONS = {"error_model": "numpy", "nogil": True, "_nrt": False}


class _LeftToTheCaller(Compiler):  # type: ignore[misc]
    """Leaves a function's loops as they are, to be optimised inside the entry point.

    numba would vectorise them for an unknown length, after which LLVM does not unroll them for a
    known one. If numba renames the method that is replaced here, the code is only slower.
    """

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.state.targetctx.codegen().create_library(function.__qualname__)
        self.state.library._optimize_final_module = lambda: None
        return super().compile_extra(function)


def compiled(function: _Function) -> _Function:
    """Compile a function into its callers, where the sizes of its arrays may be constants."""
    return _inner(function, inline=True)


def subroutine(function: _Function) -> _Function:
    """Compile a function once, for all its callers."""
    return _inner(function, inline=False)


def _inner(function: _Function, *, inline: bool) -> _Function:
    options = {"forceinline": inline, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    inner = numba.njit(pipeline_class=_LeftToTheCaller, **options, **_OPTIONS)
    return cast(_Function, inner(function))


def entry_point(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk if there is a place to."""
    dispatcher = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    # With a read-only install and no home folder, each process compiles.
    with contextlib.suppress(RuntimeError, OSError):
        dispatcher._cache = CodeCache(function)
    return cast(_Function, dispatcher)


def _sized(_context: Any, array: Any, shape: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        view.shape = arguments[1]
        return view._getvalue()

    return array(array, shape), generate


sized: Any = intrinsic(_sized)
"""`sized(array, shape)` is the array, whose shape must be `shape`, now known to the compiler."""
