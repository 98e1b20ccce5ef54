"""The cells in the XML of an xlsx workbook's sheet, each with its place."""

import io
from collections.abc import Iterator
from functools import cache
from xml.etree import ElementTree

Place = tuple[int, int]
"""A row and a column, from 1."""


@cache
def column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def sheet_cells(xml: bytes) -> Iterator[tuple[Place, ElementTree.Element]]:
    """A row or a cell that does not state its place follows the one before it."""
    number = 0
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if row.tag != "row" and not row.tag.endswith("}row"):
            continue
        number = int(row.get("r", number + 1))
        column = 0
        for cell in row:
            column = column_number(cell.get("r", "").rstrip("0123456789")) or column + 1
            yield (number, column), cell
        row.clear()


def child(cell: ElementTree.Element, name: str) -> ElementTree.Element | None:
    """The cell's formula (f), value (v) or inline text (is)."""
    return cell.find(cell.tag.removesuffix("c") + name)
