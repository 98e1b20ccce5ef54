"""From a trial's records to the columns of a room."""

from scara_core import Floats, Ints
from scara_plugins._bare_types import sized
from scara_plugins._compiling import compiled, subroutine
from scara_plugins.response._kernel import lanes
from scara_plugins.response._kernel.lanes import load, store
from scara_plugins.response._kernel.storage import (
    AHEAD,
    LANES,
    OFFSET,
    PLACE,
    PRESENT,
    RESPONSE,
    ROWS,
)


@compiled
def records_of(data: Floats, slot: int, size: int) -> Floats:
    """One trial's patients, each as `(terms..., offset if any, response, arm)`."""
    records: Floats = sized(data[slot], (size, data.shape[2]))
    return records


@compiled
def prefetch_records(records: Floats, v: Floats) -> None:
    """Have the next passes bring these records into the cache."""
    v[AHEAD, 0], v[AHEAD, 1] = lanes.address(records), lanes.address(records[len(records)])


@subroutine
def gather_arm(
    records: Floats, arm: int, chosen: Ints, x: Floats, v: Floats, p: int, first: int
) -> int:
    """Copy one arm's patients into the columns from `first`. Returns where they end."""
    width, n = records.shape[1], first
    for i in range(len(records)):  # Writing every time avoids a branch that cannot be predicted.
        chosen[n] = i
        n += records[i, width - 1] == arm
    for i in range(n, n + LANES):
        chosen[i] = chosen[max(n - 1, 0)]
    for i in range(first, n, LANES):
        present = float(n - i) > load(v, PLACE, 0)
        for a in range(0, p & -ROWS, ROWS):
            store(x, a, i, lanes.gather_tile(records, a, chosen, i) * present)
        for a in range(p & -ROWS, p):
            store(x, a, i, lanes.gather(records, a, chosen, i) * present)
        store(v, PRESENT, i, present)
        store(v, RESPONSE, i, lanes.gather(records, width - 2, chosen, i) * present)
        if width > p + 2:
            store(v, OFFSET, i, lanes.gather(records, p, chosen, i) * present)
    return n
