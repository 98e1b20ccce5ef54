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
from scara_core.tables.sheets import Sheet, candidates, table_from_sheets
from scara_core.tables.table import Origin, Table
from scara_core.tables.text import FORMULA_NULL, NO_RESULT

_FORMULA, _BEGIN, _END = 0x0006, 0x0809, 0x000A  # Kinds of record.


def read_old_workbook(raw: bytes, wanted: Wanted, origin: Origin) -> Table:
    import xlrd

    try:
        # With on_demand, the book keeps its records, which alone show where the formulas are.
        book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), on_demand=True)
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
    rows = [[_value(cell, book.datemode) for cell in row] for row in sheet.get_rows()]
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


def _value(cell: Any, date_mode: int) -> Any:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_900_000:
        return str(xlrd.xldate_as_datetime(cell.value, date_mode)).removesuffix(" 00:00:00")
    return cell.value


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
