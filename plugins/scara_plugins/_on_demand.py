"""Loops in plain Python that are compiled only for a batch, so that one trial never waits."""

import inspect
import types
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

_INTERPRETED_TRIALS = 2000
"""Interpreting this many takes about as long as loading numba."""
_interpreted = 0


def run(loop: Callable[..., None], trials: int, *arguments: Any) -> None:
    """Call `loop`, which works on so many trials. Compiled or not, it gives the same bits."""
    global _interpreted
    if trials > 1 and _interpreted + trials > _INTERPRETED_TRIALS:
        compiled_form(loop)(*arguments)
        return
    _interpreted += trials
    with np.errstate(all="ignore"):
        loop(*arguments)


def sized(array: Any, shape: tuple[int, ...]) -> Any:
    """The array, whose shape must be `shape`. A compiled loop then knows that shape."""
    return array


@cache
def compiled_form(loop: Callable[..., None]) -> Callable[..., None]:
    """`loop`, compiled together with the functions of its module that it calls."""
    from scara_plugins import _bare_types, _compiling

    names = loop.__globals__ | {"sized": _bare_types.sized}
    for name, value in loop.__globals__.items():
        if inspect.isfunction(value) and value.__module__ == loop.__module__:
            names[name] = _compiling.compiled(types.FunctionType(value.__code__, names))
    return _compiling.entry_point(types.FunctionType(loop.__code__, names))
