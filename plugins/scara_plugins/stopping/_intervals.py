"""Simultaneous intervals, as a confidence set."""

from collections.abc import Callable

import attrs
import numpy as np

from scara_core import Bools, ConfidenceSet, Floats


@attrs.frozen(kw_only=True, eq=False)
class Rectangle(ConfidenceSet):
    """Every quantity within its own `half_widths`."""

    def contains(self, point: Floats) -> Bools:
        return np.asarray((np.abs(self.estimate - point) <= self.half_widths()).all(axis=1))

    def half_axis(self) -> Floats:
        return np.asarray(self.half_widths().max(axis=1))


@attrs.frozen(kw_only=True, eq=False)
class Intervals(Rectangle):
    """Each estimate ± √c standard errors."""

    critical: Floats
    """c: `(replicates,)`, or `(replicates, h)`."""
    effects: Callable[[Floats], Floats]

    def target(self, coefficients: Floats) -> Floats:
        return self.effects(coefficients)

    def half_widths(self) -> Floats:
        variances = np.maximum(np.diagonal(self.covariance, axis1=1, axis2=2), 0)
        widths: Floats = np.sqrt(self.critical.reshape(len(variances), -1) * variances)
        return widths
