"""What the plots share: axes, styles that differ by more than colour, and text kept as text."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from scara_core.base.errors import InputError, shown

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

INK, GREY, PALE = "#222222", "#6b6b6b", "#dcdcdc"
# Okabe and Ito's palette, less the yellow, which is lost on white paper.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
# Seven colours, five dashes and nine markers: no two of 32 arms share both of the last two.
_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^DvPX<>"
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def line_style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % 7], "linestyle": _DASHES[index % 5], "linewidth": 1.7}


def point_style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % 7], "marker": _MARKERS[index % 9], "linestyle": "none"}


def axes_or_new(ax: "Axes | None") -> "Axes":
    """The user's axes as they are, or those of a new pyplot figure."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return tidy(plt.subplots(figsize=(6.0, 4.4), layout="constrained")[1])
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {shown(ax)}.")
    return ax


def tidy(ax: "Axes") -> "Axes":
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label_axes(ax: "Axes", x: str, y: str) -> None:
    ax.set_xlabel(_wrapped(x, _characters_across(ax)), **_LITERAL)
    ax.set_ylabel(_wrapped(y, 40), **_LITERAL)


def count_ticks(ax: "Axes") -> None:
    """Whole numbers along the bottom, with thousands marked."""
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    ax.xaxis.set_major_formatter("{x:,.10g}")


def name_ticks(ax: "Axes", names: Sequence[str]) -> None:
    """Put names at 0, 1, 2, ... along the bottom, upright if they would collide."""
    room = _characters_across(ax) // len(names) - 1
    upright = any(len(word) > room for name in names for word in name.split())
    labels = [_wrapped(name, 18 if upright else max(room, 1)) for name in names]
    ax.set_xticks(range(len(names)), labels, rotation=90 if upright else 0, **_LITERAL)
    ax.set_xlim(-0.5, len(names) - 0.5)


def add_legend(ax: "Axes", handles: Sequence["Artist"], title: str = "") -> None:
    """A legend of the handles' labels, below the axes, where it can hide nothing."""
    from matplotlib.transforms import ScaledTranslation

    if not handles:
        return
    width, figure = _characters_across(ax), ax.figure
    labels = [_wrapped(str(handle.get_label()), width - 6) for handle in handles]
    lengths = np.array([max(map(len, label.split("\n"))) + 6 for label in labels])
    fitting = (
        columns
        for columns in range(len(labels), 1, -1)
        if sum(part.max() for part in np.array_split(lengths, columns)) <= width
    )
    depth = (ax.bbox.y0 - (ax.xaxis.get_tightbbox() or ax.bbox).y0) / figure.dpi
    legend = ax.legend(
        handles,
        # Labels are set afterwards, as matplotlib would drop one that starts with an underscore.
        ["-"] * len(handles),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -depth, figure.dpi_scale_trans),
        ncols=next(fitting, 1),
        frameon=False,
        handlelength=2.6,
        columnspacing=1.2,
        title=_wrapped(title, width),
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **_LITERAL)
    legend.get_title().set(**_LITERAL)


def say_instead(ax: "Axes", text: str) -> None:
    """Say why there is nothing to draw."""
    words = _wrapped(text, _characters_across(ax) - 6)
    ax.text(0.5, 0.5, words, transform=ax.transAxes, ha="center", va="center", **_LITERAL)


def _characters_across(ax: "Axes") -> int:
    inches = ax.bbox.width / ax.figure.dpi
    return max(20, int(inches * 72 / (0.53 * float(ax.xaxis.label.get_fontsize()))))


def _wrapped(text: str, width: int) -> str:
    visible = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    return textwrap.fill(visible, width, max_lines=4, placeholder=" …", break_on_hyphens=False)
