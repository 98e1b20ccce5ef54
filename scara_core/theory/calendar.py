"""The expected course of a trial in calendar time."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import scipy

from scara_core.base.arrays import Floats
from scara_core.design.scenario import Timing
from scara_core.engine.timing import accrual_periods, expected_patients

_QUANTILES = (np.arange(2000) + 0.5) / 2000


@attrs.frozen(eq=False)
class Calendar:
    """Patients arrive at their expected times, the first at time 0."""

    timing: Timing

    def arrival(self, before: Any) -> Floats:
        """When the patient arrives who has so many `before` them."""
        starts, rates, counts = accrual_periods(self.timing)
        period = np.searchsorted(counts, before, side="right") - 1
        return np.asarray(starts[period] + (before - counts[period]) / rates[period])

    def enrolled(self, time: float, most: int) -> int:
        return round(min(1 + float(expected_patients(self.timing, np.array(time))), most))

    def due(self, time: float, most: float = np.inf) -> float:
        """The patients, of at `most` so many, whose delay has passed by `time`."""
        spread = {"uniform": 2 * _QUANTILES, "exponential": -np.log(_QUANTILES)}
        since = time - self.timing.delay * spread.get(self.timing.delay_distribution, np.ones(1))
        arrived = 1 + expected_patients(self.timing, np.maximum(since, 0))
        return float(np.where(since < 0, 0, np.minimum(arrived, most)).mean())

    def time_when_due(self, count: float, most: float = np.inf) -> float:
        """When the delay of so many patients has passed; ∞ if there are not so many."""
        latest = 1.001 * (float(self.arrival(max(count, 1))) + 10 * self.timing.delay)
        return first_time(lambda time: self.due(time, most) - count + 1e-9, latest)


def first_time(excess: Callable[[float], float], latest: float, rtol: float = 1e-7) -> float:
    """The first time up to `latest` at which a rising function reaches 0, or ∞."""
    if excess(latest) < 0:
        return np.inf
    if excess(0.0) >= 0:
        return 0.0
    found = scipy.optimize.brentq(
        lambda time: excess(time) or 1e-12, 0, latest, xtol=1e-300, rtol=rtol, maxiter=500
    )
    return float(found)
