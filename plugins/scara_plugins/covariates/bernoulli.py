"""A covariate that is 0 or 1."""

from typing import Annotated

import attrs
import numpy as np

from scara_core import Floats, Layout, Range
from scara_plugins.covariates._column import Column


@attrs.frozen(kw_only=True)
class Bernoulli(Column):
    """The number 1 with probability `p`, otherwise 0."""

    kind = "bernoulli"

    p: Annotated[float, Range(at_least=0, at_most=1)] = 0.5
    """The probability of 1."""

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = f"{self.name} is 1 in {100 * self.p:g}% of patients, and otherwise 0."
        return text, ""

    def _values(self, rng: np.random.Generator, size: int) -> Floats:
        return (rng.random(size) < self.p).astype(float)
