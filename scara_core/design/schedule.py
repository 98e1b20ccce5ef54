"""When the fit is updated, and when the stopping rule is looked at."""

from collections.abc import Sequence

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Ints
from scara_core.base.component import Settings
from scara_core.base.errors import InputError, shown
from scara_core.base.fields import Count


@attrs.frozen(kw_only=True)
class Schedule(Settings):
    """Sizes count known responses. The default is after every one."""

    update_every: Count | None = None
    """The fit behind the allocation changes at multiples of this, and up to the burn-in's size."""
    update_at: Sequence[Count] | None = None
    """The fit behind the allocation changes at these sizes, and up to the burn-in's size."""
    look_every: Count | None = None
    """A stopping rule that uses the fit may end the trial at multiples of this."""
    look_at: Sequence[Count] | None = None
    """A stopping rule that uses the fit may end the trial at these sizes."""

    def validate_fields(self) -> None:
        for name, every, at in (
            ("update", self.update_every, self.update_at),
            ("look", self.look_every, self.look_at),
        ):
            if every is not None and at is not None:
                raise InputError(f"give {name}_every or {name}_at, not both.")
            if at is not None and (not at or list(at) != sorted(set(at))):
                raise InputError(
                    f"{name}_at = {shown(list(at))} must list sizes in increasing order."
                )

    def looks_at(self, observed: Ints) -> Bools:
        """Whether each number of known responses is due for a look."""
        return on_schedule(observed, self.look_every, self.look_at)


def check_reachable(schedule: Schedule, burn_in: int, max_n: int) -> None:
    """Refuse listed looks of which a trial can make none."""
    sizes = schedule.look_at
    if sizes is not None and not any(burn_in <= size <= max_n for size in sizes):
        start = f"from the burn-in's {burn_in:,}" if burn_in else "up"
        raise InputError(
            f"look_at = {shown(list(sizes))} would never look. List a size "
            f"{start} to max_n = {max_n:,}."
        )


def on_schedule(observed: Ints, every: int | None, at: Sequence[int] | None) -> Bools:
    """Whether each number of known responses is one of the scheduled sizes."""
    if at is None:
        return np.asarray(observed % (every or 1) == 0)
    # This runs for every patient, and np.isin is slow to start.
    if np.size(observed) and not np.count_nonzero(observed != (first := np.ravel(observed)[0])):
        return np.full(np.shape(observed), int(first) in at)
    sizes = np.asarray(at)
    return np.asarray(sizes.take(sizes.searchsorted(observed), mode="clip") == observed)
