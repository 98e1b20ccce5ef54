"""The styles of an xlsx workbook, as far as they show a number as a date or a time."""

from collections.abc import Iterator, Mapping
from xml.etree import ElementTree

from scara_core.tables.number_formats import DatedCell, Display, display_of
from scara_core.tables.sheet_cells import child, sheet_cells


def date_styles(xml: bytes) -> dict[int, Display]:
    """By the number with which a cell names its style."""
    styles = ElementTree.fromstring(xml)
    codes = {
        int(entry.attrib["numFmtId"]): entry.get("formatCode")
        for entry in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    displays = {}
    for place, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
        number = int(style.get("numFmtId", 0))
        if display := display_of(number, codes.get(number)):
            displays[place] = display
    return displays


def counts_from_1904(workbook: ElementTree.Element) -> bool:
    """Old versions of Excel for the Mac do. All others count their days from 1900."""
    return any(
        settings.get("date1904") in ("1", "true") for settings in workbook.iterfind("{*}workbookPr")
    )


def dated_cells(xml: bytes, styles: Mapping[int, Display]) -> Iterator[DatedCell]:
    """The sheet's numbers that have one of these styles."""
    if not styles:
        return
    for (row, column), cell in sheet_cells(xml):
        display = styles.get(int(cell.get("s") or 0))
        if display is None or cell.get("t", "n") != "n":
            continue
        value = child(cell, "v")
        if value is None:
            continue
        try:
            days = float(value.text or "")
        except ValueError:  # Some programs leave the value empty, or put text there.
            continue
        yield DatedCell(row, column, days, display)
