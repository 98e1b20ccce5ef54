"""How the built-ins' inner loops are compiled. Importing this imports numba.

This module and `_code_cache` are the only ones that use numba's private interfaces, for which its
version is bounded. They shorten compiling, and spare each call the counting of references.
"""

import contextlib
import gc
from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core.compiler import Compiler
from numba.extending import intrinsic

from scara_plugins._code_cache import CodeCache, announce

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Nothing compiled allocates. Without numba's runtime, passing an array costs no reference
# count, which would otherwise take longer than the arithmetic on arrays this small.
_OPTIONS = {
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,
}


def _new_library(compiler: Any, function: Any) -> Any:
    library = compiler.state.targetctx.codegen().create_library(function.__qualname__)
    library._optimize_functions = lambda _module: None
    compiler.state.library = library
    return library


class _LeftToTheCaller(Compiler):  # type: ignore[misc]
    """Leaves a function to be optimised, and turned into machine code, inside its entry point.

    numba would do both for each function, and again for each of its callers.
    """

    def compile_extra(self, function: Any) -> Any:
        library = _new_library(self, function)
        finalize = library._finalize_final_module

        def tidy(module: Any) -> None:
            manager = llvm.create_new_module_pass_manager()
            manager.add_sroa_pass()
            manager.add_instruction_combine_pass()
            manager.add_simplify_cfg_pass()
            module.data_layout = library.codegen._data_layout
            manager.run(module, library.codegen._pass_builder())

        def keep_for_linking() -> None:
            library._finalized = True
            library._get_module_for_linking()
            for each in library._final_module.functions:
                if not each.is_declaration:
                    each.linkage = "available_externally"
            finalize()

        library._optimize_functions = tidy
        library._optimize_final_module = lambda: None
        library._finalize_final_module = keep_for_linking
        return super().compile_extra(function)


class _OptimisedOnce(Compiler):  # type: ignore[misc]
    """One round of optimisation, and no vectoriser: the long loops have vectors already."""

    def compile_extra(self, function: Any) -> Any:
        announce()
        library = _new_library(self, function)
        library.enable_object_caching()

        def optimise() -> None:
            module = library._final_module
            module.data_layout = library.codegen._data_layout
            for each in module.functions:
                if each.linkage == llvm.Linkage.linkonce_odr:
                    each.linkage = "internal"
            tuning = llvm.create_pipeline_tuning_options(speed_level=2)
            tuning.loop_vectorization = tuning.slp_vectorization = False
            tuning.loop_interleaving = False
            # Unrolling pays only where sizes are constants.
            tuning.loop_unrolling = "sized" in function.__code__.co_names
            builder = llvm.create_pass_builder(library.codegen._tm, tuning)
            builder.getModulePassManager().run(module, builder)

        library._optimize_final_module = optimise
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def compiled(function: _Function) -> _Function:
    """Compile a function into its callers, where the sizes of its arrays may be constants."""
    return _inner(function, inline=True)


def subroutine(function: _Function) -> _Function:
    """Compile a function once, for all its callers."""
    return _inner(function, inline=False)


def _inner(function: _Function, *, inline: bool) -> _Function:
    dispatcher = numba.njit(
        pipeline_class=_LeftToTheCaller, forceinline=inline, no_cpython_wrapper=True, **_OPTIONS
    )(function)
    # numba would compile again for each value of a constant argument.
    typed = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: typed(
        tuple(map(numba.types.unliteral, args)), kws
    )
    return cast(_Function, dispatcher)


def entry_point(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk if there is a place to."""
    dispatcher = numba.njit(pipeline_class=_OptimisedOnce, **_OPTIONS)(function)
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
