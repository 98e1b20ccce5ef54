"""Simple randomisation."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from scara_core import (
    AllocationRule,
    AllocationView,
    Departure,
    Floats,
    InputError,
    Layout,
    NonNegative,
)
from scara_plugins._wording import ratio_words


@attrs.frozen(kw_only=True)
class Equal(AllocationRule):
    """The same probabilities for every patient: equal, or in proportion to `ratio`."""

    kind = "equal"

    ratio: Sequence[NonNegative] | Mapping[str, NonNegative] | None = None
    """Each arm's part, in the arms' order or by name. An arm with 0 gets nobody. Default: equal."""

    def validate_fields(self) -> None:
        if self.ratio is not None and not any(self._parts):
            raise InputError(f"ratio = {self.ratio!r} has no part above 0. Give some arm a share.")

    def validate_layout(self, layout: Layout) -> None:
        layout.per_arm(self.ratio or 1, "ratio")

    @property
    def uses_fit(self) -> bool:
        return False

    def probabilities(self, view: AllocationView) -> Floats:
        ratio = view.layout.per_arm(self.ratio or 1, "ratio")
        return np.tile(ratio / ratio.sum(), (view.replicates, 1))

    def lowest_probability(self, layout: Layout) -> float:
        ratio = layout.per_arm(self.ratio or 1, "ratio")
        return float(ratio.min() / ratio.sum())

    def departures(self) -> Mapping[Departure, str]:
        found: dict[Departure, str] = {}
        if len(set(self._parts)) > 1:
            found["symmetric"] = "the ratio is unequal"
        if 0 in self._parts:
            found["shares"] = found["positive"] = "the ratio gives an arm no patients"
        return found

    @property
    def _parts(self) -> list[float]:
        return list(self.ratio.values() if isinstance(self.ratio, Mapping) else self.ratio or ())

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = f"The probabilities are fixed: {ratio_words(layout, self.ratio)}."
        return text, ""
