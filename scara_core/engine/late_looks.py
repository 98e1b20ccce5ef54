"""A design for a trial that passed a planned look without making it."""

import attrs

from scara_core.base.component import blame
from scara_core.design.design import Design


def with_late_look(
    design: Design, observed: int, *, since: int | None = None, final: bool = False
) -> Design:
    """The design with one look at `observed` responses, for the planned ones after `since`.

    Without `since`, only the latest planned look moves. If none does, this is `design` itself.
    """
    rule, schedule = design.stopping, design.schedule
    with blame(rule):
        planned = list(rule.responses_at_looks())
        if since is None and final and observed < max(planned, default=0):
            since = observed - 1  # It is the last look that moves, and it comes early.
        elif since is None:
            since = max((look for look in planned if look <= observed), default=observed + 1) - 1
        moved = rule.with_look_at(observed, since=since, final=final)
        if list(moved.responses_at_looks()) == planned:
            return design
    if every := schedule.look_every:
        schedule = attrs.evolve(
            schedule, look_every=None, look_at=list(range(every, design.max_n + every, every))
        )
    if schedule.look_at:
        schedule = attrs.evolve(schedule, look_at=sorted({*schedule.look_at, observed}))
    return attrs.evolve(design, stopping=moved, schedule=schedule)
