"""A model's parameters besides the coefficients, such as a shape or cut points."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Floats


@attrs.frozen(kw_only=True)
class Parameter:
    """Declares one parameter, or a list of them, that all arms share."""

    start: float | Sequence[float] = 1.0
    """A typical value, from which a fit starts."""
    positive: bool = True
    """Whether it must be above 0. If so, it is estimated on the log scale."""
    derived: bool = False
    """Whether the fitter's `summarise` computes it after the search. Such ones come last."""


def estimated(declared: Mapping[str, Parameter]) -> dict[str, Parameter]:
    """Those that the search finds, that have a covariance, and that results show."""
    return {name: each for name, each in declared.items() if not each.derived}


def starting_values(declared: Mapping[str, Parameter]) -> Floats:
    """All parameters in a row: `(r,)`."""
    return np.array([v for each in declared.values() for v in np.ravel(each.start)], dtype=float)


def positive_places(declared: Mapping[str, Parameter]) -> Bools:
    """Which of them must be above 0: `(r,)`."""
    return np.array(
        [each.positive for each in declared.values() for _ in np.ravel(each.start)], bool
    )


def by_name(declared: Mapping[str, Parameter], values: Floats) -> dict[str, Floats]:
    """`(..., r)` split into `(...)` for a single parameter, and `(..., size)` for a list."""
    found, first = {}, 0
    for name, each in declared.items():
        size = np.size(each.start)
        found[name] = (
            values[..., first : first + size] if np.ndim(each.start) else values[..., first]
        )
        first += size
    return found


def parameter_labels(declared: Mapping[str, Parameter]) -> list[str]:
    """A name for each estimated number, such as "shape" or "cutpoints 2"."""
    return [
        f"{name} {place + 1}" if np.ndim(each.start) else name
        for name, each in estimated(declared).items()
        for place in range(np.size(each.start))
    ]


def columns(values: Floats, dimensions: int) -> list[Floats]:
    """`(trials, r)` as r arrays that broadcast against one of so many dimensions, trials first."""
    return [column.reshape(-1, *[1] * (dimensions - 1)) for column in values.T]
