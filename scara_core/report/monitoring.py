"""The stopping rule's statistics at a real trial's looks, against their boundaries."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from scara_core.base.keys import split_name
from scara_core.live.look_path import MAX_LOOKS, Reading
from scara_core.report import canvas
from scara_core.report.document import Block, Figure, Figures, Paragraph, Table

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_NOTE = (
    "Each look is computed again from the patients and responses that it had, with any later "
    "corrections. The decisions that were made are under Events. A rule that has no planned looks "
    f"of its own is shown at up to {MAX_LOOKS} of its looks, and wherever it decided something."
)
_BOUNDARY_STYLES = (("-", "v"), ("--", "^"), (":", "s"), ("-.", "D"))


def monitoring_blocks(readings: Sequence[Reading], unit: str) -> list[Block]:
    """A figure and a table for each kind of statistic. `unit` is what the looks count."""
    groups: dict[tuple[int, str], list[Reading]] = {}
    for each in readings:
        groups.setdefault((each.rule, split_name(each.name)[0]), []).append(each)
    blocks: list[Block] = [Paragraph(_NOTE)] if groups else []
    for (_, name), group in groups.items():
        caption = f"{name} at each look, against its boundaries."
        figure = Figure.of(caption, partial(draw_path, group, name, unit), wide=True)
        blocks += [Figures([figure], wide=True), _table(caption, group, name, unit)]
    return blocks


def _subject(reading: Reading) -> str:
    return split_name(reading.name)[1] or reading.name


def _table(caption: str, group: Sequence[Reading], name: str, unit: str) -> Table:
    words = list(dict.fromkeys(word for each in group for word in each.boundaries))

    def limit(reading: Reading, word: str) -> float | None:
        path = reading.boundaries.get(word)
        return path[0][1] if path and math.isfinite(path[0][1]) else None

    words = [word for word in words if any(limit(each, word) is not None for each in group)]
    rows: list[Sequence[str | float | None]] = [
        (
            f"{each.observed:,}{' (final)' * each.final}",
            each.enrolled,
            _subject(each),
            each.value,
            *(limit(each, word) for word in words),
        )
        for each in group
    ]
    return Table(caption, [unit, "Patients", "For", name, *(f"Boundary: {w}" for w in words)], rows)


def draw_path(group: Sequence[Reading], name: str, unit: str, ax: "Axes") -> "Axes":
    subjects: dict[str, list[Reading]] = {}
    for each in group:
        subjects.setdefault(_subject(each), []).append(each)
    handles: list[Artist] = []
    paths: dict[str, set[tuple[tuple[int, float], ...]]] = {}
    latest = group[-1].observed
    for index, (subject, own) in enumerate(subjects.items()):
        style = canvas.point_style(index) | canvas.line_style(index)
        sizes, values = [each.observed for each in own], [each.value for each in own]
        handles += ax.plot(sizes, values, label=subject, zorder=3, **style)
        for word in dict.fromkeys(word for each in own for word in each.boundaries):
            past = [point for each in own for point in each.boundaries.get(word, ())[:1]]
            ahead = own[-1].boundaries.get(word, ())[1:] if sizes[-1] == latest else ()
            if points := tuple(point for point in (*past, *ahead) if math.isfinite(point[1])):
                paths.setdefault(word, set()).add(points)
    for index, (word, lines) in enumerate(paths.items()):
        dashes, marker = _BOUNDARY_STYLES[index % len(_BOUNDARY_STYLES)]
        style = {"color": canvas.GREY, "lw": 1, "ls": dashes, "marker": marker, "markersize": 3}
        for line in sorted(lines):
            drawn = ax.plot(*zip(*line, strict=True), label=f"boundary: {word}", **style)
        handles += drawn
    ax.set_xlim(left=0)
    canvas.count_ticks(ax)
    canvas.label_axes(ax, unit, name)
    canvas.add_legend(ax, handles)
    return ax
