"""The parts that a report is made of. They hold plain text; only the template makes markup."""

import base64
import io
import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import attrs
import numpy as np

from scara_core.report import canvas
from scara_core.tables.notebook import cell_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen
class Heading:
    text: str


@attrs.frozen
class Paragraph:
    text: str
    aside: bool = False
    lead: bool = False
    """It introduces what follows, and so stays on the same page."""


@attrs.frozen
class Bullets:
    items: Sequence[str]


@attrs.frozen
class MathNode:
    """An element of MathML."""

    tag: str
    attributes: dict[str, str]
    text: str
    children: Sequence["MathNode"]


@attrs.frozen
class Wording:
    """A component's own sentences for a protocol, and its formulas."""

    text: str
    formulas: Sequence[MathNode | str]


@attrs.frozen
class Description:
    """A component in its author's words, and its fields."""

    name: str
    paragraphs: Sequence[str]
    fields: Sequence[tuple[str, str, str]]
    """Name, value and meaning."""
    parts: Sequence[tuple[str, "Description"]]
    """The components inside it, each with its field's name."""
    wording: Wording | None = None
    """It takes the place of the paragraphs, and of the fields' meanings."""


@attrs.frozen
class Facts:
    """Topics down the left, and what is said of each."""

    rows: Sequence[tuple[str, Sequence[str | Description]]]


@attrs.frozen
class Estimate:
    """A number and its Monte Carlo error, cut to the digits that the error leaves meaningful."""

    value: str
    error: str = ""

    @classmethod
    def of(cls, value: float, error: float) -> "Estimate":
        if not (math.isfinite(value) and math.isfinite(error)):
            return cls(cell_text(value))
        if error <= 1e-12 * abs(value):
            return cls(cell_text(value), "0")
        decimals = max(0, 1 - math.floor(math.log10(float(f"{error:.2g}"))))
        if decimals > 7 or abs(value) >= 1e12:
            return cls(f"{value:.3g}", f"{error:.2g}")
        return cls(f"{value:z,.{decimals}f}", f"{error:,.{decimals}f}")


@attrs.frozen
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | float | Estimate | None]]

    @property
    def numeric(self) -> list[bool]:
        return [
            any(not isinstance(row[column], str) for row in self.rows)
            for column in range(len(self.header))
        ]

    def split(self, most: int) -> list["Table"]:
        """Tables that fit on a page: each has the first column, and at most `most` others."""
        tables: list[Table] = []
        others = np.arange(1, len(self.header))
        for part in np.array_split(others, math.ceil(len(others) / most)):
            header, *rows = ([row[i] for i in (0, *part)] for row in (self.header, *self.rows))
            caption = f"Continued. {self.caption}" if tables else self.caption
            tables.append(Table(caption, list(map(str, header)), rows))
        return tables


@attrs.frozen
class Figure:
    caption: str
    address: str
    """The picture itself, as a data: address."""

    @classmethod
    def of(cls, caption: str, draw: Callable[..., "Axes"], *, wide: bool = False) -> "Figure":
        """What `draw(ax=...)` draws, without pyplot or the user's styles."""
        import matplotlib.figure
        import matplotlib.style

        # Text stays text in the picture, so the browser finds glyphs that matplotlib's font lacks.
        style = {"font.size": 8, "svg.fonttype": "none", "svg.hashsalt": "scara"}
        picture = io.BytesIO()
        with matplotlib.style.context(["default", style]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            width = 7.0 if wide else 3.5
            figure = matplotlib.figure.Figure((width, 2.4))
            # The axes have one size in every figure, and the picture grows with the legend.
            ax = figure.add_axes((0.55 / width, 0.1, 1 - 0.7 / width, 0.87))
            draw(ax=canvas.tidy(ax))
            box = figure.get_tightbbox().padded(0.04)
            box = box.union([box, box.from_extents(0, 0, width, 2.4)])
            figure.savefig(picture, format="svg", bbox_inches=box, metadata={"Date": None})
        return cls(caption, data_address("image/svg+xml", picture.getvalue()))


@attrs.frozen
class Figures:
    items: Sequence[Figure]
    wide: bool = False


@attrs.frozen
class Listing:
    """A command, or a file to save under `name`."""

    text: str
    name: str = ""

    @property
    def address(self) -> str:
        return data_address("application/octet-stream", self.text.encode())


Block: TypeAlias = Heading | Paragraph | Bullets | Facts | Table | Figures | Listing


@attrs.frozen(kw_only=True)
class Document:
    title: str
    subtitle: str
    banners: Sequence[str] = ()
    """What no reader may miss."""
    running_head: str = ""
    """Printed on every page: fixed words, never a user's."""
    sections: dict[str, list[Block]]
    warnings: Sequence[str]
    ok: bool


def data_address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def warning_blocks(found: Sequence[str]) -> list[Block]:
    return [Bullets(found) if found else Paragraph("There are none.")]


def _pieces(text: str) -> list[str]:
    """Where a name such as allocation.eta=16.5 may be broken: never inside its number."""
    return re.split(r"(?<=[^\W\d]\.)(?=[^\W\d])|(?<=\w)(?==)", text)


def render(document: Document) -> str:
    """The whole page."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("scara_core.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": cell_text, "kind": lambda value: type(value).__name__}
    environment.filters["pieces"] = _pieces
    # A word this long may be broken anywhere, or it would push its table off the page.
    environment.tests["long"] = lambda text: any(len(word) > 20 for word in str(text).split())
    return environment.get_template("report.html").render(document=document)
