"""Excel workbooks in the xlsx format."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from scara_core.base.errors import InputError, located, shown
from scara_core.tables.formulas import awaits_calculation, formula_results
from scara_core.tables.header import Wanted
from scara_core.tables.number_formats import DatedCell, dates_as_text
from scara_core.tables.sheet_cells import column_number
from scara_core.tables.sheets import Sheet, candidates, table_from_sheets
from scara_core.tables.styles import counts_from_1904, date_styles, dated_cells
from scara_core.tables.table import MAX_BYTES, MAX_ROWS, Origin, Table, check_size
from scara_core.tables.text import FORMULA_NULL, NO_RESULT

MAX_UNPACKED_BYTES = 4 * MAX_BYTES

_STYLES = re.compile(r"xl[/\\]styles\d*\.xml", re.IGNORECASE)
_PLACE = rb'<(?:\w+:)?c (?=[^>]*?\br="([A-Z]{1,3})(\d{1,9})")'
_FILLED = re.compile(_PLACE + rb"[^>]*[^/>]>")
_ERROR = re.compile(_PLACE + rb'[^>]*?\bt="e"[^>]*>(?:<[^>]*f\b[^>]*>[^<]*){0,2}<[\w:]*v>([^<]*)')


def read_workbook(raw: bytes, wanted: Wanted, origin: Origin) -> Table:
    """The sheet that `[data]` names, or the one visible sheet that has the wanted columns."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"it unpacks to over {MAX_UNPACKED_BYTES:,} bytes, the limit. Save it as CSV."
            )
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                "it is a zip archive, or a workbook that is not xlsx. "
                "Unpack the table from it, or save it as xlsx or CSV."
            )
        contents = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        parts = _sheet_parts(archive, contents)
        styles_part = next(filter(_STYLES.fullmatch, archive.namelist()), None)
        styles = date_styles(archive.read(styles_part)) if styles_part else {}
        book = CalamineWorkbook.from_filelike(_without_styles(archive))
        visible = {
            sheet.name: sheet.visible == SheetVisibleEnum.Visible
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        }
        sheets = {}
        for name in candidates(visible, origin.options.sheet):
            xml = archive.read(parts[name])
            dates = dates_as_text(dated_cells(xml, styles), counts_from_1904(contents))
            sheets[name] = _load(book, name, xml, awaits_calculation(contents), dates)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # calamine, zipfile, zlib and the XML parser each have their own.
        raise InputError(
            f"it is damaged, or not an xlsx workbook ({shown(str(error))}). Save it as xlsx or CSV."
        ) from None
    return table_from_sheets(sheets, wanted, origin)


def _sheet_parts(archive: zipfile.ZipFile, contents: ElementTree.Element) -> dict[str, str]:
    """Each sheet's file in the archive."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    parts = {}
    for sheet in contents.iterfind(".//{*}sheet"):
        target = next(targets[v] for k, v in sheet.attrib.items() if k.endswith("}id"))
        parts[sheet.attrib["name"]] = target[1:] if target[0] == "/" else f"xl/{target}"
    return parts


def _without_styles(archive: zipfile.ZipFile) -> io.BytesIO:
    """A copy from which calamine reads each number as it is stored.

    Given the styles, it makes a date of every number that is shown as one. That loses the number,
    and a number that is no date can crash it.
    """
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target:
        for name in dict.fromkeys(archive.namelist()):
            if not _STYLES.fullmatch(name):
                target.writestr(name, archive.read(name))
    copy.seek(0)
    return copy


def _load(
    book: CalamineWorkbook,
    name: str,
    xml: bytes,
    awaiting: bool,
    dates: Iterable[tuple[DatedCell, str]],
) -> Sheet:
    """The sheet with its dates, and a mark where calamine would pass a cell off as blank or 0."""
    # calamine fills the whole rectangle of cells, which one stray value far away makes huge.
    letters = set(re.findall(rb' r="([A-Z]{1,3})\d', xml))
    last = re.match(rb'<row [^>]*?r="(\d{1,9})"', xml[max(xml.rfind(b"<row "), 0) :][:300])
    try:
        check_size(int(last[1]) if last else 2**20, max(map(_column_number, letters), default=0))
    except InputError:  # Cells that hold only a format take no room.
        places = _FILLED.findall(xml)
        with located(f"sheet {shown(name)}"):
            check_size(
                max((int(row) for _, row in places), default=0),
                max(map(_column_number, {column for column, _ in places}), default=0),
            )
    faults = _ERROR.findall(xml) if b't="e"' in xml else []
    hidden: dict[int, dict[int, str]] = {}
    for cell, date in dates:
        hidden.setdefault(cell.row, {})[cell.column] = date
    for column, row, text in faults:
        hidden.setdefault(int(row), {})[_column_number(column)] = text.decode(errors="replace")
    results = formula_results(xml, awaiting)
    for row, column in results.errors:
        if hidden.get(row, {}).get(column) == "#NULL!":
            hidden[row][column] = FORMULA_NULL
    for row, column in results.absent:
        hidden.setdefault(row, {})[column] = NO_RESULT
    return Sheet(partial(_rows, book.get_sheet_by_name(name), hidden), results.doubtful)


def _column_number(letters: bytes) -> int:
    return column_number(letters.decode())


def _rows(sheet: Any, hidden: dict[int, dict[int, str]], most: int | None = None) -> Iterator[Any]:
    rows = sheet.to_python(skip_empty_area=False, nrows=most)
    # Such cells can lie beyond the rectangle that calamine returns.
    width = max([len(rows[0]) if rows else 0, *map(max, hidden.values())])
    for number in range(1, min(max([len(rows), *hidden]), most or MAX_ROWS) + 1):
        row = rows[number - 1] if number <= len(rows) else []
        row += [""] * (width - len(row))
        for column, text in hidden.get(number, {}).items():
            row[column - 1] = text
        yield row
