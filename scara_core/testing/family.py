"""A response model, and the ways in which checks question it."""

from collections.abc import Callable, Sequence
from functools import cached_property

import attrs
import numpy as np

from scara_core.engine.checks import ask_responses
from scara_core.interfaces.arrays import Floats
from scara_core.interfaces.component import blame
from scara_core.interfaces.errors import InputError
from scara_core.interfaces.response import ResponseModel
from scara_core.testing.check import Skip, Violation
from scara_core.testing.scale import LADDER, Scale, scale_of
from scara_core.testing.search import Case, search

_Function = Callable[[Floats], Floats]


@attrs.frozen(eq=False, slots=False)
class Family:
    """A response model, and the dispersions at which to try its draws."""

    model: ResponseModel

    @cached_property
    def scale(self) -> Scale:
        return scale_of(self.model)

    @cached_property
    def dispersions(self) -> list[float]:
        """Those of a few that the model agrees to draw with."""
        found, refusal = [], None
        for phi in (1.0, 0.25, 2.0) if self.model.estimates_dispersion else (1.0,):
            try:
                self.draw(self.scale.at(np.zeros(1)), np.full(1, 0.5), phi)
                found.append(phi)
            except InputError as error:
                refusal = error
        if not found:
            raise Skip(f"It cannot be simulated: {refusal}")
        return found

    def draw(self, eta: Floats, uniform: Floats, dispersion: float) -> Floats:
        arrays = np.broadcast_arrays(self.model.mean(eta), uniform, dispersion)
        return ask_responses(self.model, *(a.flatten() for a in arrays)).reshape(arrays[0].shape)

    def slope(self, function: _Function, eta: Floats) -> Floats:
        """By five-point central differences."""
        h = 1e-3 * self.scale.unit
        near, far = (function(eta + step) - function(eta - step) for step in (h, 2 * h))
        return (8 * near - far) / (12 * h)

    def compare(
        self, message: str, sides: Callable[[Floats], dict[str, Floats]], tolerance: float = 1e-5
    ) -> None:
        """Search for an η at which the first two of `sides` differ, relative to the last."""
        # Derivatives need room, and means with enough digits left to take differences of.
        eta = np.unique(self.scale.at(LADDER))
        inner = eta[(eta > self.scale.low) & (eta < self.scale.high)]

        def test(cases: Sequence[Case]) -> None:
            chosen = self.scale.at(LADDER[[case.start.levels[0] for case in cases]])
            eta = np.unique(np.clip(chosen, inner[0], inner[-1]))
            with blame(self.model):
                values = sides(eta)
            first, second, *_ = found = list(values.values())
            for at in np.flatnonzero(~(np.abs(first - second) <= tolerance * np.abs(found[-1]))):
                shown = {k: v[at].item() for k, v in values.items() if not k.startswith("_")}
                raise Violation(message, {"eta": eta[at].item()} | shown)

        search(2, test)

    def responses_near(self, mean: Floats) -> tuple[Floats, Floats]:
        """Two possible responses for each mean, the lower first."""
        if self.model.support == "binary":
            return np.zeros_like(mean), np.ones_like(mean)
        step = np.sqrt(self.model.variance(mean))
        if self.model.support == "count":
            return np.floor(np.maximum(mean - step, 0)), np.floor(mean + step) + 1
        step = step if self.model.support == "real" else np.minimum(step, mean) / 2
        # Downwards only, since a positive response may have an upper bound too.
        return mean - step, mean - step / 2
