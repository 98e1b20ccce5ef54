"""Phrases that several stopping rules use to describe themselves in a protocol."""

from collections.abc import Sequence

from scara_core import Layout
from scara_plugins._wording import listed
from scara_plugins.stopping._boundaries import Spending
from scara_plugins.stopping._effect_scale import effect_name, is_ratio

SPENDING = {"obrien_fleming": "O'Brien–Fleming", "pocock": "Pocock"}


def unit(layout: Layout) -> str:
    return "events" if layout.model.support == "time" else "responses"


def quantity(layout: Layout, labels: Sequence[str]) -> str:
    """What a contrast measures, on the scale of the rule's estimates."""
    if layout.on_effects:
        name = f"{'log ' * is_ratio(layout)}{effect_name(layout)}"
        return f"the {name} ({'; '.join(labels)})"
    return f"the contrast of the coefficients ({'; '.join(labels)})"


def z_formula(hypothesis: str | None, margin: float | None) -> str:
    excess = r"\hat{d}" if margin is None else r"\hat{d} + M"
    excess = r"M - |\hat{d}|" if hypothesis == "equivalence" else excess
    return rf"z = \frac{{{excess}}}{{\mathrm{{SE}}(\hat{{d}})}}"


def z_name(hypothesis: str | None) -> str:
    """The statistic's sign is not always that of the difference."""
    return "z for equivalence" if hypothesis == "equivalence" else "z for benefit"


def z_words(margin: float | None, layout: Layout) -> str:
    text = "Below, d is the difference, signed so that more is better for the compared arm"
    scale = "the logarithm of " if is_ratio(layout) else ""
    return text + ("." if margin is None else f", and M is {scale}the margin.")


def spending_formula(spending: Spending, total: float) -> str:
    """The one-sided error that is spent by the information fraction t."""
    if spending == "pocock":
        return rf"\alpha(t) = {_plain(total)} \, \log(1 + (e - 1) t)"
    return rf"\alpha(t) = 2 \, \Phi(\Phi^{{-1}}({_plain(total / 2)}) / \sqrt{{t}})"


def _plain(value: float) -> str:
    return f"{value:.10f}".rstrip("0")


def limits(values: Sequence[float]) -> str:
    return listed(f"{value:.3f}".replace("-inf", "none") for value in values)


def waits(min_n: int, layout: Layout) -> str:
    """A sentence with a space in front, or nothing."""
    return f" It decides nothing before {min_n:,} {unit(layout)} are known." if min_n else ""


def guarded(guard: bool) -> str:
    return " The limits are widened while patients are few." if guard else ""
