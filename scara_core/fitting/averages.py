"""The derivatives of an average prediction, for the delta method."""

from collections.abc import Sequence

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.fitting.protocols import AnyModel

_STEP = 1e-5


def means_and_slopes(
    model: AnyModel, eta: Floats, parameters: Sequence[Floats] | None, estimated: int
) -> tuple[Floats, Floats, list[Floats]]:
    """m, dm/dη, and dm by each of the first `estimated` parameters. A GLM has None of those."""
    if parameters is None:
        return model.mean(eta), model.mean_slope(eta), []

    def slope(place: int) -> Floats:
        point = [eta, *parameters]
        step = _STEP * (1 + np.abs(eta) if place == 0 else np.abs(point[place]) + 1e-3)
        up, down = (
            [value + sign * step if i == place else value for i, value in enumerate(point)]
            for sign in (1, -1)
        )
        return np.asarray((model.mean(up[0], up[1:]) - model.mean(down[0], down[1:])) / (2 * step))

    return model.mean(eta, parameters), slope(0), [slope(1 + i) for i in range(estimated)]
