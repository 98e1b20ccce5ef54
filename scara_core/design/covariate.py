"""What a design declares about a covariate."""

from collections.abc import Sequence

import attrs

from scara_core.base.component import Settings
from scara_core.base.errors import InputError, shown
from scara_core.base.fields import Positive


@attrs.frozen(kw_only=True)
class Covariate(Settings):
    """A category with `levels`, the reference first; or a number, used as (x − center) / scale."""

    levels: Sequence[str | int] | None = None
    range: tuple[float, float] | None = None
    """The lowest and highest plausible value of a real patient, in the user's own units."""
    center: float = 0.0
    scale: Positive = 1.0

    def validate_fields(self) -> None:
        if self.range is not None and self.range[0] > self.range[1]:
            raise InputError(f"range = {list(self.range)} must give the lower value first.")
        if self.levels is not None:
            object.__setattr__(self, "levels", distinct_labels(self.levels, "levels"))
            if self.range is not None or self.center != 0 or self.scale != 1:
                raise InputError("a category has no range, center or scale. Give only levels.")


def distinct_labels(values: Sequence[str | int], field: str) -> tuple[str, ...]:
    """Two or more labels as text, which stay apart when letter case and stray spaces are lost."""
    labels = tuple(str(value) for value in values)
    if len(labels) < 2:
        raise InputError(f"{field} = {shown(list(values))} must list at least two names.")
    seen: dict[str, str] = {}
    for text in labels:
        key = " ".join(text.split()).casefold()
        if not key or not text.isprintable():
            raise InputError(f"{field} holds the name {shown(text)}. Use visible characters.")
        if key in seen:
            raise InputError(
                f"{field} holds both {shown(seen[key])} and {shown(text)}. "
                "Make them differ by more than letter case or spaces."
            )
        seen[key] = text
    return labels
