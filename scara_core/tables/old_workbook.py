"""Workbooks of Excel 97 to 2003, which Stata still writes by default.

xlrd reads them, because calamine would pass a cell's error off as blank.
"""

import io
import struct
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from scara_core.base.errors import InputError, shown
from scara_core.tables.header import Wanted
from scara_core.tables.number_formats import DatedCell, Display, dates_as_text, display_of
from scara_core.tables.sheets import Sheet, candidates, table_from_sheets
from scara_core.tables.table import Origin, Table
from scara_core.tables.text import FORMULA_NULL, NO_RESULT

_FORMULA, _BEGIN, _END = 0x0006, 0x0809, 0x000A  # Kinds of record.


def read_old_workbook(raw: bytes, wanted: Wanted, origin: Origin) -> Table:
    import xlrd

    try:
        # With on_demand, the book keeps its records, which alone show where the formulas are.
        book = xlrd.open_workbook(
            file_contents=raw, logfile=io.StringIO(), on_demand=True, formatting_info=True
        )
        visible = {sheet.name: not sheet.visibility for sheet in book.sheets()}
        sheets = {name: _load(book, name) for name in candidates(visible, origin.options.sheet)}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # xlrd lets struct's, the codecs' and indexing errors through.
        raise InputError(
            "it is a damaged, very old or password-protected Excel file, or not a workbook "
            f"({shown(str(error))}). Save it as xlsx or CSV, with no password."
        ) from None
    return table_from_sheets(sheets, wanted, origin)


def _load(book: Any, name: str) -> Sheet:
    sheet = book.sheet_by_name(name)
    rows = [
        list(map(_value, sheet.row_types(row), sheet.row_values(row))) for row in range(sheet.nrows)
    ]
    for cell, date in dates_as_text(_dated_cells(book, sheet), from_1904=book.datemode == 1):
        rows[cell.row - 1][cell.column - 1] = date
    formulas = defaultdict(list)
    for row, column in _formulas(book.mem, book._sh_abs_posn[sheet.number]):
        formulas[column].append(row)
        if rows[row][column] == "#NULL!":
            rows[row][column] = FORMULA_NULL
    doubtful = []
    for column, places in formulas.items():
        results = {rows[row][column] for row in places}
        if results == {""}:  # What xlwt stores for every formula.
            for row in places:
                rows[row][column] = NO_RESULT
        elif results == {0}:
            doubtful += [(row + 1, column + 1) for row in places]
    return Sheet(lambda most: iter(rows[:most]), doubtful)


def _value(kind: int, stored: Any) -> Any:
    import xlrd

    if kind == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(stored, "#VALUE!")
    if kind == xlrd.XL_CELL_BOOLEAN:
        return bool(stored)
    return stored


def _dated_cells(book: Any, sheet: Any) -> Iterator[DatedCell]:
    import xlrd

    styles: dict[int, Display | None] = {}
    for place, style in enumerate(book.xf_list):
        number_format = book.format_map[style.format_key]
        styles[place] = display_of(style.format_key, number_format.format_str)
    for row in range(sheet.nrows):
        for column, kind in enumerate(sheet.row_types(row)):
            is_number = kind in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE)
            if is_number and (display := styles.get(sheet.cell_xf_index(row, column))):
                yield DatedCell(row + 1, column + 1, sheet.cell_value(row, column), display)


def _formulas(records: bytes, start: int) -> Iterator[tuple[int, int]]:
    """The row and column, from 0, of each formula in the sheet whose records begin at `start`."""
    depth = 0  # A chart's records lie within its sheet's.
    while True:
        kind, length = struct.unpack_from("<HH", records, start)
        depth += (kind == _BEGIN) - (kind == _END)
        if depth <= 0:
            return
        if kind == _FORMULA and depth == 1:
            row, column = struct.unpack_from("<HH", records, start + 4)
            yield row, column
        start += 4 + length
