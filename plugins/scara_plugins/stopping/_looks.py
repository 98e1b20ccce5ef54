"""What the rules with planned looks share."""

import copy
from collections.abc import Sequence
from typing import Annotated, ClassVar, Self, TypeAlias

import attrs
import numpy as np

from scara_core import Bools, Count, InputError, Ints, Layout, Range, StoppingRule, TrialView

Error: TypeAlias = Annotated[float, Range(at_least=1e-6, below=0.5)]
_MAX_LOOKS = 20


@attrs.frozen(kw_only=True, slots=False)
class PlannedLooks(StoppingRule):
    """Decides at set numbers of known responses."""

    looks: Sequence[Count]
    """Up to 20 numbers of known responses over all arms, or of events for a time to event. The last
    is the planned end.
    """

    # Set by with_look_at. It is not a field, as it belongs to one trial and not to the design.
    _made: ClassVar[tuple[int, ...] | None] = None

    def validate_fields(self) -> None:
        super().validate_fields()
        if not 1 <= len(self.looks) <= _MAX_LOOKS:
            raise InputError(
                f"looks lists {len(self.looks):,} sizes. List 1 to {_MAX_LOOKS}, "
                "or use kind = 'anytime' to look more often."
            )
        if 100 * np.diff([0, *self.looks]).min() < max(self.looks):
            raise InputError(
                f"looks = {list(self.looks)} must increase, each time by 1% of the last or more."
            )

    def validate_layout(self, layout: Layout) -> None:
        super().validate_layout(layout)
        if self.looks[0] < layout.first_look or self.looks[-1] > layout.max_n:
            start = f"from the burn-in's {layout.first_look:,}" if layout.first_look else "up"
            raise InputError(
                f"looks = {list(self.looks)} cannot all be made. Keep them {start} "
                f"to max_n = {layout.max_n:,}."
            )
        looks = np.array(self.looks)
        if skipped := looks[~layout.looks_at(looks)].tolist():
            raise InputError(
                f"[schedule] would skip the planned looks at {skipped}. "
                f"Leave out its look_every and look_at, or set look_at = {list(self.looks)}."
            )

    def responses_at_looks(self) -> Sequence[int]:
        return self._made or self.looks

    def with_look_at(self, observed: int, *, since: int, final: bool) -> Self:
        looks = self.responses_at_looks()
        kept = [n for n in looks if n <= since or (n > observed and not final)]
        if len(kept) == len(looks) or not observed:
            return self
        moved = copy.copy(self)
        object.__setattr__(moved, "_made", tuple(sorted({*kept, observed})))
        return moved

    @property
    def _end(self) -> int:
        return min(self.responses_at_looks()[-1], self.looks[-1])

    def _latest_look(self, total: Ints) -> Ints:
        return np.maximum(np.searchsorted(self.responses_at_looks(), total, side="right") - 1, 0)

    def _due(self, view: TrialView) -> tuple[Bools, Bools]:
        """Which trials are at a look, and which at their last."""
        total = view.total_observed
        last = (total >= self._end) | view.final
        return last | (total == np.array(self.responses_at_looks())[self._latest_look(total)]), last

    def _ran_to_the_end(self, view: TrialView) -> Bools:
        """A trial that stopped early also has a final analysis, but keeps its look's boundary."""
        total = view.total_observed
        if view.final and view.layout.model.support == "time":
            # Patients outnumber events, so the head count does not tell how the trial ended.
            return (total >= self._end) | ~self.decide(attrs.evolve(view, final=False)).stop
        return (total >= self._end) | (view.final and view.enrolled >= self._end)
