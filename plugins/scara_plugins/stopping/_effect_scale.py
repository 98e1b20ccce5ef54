"""Checks of a rule's fields against the scale of the estimand."""

import math
import warnings

from scara_core import InputError, Layout, ScaraWarning


def is_ratio(layout: Layout) -> bool:
    """Whether the rule's estimates are logarithms of the ratios that its user reads."""
    return layout.on_effects and bool(layout.estimand.is_ratio(layout))


def check_delta(layout: Layout, delta: float) -> None:
    """Catch a precision that was typed as percentage points, or as a ratio."""
    require_proportion(layout, "delta", delta)
    if is_ratio(layout) and 1 < delta < 2:
        warnings.warn(
            f"delta = {delta:g} is for the logarithm of the {layout.estimand.name(layout)}, so it "
            f"allows an error by a factor of {math.exp(delta):.2f}. For a factor of {delta:g}, "
            f"write delta = {math.log(delta):.3g}.",
            ScaraWarning,
            stacklevel=1,
        )


def require_coefficients(layout: Layout, kind: str) -> None:
    if layout.on_effects:
        raise InputError(
            f"kind = {kind!r} acts on the model's coefficients, but with [estimand], or beside a "
            f"rule that needs one, rules act on the {layout.estimand.name(layout)}. "
            "For the precision of that, use kind = 'contrast'."
        )


def require_proportion(layout: Layout, field: str, value: float) -> None:
    """Refuse a risk difference that was typed in percentage points."""
    name = layout.estimand.name(layout) if layout.on_effects else ""
    if name.startswith("risk difference") and abs(value) >= 1:
        raise InputError(
            f"{field} = {value:g} is for the {name}, which lies between −1 and 1. "
            f"For {value:g} percentage points, write {field} = {value / 100:g}."
        )
