"""How the built-ins' inner loops are compiled. Importing this imports numba.

numba would optimise each function and make machine code of it, and do both again for each of its
callers. Here a function is only translated, and all that an entry point calls is optimised once.
That needs some of numba's private interfaces, so its version is bounded.

Compiled code has only the arrays, `range`, `min` and `max` of `_bare_types`. It cannot allocate or
raise, and a variable keeps one type.
"""

import contextlib
import gc
import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import compiler, ir, registry, typed_passes, untyped_passes
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.extending import intrinsic

from scara_plugins._bare_types import BUILT_INS, bare
from scara_plugins._code_cache import CodeCache, announce

_Function = TypeVar("_Function", bound=Callable[..., Any])

_translated: dict[str, Any] = {}
"""The library of each function that is not an entry point, by its name in LLVM."""


def compiled(function: _Function) -> _Function:
    """Compile a function into its callers, where the sizes of its arrays may be constants."""
    return cast(_Function, _called(function, inline=True))


def subroutine(function: _Function) -> _Function:
    """Compile a function once, for all its callers."""
    return cast(_Function, _called(function, inline=False))


def entry_point(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk if there is a place to."""
    body = intrinsic(lambda _, arguments: _call(function, arguments, inline=True, packed=True))

    def enter(*arguments: Any) -> Any:
        return body(bare(arguments))

    enter.__module__, enter.__qualname__ = function.__module__, function.__qualname__
    # Unrolling pays only where sizes are constants.
    enter.unrolled = "sized" in function.__code__.co_names  # type: ignore[attr-defined]
    dispatcher = numba.njit(
        pipeline_class=_EntryCompiler, nogil=True, no_cfunc_wrapper=True, _nrt=False
    )(enter)
    # With a read-only install and no home folder, each process compiles.
    with contextlib.suppress(RuntimeError, OSError):
        dispatcher._cache = CodeCache(function)
    return cast(_Function, dispatcher)


def _called(function: Callable[..., Any], *, inline: bool) -> Any:
    def typed(_context: Any, *kinds: Any) -> Any:
        return _call(function, kinds, inline=inline, packed=False)

    first = inspect.Parameter("_context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    parameters = inspect.signature(function).parameters.values()
    typed.__signature__ = inspect.Signature([first, *parameters])  # type: ignore[attr-defined]
    typed.__name__ = function.__name__
    return intrinsic(typed)


def _call(function: Callable[..., Any], kinds: Any, *, inline: bool, packed: bool) -> Any:
    """Translate `function` for arguments of these types, which may be `packed` in a tuple."""
    target, flags = registry.cpu_target, compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.forceinline, flags.error_model = False, inline, "numpy"
    library = target.target_context.codegen().create_library(function.__qualname__)
    library._optimize_functions = lambda _module: None
    contexts = target.typing_context, target.target_context
    result = compiler.compile_extra(
        *contexts, function, tuple(kinds), None, flags, {}, library, _Compiler
    )
    _translated[result.fndesc.mangled_name] = library

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        if packed:
            values = [builder.extract_value(values[0], k) for k in range(len(kinds))]
        # Nothing compiled raises: division follows NumPy, and indices are not checked.
        call = context.call_internal_no_propagate
        _, value = call(builder, result.fndesc, result.signature, values)
        return value

    return result.signature.return_type(kinds) if packed else result.signature, generate


@register_pass(mutates_CFG=False, analysis_only=False)
class _ReplaceGlobals(FunctionPass):  # type: ignore[misc]
    _name = "scara_replace_globals"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                if not isinstance(read := statement.value, ir.Global):
                    continue
                if read.name in BUILT_INS:
                    statement.value = ir.Global(f"bare_{read.name}", BUILT_INS[read.name], read.loc)
                elif type(read.value) is int:  # As a global, it would fix the variable's value.
                    statement.value = ir.Const(read.value, read.loc)
        return True


class _Compiler(compiler.CompilerBase):  # type: ignore[misc]
    """Only the passes that plain loops need: there are no closures, and nothing to free."""

    def define_pipelines(self) -> list[Any]:
        manager = PassManager("scara")
        for each in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            _ReplaceGlobals,
            typed_passes.NopythonTypeInference,
            typed_passes.NativeLowering,
            typed_passes.NoPythonBackend,
        ):
            manager.add_pass(each)
        manager.finalize()
        return [manager]


class _EntryCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        announce()
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        library._optimize_functions = lambda _module: None
        library._optimize_final_module = lambda: _optimise(library, function.unrolled)
        self.state.library = library
        with _without_collection(), _remembered_types():
            return super().compile_extra(function)


def _optimise(library: Any, unrolled: bool) -> None:
    """One round of optimisation, and no vectoriser: the long loops have vectors already."""
    module = library._final_module
    entries = {each.name for each in module.functions if not each.is_declaration}
    while called := [
        f.name for f in module.functions if f.is_declaration and f.name in _translated
    ]:
        for part in map(_translated.__getitem__, called):
            module.link_in(part._final_module, preserve=True)
            for helper in part._linking_libraries:
                module.link_in(helper._get_module_for_linking(), preserve=True)
    module.data_layout = library.codegen._data_layout
    for each in module.functions:
        if not (each.is_declaration or each.name in entries):
            each.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_interleaving = False
    tuning.loop_unrolling = unrolled
    builder = llvm.create_pass_builder(library.codegen._tm, tuning)
    builder.getModulePassManager().run(module, builder)


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@contextlib.contextmanager
def _remembered_types() -> Iterator[None]:
    """numba would search all its definitions of `+` several times for each `+` in the code."""
    kind, known = numba.types.Function, {}
    search = kind.get_call_type

    def remembered(self: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return search(self, context, arguments, keywords)
        if (key := (self, *arguments)) not in known:
            known[key] = search(self, context, arguments, keywords)
        return known[key]

    kind.get_call_type = remembered
    try:
        yield
    finally:
        del kind.get_call_type
