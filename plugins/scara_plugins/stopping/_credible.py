"""Credible intervals for each arm's effect against the control."""

import attrs
import numpy as np
import scipy

from scara_core import Bools, ConfidenceSet, Contrast, Floats


@attrs.frozen(kw_only=True, eq=False)
class CredibleIntervals(ConfidenceSet):
    """Estimate ± z·SD for h effects, with Šidák's z, so that all hold together with 1 − α."""

    contrast: Contrast

    def target(self, coefficients: Floats) -> Floats:
        return self.contrast.of(coefficients)

    def contains(self, point: Floats) -> Bools:
        return np.asarray((np.abs(self.estimate - point) <= self.half_widths()).all(axis=1))

    def half_widths(self) -> Floats:
        z = scipy.special.ndtri((1 + (1 - self.alpha) ** (1 / len(self.labels))) / 2)
        return np.asarray(z * np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2)))

    def half_axis(self) -> Floats:
        return np.asarray(self.half_widths().max(axis=1))
