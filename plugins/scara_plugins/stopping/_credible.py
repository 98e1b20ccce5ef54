"""Credible intervals for each arm's effect against the control."""

import attrs
import numpy as np
import scipy

from scara_core import Contrast, Floats
from scara_plugins.stopping._intervals import Rectangle


@attrs.frozen(kw_only=True, eq=False)
class CredibleIntervals(Rectangle):
    """Estimate ± z·SD for h effects, with Šidák's z, so that all hold together with 1 − α."""

    contrast: Contrast

    def target(self, coefficients: Floats) -> Floats:
        return self.contrast.of(coefficients)

    def half_widths(self) -> Floats:
        z = scipy.special.ndtri((1 + (1 - self.alpha) ** (1 / len(self.labels))) / 2)
        return np.asarray(z * np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2)))
