"""Whether a component leaves its inputs as it found them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scara_core.base.errors import PluginError
from scara_core.fitting.fit import arm_estimates
from scara_core.interfaces.patients import table_of
from scara_core.interfaces.views import AllocationView
from scara_core.testing.check import Skip, Violation


def require_untouched(
    arrays: Callable[[], Mapping[str, NDArray[Any]]], use: Callable[[], object]
) -> None:
    """Fail if `use` changes, or tries to change, any of the named arrays."""
    before = {name: array.copy() for name, array in arrays().items()}
    try:
        use()
    except PluginError as error:
        if "read-only" in str(error):
            raise Violation(f"It writes to its input; work on a copy. {error}") from None
        raise Skip("It raised an error, which the next check reports.") from None
    after = arrays()
    for name in sorted(before.keys() | after.keys()):
        if name not in before or name not in after or not same(before[name], after[name]):
            raise Violation(f"It changes its input, {name}. Work on a copy.")


def same(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Exact equality, with NaN equal to itself."""
    return np.array_equal(first, second, equal_nan=first.dtype.kind == second.dtype.kind == "f")


def arrays_in(view: AllocationView) -> dict[str, NDArray[Any]]:
    """All that a rule can reach through a view."""
    past = view.history
    return {
        "the coefficients": arm_estimates(view.fit)[0],
        "the covariance": arm_estimates(view.fit)[1],
        "the dispersion": view.fit.dispersion,
        "view.assigned": view.assigned,
        "view.observed": view.observed,
        "view.patient.x": view.patient.x,
        "view.patient": table_of(view.patient),
        "view.history.patients": past.patients.x,
        "view.history.arms": past.arms,
        "view.history.responses": past.responses,
        **({} if past.follow_up is None else {"view.history.follow_up": past.follow_up}),
        **{f"view.state[{name!r}]": array for name, array in view.state.items()},
    }
