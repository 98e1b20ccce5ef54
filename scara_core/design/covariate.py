"""What a design declares about a covariate."""

import math
from collections.abc import Sequence

import attrs

from scara_core.base.component import Settings
from scara_core.base.errors import InputError, shown, suggestion
from scara_core.base.fields import ADDED, Positive


@attrs.frozen(kw_only=True)
class Covariate(Settings):
    """A category with `levels`, the reference first; or a number, used as (x − center) / scale."""

    levels: Sequence[str | int] | None = None
    """A category's labels. The first is the reference."""
    range: tuple[float, float] | None = None
    """The lowest and highest plausible value of a real patient, in the user's own units."""
    center: float = 0.0
    """The formula sees (x − center)/scale, under the column's own name."""
    scale: Positive = 1.0
    """See `center`."""
    default: str | int | float | None = attrs.field(default=None, metadata=ADDED)
    """The value by which a real patient is randomised if the true one is not known."""
    is_site: bool | None = attrs.field(default=None, metadata=ADDED)
    """Whether its levels are a real trial's sites. Default: if it is a category called "site"."""

    def validate_fields(self) -> None:
        if self.range is not None and self.range[0] > self.range[1]:
            raise InputError(f"range = {list(self.range)} must give the lower value first.")
        if self.levels is not None:
            object.__setattr__(self, "levels", distinct_labels(self.levels, "levels"))
            if self.range is not None or self.center != 0 or self.scale != 1:
                raise InputError("a category has no range, center or scale. Give only levels.")
        elif self.is_site:
            raise InputError("is_site needs the sites' names. List them as levels = [...].")
        if self.default is not None:
            self._check_default(self.default)

    def _check_default(self, default: str | float) -> None:
        low, high = self.range or (-math.inf, math.inf)
        if self.levels is not None:
            if str(default) not in self.levels:
                raise InputError(
                    f"default = {shown(default)} is not one of the levels. "
                    f"{suggestion(default, list(map(str, self.levels)))}"
                )
        elif isinstance(default, str) or not (math.isfinite(default) and low <= default <= high):
            raise InputError(f"default = {shown(default)} must be a number within the range.")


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
