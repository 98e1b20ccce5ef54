"""A normal covariate."""

import attrs
import numpy as np

from scara_core import Floats, Layout, Positive
from scara_plugins.covariates._column import Column


@attrs.frozen(kw_only=True)
class Normal(Column):
    """A normal distribution, N(mean, sd²)."""

    kind = "normal"

    mean: float = 0.0
    """The mean."""
    sd: Positive = 1.0
    """The standard deviation."""

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = f"{self.name} is normal, with mean {self.mean:g} and SD {self.sd:g}."
        return text, ""

    def _values(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.normal(self.mean, self.sd, size)
