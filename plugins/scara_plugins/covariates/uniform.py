"""A uniform covariate."""

import attrs
import numpy as np

from scara_core import Floats, InputError, Layout
from scara_plugins.covariates._column import Column


@attrs.frozen(kw_only=True)
class Uniform(Column):
    """A uniform distribution: every value in a range is equally likely."""

    kind = "uniform"

    low: float = 0.0
    """The lowest value."""
    high: float = 1.0
    """The highest value."""

    def validate_fields(self) -> None:
        if self.low >= self.high:
            raise InputError(f"low = {self.low:g} must be less than high = {self.high:g}.")

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = f"{self.name} is uniform from {self.low:g} to {self.high:g}."
        return text, ""

    def _values(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.uniform(self.low, self.high, size)
