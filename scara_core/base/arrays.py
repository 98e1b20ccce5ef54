"""Array types, and the helpers that every layer needs for them."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view of `array` that cannot be written to."""
    view = array.view()
    view.setflags(write=False)
    return view


def index_of(rows: Ints, count: int) -> Ints | slice:
    """An index for distinct, increasing `rows` out of `count`. A slice, for all, is faster."""
    return slice(None) if len(rows) == count else rows


def across_arms(operation: np.ufunc, values: _Array) -> _Array:
    """Reduce the last axis with `operation`, column by column.

    NumPy's own reduction pays a fixed cost per row, which dominates when rows are this short.
    """
    result = values[..., 0]
    for arm in range(1, values.shape[-1]):
        result = operation(result, values[..., arm])
    return result  # type: ignore[return-value]
