"""A categorical covariate."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core import InputError, Layout, NonNegative
from scara_plugins._wording import listed
from scara_plugins.covariates._column import Column, check_weights, pick


@attrs.frozen(kw_only=True)
class Categorical(Column):
    """A category, each of whose levels has a fixed probability."""

    kind = "categorical"

    levels: Sequence[str]
    """The labels; the first is the reference."""
    weights: Sequence[NonNegative] | None = None
    """In proportion to each level's probability. Default: equal."""

    def validate_fields(self) -> None:
        if len(set(self.levels)) < max(len(self.levels), 2):
            raise InputError(f"levels = {list(self.levels)} must list two or more, each once.")
        check_weights(self.weights, len(self.levels), "levels")

    @property
    def categories(self) -> Mapping[str, Sequence[str]]:
        return {self.name: self.levels}

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        weights = self.weights or [1.0] * len(self.levels)
        each = zip(self.levels, weights, strict=True)
        parts = (f"{level} ({100 * weight / sum(weights):.3g}%)" for level, weight in each)
        text = f"{self.name} is a category: {listed(parts)}."
        return text, ""

    def _values(self, rng: np.random.Generator, size: int) -> NDArray[Any]:
        return np.array(self.levels)[pick(rng, size, len(self.levels), self.weights)]
