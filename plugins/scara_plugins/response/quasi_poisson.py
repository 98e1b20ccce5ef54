"""Quasi-Poisson regression."""

import attrs
import numpy as np

from scara_core import Floats, InputError, Layout
from scara_plugins.response._kernel.codes import POISSON
from scara_plugins.response.poisson import Poisson


@attrs.frozen(kw_only=True)
class QuasiPoisson(Poisson):
    """Quasi-Poisson regression: a count with mean m = exp(η) and variance φm.

    φ is estimated in each arm. Simulated counts are negative binomial.
    """

    kind = "quasi_poisson"
    _kernel_family = POISSON

    @property
    def estimates_dispersion(self) -> bool:
        return True

    def draw(self, mean: Floats, uniform: Floats, dispersion: Floats) -> Floats:
        if np.min(dispersion) < 1:
            raise InputError(
                f"[scenario]: dispersion = {np.min(dispersion):g} cannot be simulated for counts. "
                "Use 1 or more."
            )
        return super().draw(mean, uniform, dispersion)

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = (
            "The model is a quasi-Poisson regression with a log link, and an estimated "
            "dispersion φ. Simulated counts are negative binomial."
        )
        return text, r"E(Y) = m = e^{\eta}, \quad \mathrm{Var}(Y) = \varphi m"
