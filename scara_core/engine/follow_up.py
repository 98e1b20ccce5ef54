"""A simulated trial of a time to event, which goes on after its last patient has enrolled."""

import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.engine.batch import TrialBatch
from scara_core.engine.pending import Pending


def follow_to_the_end(
    trials: TrialBatch, pending: Pending, rows: Ints, clock: Floats, ends: Floats
) -> tuple[Bools, NDArray[np.object_]]:
    """Take the events of `rows` one at a time, with their looks, until each trial's time `ends`.

    `clock` and `ends` cover the batch, and `clock` is moved. Returns which of `rows` a look
    stopped, and why.
    """
    reasons = np.full(len(clock), "", object)
    until = np.full(len(clock), -1.0)
    until[rows] = ends[rows]
    while len(due := pending.due_by(until)):
        clock[due], numbers, times = pending.pop_first(due)
        trials.advance(due, clock[due])
        trials.observe_late(due, numbers[:, None], times[:, None])
        if trials.design.stopping.uses_fit:
            decision = trials.look(due, enrolling=False)
            reasons[decision.stop], until[decision.stop] = decision.reasons()[decision.stop], -1.0
    stopped = reasons[rows] != ""
    rest = rows[~stopped]
    clock[rest] = np.maximum(clock[rest], ends[rest])
    trials.advance(rest, clock[rest])
    return stopped, reasons[rows]
