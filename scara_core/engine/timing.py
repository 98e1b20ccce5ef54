"""When simulated patients arrive, and how long they can be followed."""

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.design.scenario import Timing


def arrival_times(timing: Timing, start: int, clock: Floats, gaps: Floats) -> Floats:
    """From patient `start`, who arrives at `clock`, after gaps of mean 1: `(gaps + 1, trials)`."""
    if not timing.accrual_changes and timing.accrual == "poisson":
        return np.cumsum(np.vstack([clock, gaps / timing.accrual_rate]), axis=0)
    if timing.accrual == "regular":  # A running sum would drift by rounding.
        expected = np.arange(start, start + len(gaps) + 1.0)[:, None] + np.zeros_like(clock)
    else:
        expected = np.cumsum(np.vstack([expected_patients(timing, clock), gaps]), axis=0)
    starts, rates, before = accrual_periods(timing)
    period = np.searchsorted(before, expected, side="right") - 1
    return starts[period] + (expected - before[period]) / rates[period]


def expected_patients(timing: Timing, time: Floats) -> Floats:
    """How many arrive, on average, after the first patient and by each time."""
    starts, rates, before = accrual_periods(timing)
    period = np.searchsorted(starts, time, side="right") - 1
    return before[period] + (time - starts[period]) * rates[period]


def accrual_periods(timing: Timing) -> tuple[Floats, Floats, Floats]:
    """Each period's start and rate, and the patients expected before it."""
    starts, rates = np.array([(0, timing.accrual_rate), *(timing.accrual_changes or ())], float).T
    return starts, rates, np.cumsum([0, *(np.diff(starts) * rates[:-1])])
