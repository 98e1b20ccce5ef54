"""Allocation among the arms that are still open. A trial with none closed keeps its digits."""

from collections.abc import Iterator

import numpy as np

from scara_core import AllocationView, Floats, Ints
from scara_plugins.allocation._shares import over_arms, shares


def among_open(probabilities: Floats, view: AllocationView) -> Floats:
    """The open arms' proportions, or equal ones if all are 0: `(replicates, ..., arms)`."""
    if view.verdicts is None:
        return probabilities
    is_open = np.expand_dims(view.open, tuple(range(1, probabilities.ndim - 1)))
    kept = shares(np.where(is_open, probabilities, 0), shares(1.0 * is_open, probabilities))
    return np.where(over_arms(np.logical_and, is_open), probabilities, kept)


def open_sets(view: AllocationView) -> Iterator[tuple[Ints, Ints]]:
    """The trials that have the same arms open, and those arms."""
    is_open = view.open
    order = np.lexsort(is_open.T)
    changes = np.flatnonzero((is_open[order[1:]] != is_open[order[:-1]]).any(axis=1)) + 1
    for rows in np.split(order, changes):
        arms = is_open[rows[0]]
        yield rows, np.flatnonzero(arms | ~arms.any())
