"""Phrases that several components use to describe themselves in a protocol."""

from collections.abc import Iterable, Mapping, Sequence

from scara_core import Layout


def listed(items: Iterable[object]) -> str:
    *most, last = (f"{item:g}" if isinstance(item, float) else str(item) for item in items)
    return f"{', '.join(most)} and {last}" if most else last


def tex(value: float) -> str:
    """A number in a formula."""
    digits, _, power = f"{value:g}".partition("e")
    return rf"({digits} \times 10^{{{int(power)}}})" if power else digits


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def ratio_words(layout: Layout, ratio: Sequence[float] | Mapping[str, float] | None) -> str:
    parts = layout.per_arm(ratio or 1, "ratio")
    return f"{listed(layout.arms)} in the ratio {':'.join(f'{part:g}' for part in parts)}"


def strata_words(strata: Sequence[str]) -> str:
    """A sentence with a space in front, or nothing."""
    return f" This is done separately in each stratum of {listed(strata)}." if strata else ""
