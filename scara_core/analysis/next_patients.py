"""The probabilities that a table's trial would give to new patients."""

from collections.abc import Iterator, Sequence

from scara_core.design.schedule import on_schedule
from scara_core.engine.batch import TrialBatch
from scara_core.interfaces.patients import Patients
from scara_core.tables.table import listed


def next_probabilities(
    trial: TrialBatch, new: Patients
) -> tuple[tuple[dict[str, float], ...], list[int]]:
    """Each patient's, were they the very next; and who, from 1, got the burn-in's ratio."""
    found, fell_back = [], []
    for place in range(len(new.x)):
        row = trial.probabilities(new.take(slice(place, place + 1)))[0]
        found.append(dict(zip(trial.layout.arms, row.tolist(), strict=True)))
        fell_back += [place + 1] * bool(trial.fell_back[0])
    return tuple(found), fell_back


def allocation_notes(trial: TrialBatch, fell_back: Sequence[int], *, stop: bool) -> Iterator[str]:
    schedule, lead = trial.design.schedule, "The next patient's probabilities"
    if trial.in_burn_in()[0]:
        yield f"{lead} come from the burn-in's permuted block: the burn-in is not finished."
    elif fell_back:
        yield (
            f"{lead} are the burn-in's ratio, because the fit behind them is unusable, or lacks an "
            f"estimate that they need (new patient {listed(fell_back)})."
        )
    elif trial.design.allocation.uses_fit:
        total = trial.observed.sum(axis=1)
        if not on_schedule(total, schedule.update_every, schedule.update_at)[0]:
            yield f"{lead} use the fit of the last update in [schedule], not the one shown."
    if stop:
        yield f"{lead} are for information only: the design enrols no more patients."
